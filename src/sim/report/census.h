/* What the report needs of the logs besides their requests: names, and the traffic that is not a
 * download. Starts zeroed. */
#pragma once

#include "base/buffer.h"
#include "sim/numbering.h"
#include "sim/trace.h"

struct census_host {
    size_t name;
    uint64_t small_bytes; /* that the sniffer summed and did not log */
    uint64_t encrypted_bytes;
};

struct census_location {
    size_t url;
    uint32_t host;
    bool uncacheable;
    size_t digest; /* 0 if unknown */
};

struct census {
    uint64_t bytes[LOG_OTHER + 1]; /* by kind of entry */
    struct totals_record totals;   /* the sum of the sniffer's; `min_size` is the largest */
    bool has_digests;

    struct census_location *locations;
    struct census_host *hosts;
    size_t location_count, location_capacity, host_count, host_capacity;
    struct numbering host_numbers;
    struct buffer texts; /* where `url`, `digest` and `name` are offsets */
};

/* For a trace_observer whose context is the census. */
void census_see(void *context, const struct log_entry *entry, const struct request *request);
void census_free(struct census *census);

/* The bytes of every transfer, logged or summed. */
uint64_t census_all_bytes(const struct census *census);

static inline const char *census_url(const struct census *census, uint32_t location)
{
    return census->texts.data + census->locations[location].url;
}

/* NULL if the logs give none. */
static inline const uint8_t *census_digest(const struct census *census, uint32_t location)
{
    size_t offset = census->locations[location].digest;

    return offset ? (const uint8_t *)census->texts.data + offset : NULL;
}

/* "" for the files that a log names without a host. */
static inline const char *census_host_name(const struct census *census, uint32_t host)
{
    return census->texts.data + census->hosts[host].name;
}
