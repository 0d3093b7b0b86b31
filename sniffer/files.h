/* Reads capture files as one capture, in order of time. */
#pragma once

#include "sniffer/tracker.h"

struct files;

/* Fails unless every file begins as a capture. */
struct files *files_open(const struct settings *settings, struct error *err);

/* Reads until the end or a signal to stop, and reports the faults that it meets. False if one was
 * worse than a file that is cut short. */
bool files_read(struct files *files, struct tracker *tracker);

void files_close(struct files *files);
