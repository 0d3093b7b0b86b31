#include "cache/pacer.h"

#include "base/macros.h"

#define MIN_SHARE 0.1
#define BURST_SECONDS 0.5

static void earn(struct pacer *pacer, const struct pacer_reading *reading)
{
    double rate = (double)reading->bytes_per_second;
    double offered = rate * (double)(reading->now_ms - pacer->updated_ms) / 1000;
    uint64_t arrived = reading->origin_bytes - pacer->origin_bytes;
    double demand = (double)(arrived - MIN(arrived, pacer->paced_bytes));

    pacer->balance_bytes = MIN(pacer->balance_bytes + MAX(offered - demand, MIN_SHARE * offered),
                               BURST_SECONDS * rate);
    pacer->updated_ms = reading->now_ms;
    pacer->origin_bytes = reading->origin_bytes;
    pacer->paced_bytes = 0;
}

bool pacer_spend(struct pacer *pacer, uint64_t bytes, const struct pacer_reading *reading)
{
    pacer->paced_bytes += bytes;
    if (reading->now_ms - pacer->updated_ms >= PACER_TICK_MS)
        earn(pacer, reading);
    pacer->balance_bytes -= (double)bytes;
    return pacer->balance_bytes > 0;
}
