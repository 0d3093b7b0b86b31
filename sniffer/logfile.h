/* Where the log goes. Any thread may write; whole lines stay whole. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

struct logfile;

/* "-" is standard output. A log that `rotates` is appended to and can be reopened; call this before
 * starting threads or opening anything that a child process should not share. */
struct logfile *logfile_open(const char *path, bool rotates, struct error *err);

void logfile_write(struct logfile *log, const void *data, size_t bytes);

/* Whether a write has failed. Nothing more is written then, and closing gives the cause. */
bool logfile_has_failed(const struct logfile *log);

/* After a failure the old file stays in use. */
int logfile_reopen(struct logfile *log, struct error *err);

int logfile_close(struct logfile *log, struct error *err);
