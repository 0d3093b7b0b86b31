/* Hosts are spread over shards. Each shard books its connections against the total in steps, so the
 * shards need adding up only when the total is near its limit. */
#include "net/limits.h"

#include <pthread.h>

#include "base/alloc.h"
#include "base/table.h"

enum { SHARDS = 64, BOOKING_STEP = 8 };

struct shard {
    pthread_mutex_t lock;
    struct table hosts;
    _Atomic uint64_t connections;
    uint64_t booked; /* never fewer */
    char padding[CACHE_LINE_BYTES];
};

struct connection_limits {
    struct shard shards[SHARDS];
    _Atomic uint64_t booked;
};

struct host {
    struct table_link link;
    struct address address;
    uint64_t connections;
};

static struct shard *shard_of(struct connection_limits *limits, const struct address *address)
{
    return &limits->shards[(address_hash(address) >> 24) % SHARDS];
}

static struct host *find_or_add(struct shard *shard, const struct address *address)
{
    uint64_t hash = address_hash(address);
    struct host *host;

    for (struct table_link *link = table_find(&shard->hosts, hash); link;
         link = table_find_next(link)) {
        host = container_of(link, struct host, link);
        if (address_same_host(&host->address, address))
            return host;
    }
    host = xcalloc(1, sizeof *host);
    host->address = *address;
    table_insert(&shard->hosts, &host->link, hash);
    return host;
}

struct connection_limits *connection_limits_create(void)
{
    struct connection_limits *limits = xcalloc(1, sizeof *limits);

    for (size_t i = 0; i < SHARDS; i++)
        pthread_mutex_init(&limits->shards[i].lock, NULL);
    return limits;
}

void connection_limits_destroy(struct connection_limits *limits)
{
    for (size_t i = 0; i < SHARDS; i++) {
        table_free(&limits->shards[i].hosts);
        pthread_mutex_destroy(&limits->shards[i].lock);
    }
    free(limits);
}

enum admission connection_limits_enter(struct connection_limits *limits,
                                       const struct config *config, const struct address *client)
{
    struct shard *shard = shard_of(limits, client);

    pthread_mutex_lock(&shard->lock);
    uint64_t from_host = ++find_or_add(shard, client)->connections;
    if (++shard->connections > shard->booked) {
        shard->booked += BOOKING_STEP;
        limits->booked += BOOKING_STEP;
    }
    pthread_mutex_unlock(&shard->lock);

    if (from_host > config->max_client_connections)
        return TOO_MANY_FROM_HOST;
    return limits->booked > config->max_connections &&
                   connection_limits_total(limits) > config->max_connections
               ? TOO_MANY_IN_ALL
               : ADMITTED;
}

void connection_limits_leave(struct connection_limits *limits, const struct address *client)
{
    struct shard *shard = shard_of(limits, client);

    pthread_mutex_lock(&shard->lock);
    struct host *host = find_or_add(shard, client);
    if (!--host->connections) {
        table_remove(&shard->hosts, &host->link);
        free(host);
    }
    if ((shard->booked - --shard->connections) / BOOKING_STEP >= 2) {
        shard->booked -= BOOKING_STEP;
        limits->booked -= BOOKING_STEP;
    }
    pthread_mutex_unlock(&shard->lock);
}

uint64_t connection_limits_total(struct connection_limits *limits)
{
    uint64_t total = 0;

    for (size_t i = 0; i < SHARDS; i++)
        total += limits->shards[i].connections;
    return total;
}
