#include "proxy/census.h"

#include <pthread.h>

#include "base/alloc.h"
#include "base/table.h"

struct census {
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

static struct host *find_or_add(struct census *census, const struct address *address)
{
    uint64_t hash = hash_of(address);
    struct host *host;

    for (struct table_link *link = table_find(&census->hosts, hash); link;
         link = table_find_next(link)) {
        host = container_of(link, struct host, link);
        if (address_same_host(&host->address, address))
            return host;
    }
    host = xcalloc(1, sizeof *host);
    host->address = *address;
    table_insert(&census->hosts, &host->link, hash);
    return host;
}

struct census *census_create(void)
{
    struct census *census = xcalloc(1, sizeof *census);

    pthread_mutex_init(&census->lock, NULL);
    return census;
}

void census_destroy(struct census *census)
{
    table_free(&census->hosts);
    pthread_mutex_destroy(&census->lock);
    free(census);
}

enum admission census_enter(struct census *census, const struct config *config,
                            const struct address *client)
{
    pthread_mutex_lock(&census->lock);
    uint64_t from_host = ++find_or_add(census, client)->connections, total = ++census->total;
    pthread_mutex_unlock(&census->lock);

    if (from_host > config->max_client_connections)
        return TOO_MANY_FROM_HOST;
    return total > config->max_connections ? TOO_MANY_IN_ALL : ADMITTED;
}

void census_leave(struct census *census, const struct address *client)
{
    pthread_mutex_lock(&census->lock);
    struct host *host = find_or_add(census, client);
    census->total--;
    if (!--host->connections) {
        table_remove(&census->hosts, &host->link);
        free(host);
    }
    pthread_mutex_unlock(&census->lock);
}

uint64_t census_total(struct census *census)
{
    pthread_mutex_lock(&census->lock);
    uint64_t total = census->total;
    pthread_mutex_unlock(&census->lock);
    return total;
}
