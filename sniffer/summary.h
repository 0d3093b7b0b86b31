/* What a whole run came to. */
#pragma once

#include "log/transfer.h"
#include "sniffer/settings.h"

struct summary {
    uint64_t packets, wire_bytes;
    uint64_t large_transfers, large_bytes, small_transfers, small_bytes;
    uint64_t hashed_transfers, incomplete_transfers; /* among the large */
    uint64_t dropped_packets, cut_packets, shed_flows;
};

void summary_add_period(struct summary *summary, const struct totals_record *period);
void summary_add(struct summary *summary, const struct summary *part);

/* To standard error, with advice on whatever was lost. */
void summary_print(const struct summary *summary, const struct settings *settings);
