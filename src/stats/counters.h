/* What lfcd counts. The one table below feeds lfcctl, /metrics and the status page. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

#include "http/freshness.h"
#include "stats/services.h"

#define COUNTERS(X)                                                                                \
    X(COUNTER_REQUESTS, "requests", "Requests that have ended.")                                   \
    X(COUNTER_HITS, "hits", "Requests answered with no body from an origin.")                      \
    X(COUNTER_TUNNELS, "tunnels", "Requests that became tunnels, and so could not be hits.")       \
    X(COUNTER_ERRORS, "errors", "Requests that lfcd refused or could not answer.")                 \
    X(COUNTER_BYTES_SERVED, "bytes_served", "Body bytes sent to clients, tunnels aside.")          \
    X(COUNTER_BYTES_FROM_CACHE, "bytes_from_cache", "Body bytes sent from the cache.")             \
    X(COUNTER_BYTES_FROM_PEERS, "bytes_from_peers", "Body bytes received from peers.")             \
    X(COUNTER_BYTES_FROM_ORIGIN, "bytes_from_origin", "Body bytes received from origins.")         \
    X(COUNTER_BYTES_TUNNELLED, "bytes_tunnelled", "Bytes through tunnels, both ways.")             \
    X(COUNTER_FETCHES_JOINED, "fetches_joined", "Requests that shared another's download.")        \
    X(COUNTER_FILLS_RESUMED, "fills_resumed", "Broken downloads that were resumed.")               \
    X(COUNTER_CLAIMS_PROVED, "claims_proved", "Downloads ended by a stored file's SHA-256.")       \
    X(COUNTER_CLAIMS_UNPROVED, "claims_unproved", "Such claims that the origin did not bear out.") \
    X(COUNTER_CONNECTIONS_REFUSED, "connections_refused", "Connections turned away at a limit.")   \
    X(COUNTER_LOG_LINES_DROPPED, "log_lines_dropped", "Log lines lost to a slow or full disk.")

enum counter {
#define X(constant, name, help) constant,
    COUNTERS(X)
#undef X
        COUNTER_COUNT
};

/* Each worker has its own, so that counting shares no cache line. Any thread may read them. */
struct counters {
    _Atomic uint64_t values[COUNTER_COUNT];
    _Atomic uint64_t refusals[REFUSAL_COUNT]; /* responses that were not stored, by reason */
    _Atomic uint64_t services[MAX_SERVICES][COUNTER_COUNT]; /* their shares of `values` */
};

static inline void counters_add(struct counters *counters, enum counter counter, uint64_t amount)
{
    atomic_fetch_add_explicit(&counters->values[counter], amount, memory_order_relaxed);
}

static inline void counters_add_for(struct counters *counters, unsigned service,
                                    enum counter counter, uint64_t amount)
{
    counters_add(counters, counter, amount);
    atomic_fetch_add_explicit(&counters->services[service][counter], amount, memory_order_relaxed);
}

static inline void counters_add_all(struct counters *sum, const struct counters *more)
{
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        sum->values[i] += more->values[i];
    for (size_t i = 0; i < REFUSAL_COUNT; i++)
        sum->refusals[i] += more->refusals[i];
    for (unsigned service = 0; service < service_count(); service++)
        for (size_t i = 0; i < COUNTER_COUNT; i++)
            sum->services[service][i] += more->services[service][i];
}
