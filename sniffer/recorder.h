/* Turns finished transfers into log records: a line for each large one, and totals for the rest.
 * Transfers wait here for their hashes and leave in the order in which they came, so the same
 * capture always gives the same log. */
#pragma once

#include "sniffer/logfile.h"
#include "sniffer/summary.h"
#include "sniffer/totals.h"
#include "sniffer/transfer.h"

struct recorder {
    const struct settings *settings;
    struct logfile *log;
    struct budget *budget;
    struct hasher *hasher;
    struct list waiting;
    size_t waiting_count;
    struct buffer lines, url;
    struct totals totals;
    struct summary summary;
    int64_t period_start_us, period_end_us, latest_us;
};

void recorder_init(struct recorder *recorder, const struct settings *settings, struct logfile *log,
                   struct budget *budget, size_t hash_threads);

/* Writes the totals if this time is past their period. */
void recorder_set_time(struct recorder *recorder, int64_t time_us);

/* Brings the log up to date. */
void recorder_flush(struct recorder *recorder);

/* Writes the last totals, and adds the whole run's to `summary`. */
void recorder_close(struct recorder *recorder, struct summary *summary);
