/* What operators see of a running lfcd: the admin socket, the status page and the metrics. These
 * have threads of their own, so that no answer holds up a worker. */
#pragma once

#include "proxy/server.h"

struct admin;

/* Opens the sockets, while there are privileges and no threads. */
struct admin *admin_open(struct server *server, struct error *err);

/* Starts answering. The server must have started, and SIGPIPE must be ignored. */
int admin_start(struct admin *admin, struct error *err);

/* Says where the status page is, and tells a service manager that lfcd is ready. */
void admin_announce(const struct admin *admin);

/* Breaks off the running commands and closes the sockets, before the server drains. Takes NULL. */
void admin_stop(struct admin *admin);

/* Saves the history, after the server has drained and before it closes. Takes NULL. */
void admin_close(struct admin *admin);
