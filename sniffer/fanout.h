/* Shares an interface's packets among sockets with PACKET_FANOUT. They are divided by their pair of
 * hosts, not by connection as the kernel would do: that keeps FTP's data with its control
 * connection, and fragments with each other. */
#pragma once

#include <stdbool.h>

/* Adds a packet socket to `*group`, or founds a group if that is -1. Fails with errno set. */
int fanout_join(int socket, bool is_ethernet, int *group);
