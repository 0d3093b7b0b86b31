#include "sniffer/summary.h"

#include <inttypes.h>

#include "base/message.h"
#include "base/size.h"

void summary_add(struct summary *summary, const struct summary *part)
{
    summary->packets += part->packets;
    summary->wire_bytes += part->wire_bytes;
    summary->large_transfers += part->large_transfers;
    summary->large_bytes += part->large_bytes;
    summary->small_transfers += part->small_transfers;
    summary->small_bytes += part->small_bytes;
    summary->hashed_transfers += part->hashed_transfers;
    summary->incomplete_transfers += part->incomplete_transfers;
    summary->dropped_packets += part->dropped_packets;
    summary->cut_packets += part->cut_packets;
    summary->shed_flows += part->shed_flows;
}

void summary_add_period(struct summary *summary, const struct totals_record *period)
{
    summary_add(summary, &(struct summary){
                             .packets = period->packets,
                             .wire_bytes = period->wire_bytes,
                             .large_transfers = period->large_transfers,
                             .large_bytes = period->large_bytes,
                             .small_transfers = period->small_transfers,
                             .small_bytes = period->small_bytes,
                             .dropped_packets = period->dropped_packets,
                             .shed_flows = period->shed_flows,
                         });
}

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

void summary_print(const struct summary *summary, const struct settings *settings)
{
    message("%" PRIu64 " packet%s, %s%s", summary->packets, plural(summary->packets),
            size_format(summary->wire_bytes).text,
            settings->interface && !summary->dropped_packets ? ", none dropped by the kernel" : "");
    message("%" PRIu64 " transfer%s logged, %s (%" PRIu64 " hashed, %" PRIu64
            " incomplete); %" PRIu64 " under %s, %s",
            summary->large_transfers, plural(summary->large_transfers),
            size_format(summary->large_bytes).text, summary->hashed_transfers,
            summary->incomplete_transfers, summary->small_transfers,
            size_format(settings->min_size).text, size_format(summary->small_bytes).text);
    if (summary->dropped_packets)
        message("warning: the kernel dropped %" PRIu64
                " packet%s: raise --buffer-size or --workers, or narrow the filter",
                summary->dropped_packets, plural(summary->dropped_packets));
    if (summary->cut_packets)
        message("warning: the snap length cut %" PRIu64 " packet%s short, so their transfers have "
                "sizes but no hashes: capture whole packets (tcpdump -s 0)",
                summary->cut_packets, plural(summary->cut_packets));
    if (summary->shed_flows)
        message("warning: shed %" PRIu64 " idle flow%s to stay within %s: raise --memory-limit",
                summary->shed_flows, plural(summary->shed_flows),
                size_format(settings->memory_limit).text);
}
