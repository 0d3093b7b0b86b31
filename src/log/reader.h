/* Reads a log of any format that log/parser.h knows, saved in any way that base/lines.h takes. */
#pragma once

#include "base/error.h"
#include "log/entry.h"
#include "log/timestamp.h"

enum { LOG_FAULTS_NAMED = 5 };

struct log_reading {
    enum date_order date_order; /* if it is unknown, the log's own dates must show it */
    /* A failure ends the reading. */
    int (*visit)(void *context, const struct log_entry *entry, struct error *err);
    /* Optional; told now and then how much of the file has been read, from 0 to 1. */
    void (*progress)(void *context, double share);
    void *context;

    /* The results, also of a reading that fails. */
    uint64_t entries, bad_lines;
    struct error faults[LOG_FAULTS_NAMED]; /* the first; each begins with "FILE:LINE" */
};

/* Passes over bad lines. The end of a compressed file that was cut short counts as one. A file that
 * has nothing else is a failure, but one that is empty, as after a rotation, is not. */
int log_read(const char *path, struct log_reading *reading, struct error *err);
