/* Socket settings that make a large body cheaper to send. */
#pragma once

#include <stdbool.h>

/* While this is on, a short segment waits for more. Turning it off sends what is left. */
void bulk_gather_segments(int fd, bool is_on);

/* For a client that has proved fast: a send buffer larger than the kernel would choose, so that it
 * needs fewer wake-ups. Does nothing unless net.core.wmem_max allows one. */
void bulk_widen_buffer(int fd);
