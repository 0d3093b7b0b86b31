/* The bandwidth of the downloads that no client waits for. Together they get what clients' own
 * downloads from origins leave of a rate, but at least a tenth of it. Callers serialize access. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* How often a download that has been stopped should ask again. */
enum { PACER_TICK_MS = 20 };

struct pacer {
    int64_t updated_ms;
    double balance_bytes;
    uint64_t origin_bytes; /* all that had come from origins by then */
    uint64_t paced_bytes;  /* since then */
};

struct pacer_reading {
    int64_t now_ms;
    uint64_t bytes_per_second;
    uint64_t origin_bytes; /* a running total, which includes the paced downloads' */
};

/* Charges bytes that have arrived, and returns whether more are welcome. A pacer starts zeroed. */
bool pacer_spend(struct pacer *pacer, uint64_t bytes, const struct pacer_reading *reading);
