#include "net/limits.h"

#include <pthread.h>

#include "base/alloc.h"
#include "base/table.h"

struct connection_limits {
    pthread_mutex_t lock;
    struct table hosts;
    uint64_t total;
};

struct host {
    struct table_link link;
    struct address address;
    uint64_t connections;
};

static uint64_t hash_of(const struct address *address)
{
    size_t count;
    const uint8_t *bytes = address_bytes(address, &count);

    return table_hash(bytes, count);
}

static struct host *find_or_add(struct connection_limits *limits, const struct address *address)
{
    uint64_t hash = hash_of(address);
    struct host *host;

    for (struct table_link *link = table_find(&limits->hosts, hash); link;
         link = table_find_next(link)) {
        host = container_of(link, struct host, link);
        if (address_same_host(&host->address, address))
            return host;
    }
    host = xcalloc(1, sizeof *host);
    host->address = *address;
    table_insert(&limits->hosts, &host->link, hash);
    return host;
}

struct connection_limits *connection_limits_create(void)
{
    struct connection_limits *limits = xcalloc(1, sizeof *limits);

    pthread_mutex_init(&limits->lock, NULL);
    return limits;
}

void connection_limits_destroy(struct connection_limits *limits)
{
    table_free(&limits->hosts);
    pthread_mutex_destroy(&limits->lock);
    free(limits);
}

enum admission connection_limits_enter(struct connection_limits *limits,
                                       const struct config *config, const struct address *client)
{
    pthread_mutex_lock(&limits->lock);
    uint64_t from_host = ++find_or_add(limits, client)->connections, total = ++limits->total;
    pthread_mutex_unlock(&limits->lock);

    if (from_host > config->max_client_connections)
        return TOO_MANY_FROM_HOST;
    return total > config->max_connections ? TOO_MANY_IN_ALL : ADMITTED;
}

void connection_limits_leave(struct connection_limits *limits, const struct address *client)
{
    pthread_mutex_lock(&limits->lock);
    struct host *host = find_or_add(limits, client);
    limits->total--;
    if (!--host->connections) {
        table_remove(&limits->hosts, &host->link);
        free(host);
    }
    pthread_mutex_unlock(&limits->lock);
}

uint64_t connection_limits_total(struct connection_limits *limits)
{
    pthread_mutex_lock(&limits->lock);
    uint64_t total = limits->total;
    pthread_mutex_unlock(&limits->lock);
    return total;
}
