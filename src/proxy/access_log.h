/* The access log. Workers hand over lines, and a thread of its own writes them, so that a slow disk
 * delays no client. Any thread may call. */
#pragma once

#include <stdbool.h>

#include "base/buffer.h"
#include "base/error.h"

struct access_log;

struct access_log *access_log_create(size_t worker_count);

/* Starts the thread. Until then lines are only kept. */
void access_log_start(struct access_log *log);

/* Writes what is left. */
void access_log_destroy(struct access_log *log);

/* Appends to this file from now on: "-" is standard output, "syslog:" is syslog, and NULL is none.
 * After a failure the old file stays. Blocks. */
int access_log_open(struct access_log *log, const char *path, struct error *err);

/* False if the line was dropped because too many are waiting. One worker never waits for another,
 * and yet the lines are written in the order in which they came. */
bool access_log_add(struct access_log *log, size_t worker, const struct buffer *line);
