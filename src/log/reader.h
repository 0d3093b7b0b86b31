/* Reads a log of any format that log/parser.h knows, saved in any way that base/lines.h takes. */
#pragma once

#include "base/error.h"
#include "log/entry.h"

enum { LOG_FAULTS_NAMED = 5 };

/* What was wrong with one file. */
struct log_faults {
    uint64_t bad_lines;
    struct error first[LOG_FAULTS_NAMED]; /* each begins with "FILE:LINE" */
};

/* A failure ends the reading. */
typedef int log_visitor(void *context, const struct log_entry *entry, struct error *err);

/* Passes over bad lines and describes them in `faults`, also when it fails. The end of a compressed
 * file that was cut short counts as one. A file without a usable line is a failure. */
int log_read(const char *path, log_visitor *visit, void *context, struct log_faults *faults,
             struct error *err);
