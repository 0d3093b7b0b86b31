#include "stats/meter.h"

#include "base/macros.h"

enum { STEP_MS = 1500, FORGET_MS = 3000 };

bool meter_read(struct meter *meter, int64_t now_ms, uint64_t total, double *rate)
{
    const struct reading now = {now_ms, total};
    int64_t pause_ms = now_ms - meter->newer.time_ms;

    if (!meter->newer.time_ms || pause_ms > FORGET_MS)
        *meter = (struct meter){now, now};
    else if (pause_ms >= STEP_MS)
        *meter = (struct meter){meter->newer, now};

    int64_t span_ms = now_ms - meter->older.time_ms;
    uint64_t growth = total - MIN(meter->older.total, total);

    *rate = 1000.0 * (double)growth / (double)MAX(span_ms, METER_SHORTEST_MS);
    return span_ms >= METER_SHORTEST_MS;
}
