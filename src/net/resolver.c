#include "net/resolver.h"

#include <netdb.h>
#include <pthread.h>
#include <string.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/pool.h"
#include "base/table.h"

/* getaddrinfo() tells no time to live. */
enum { ANSWER_KEPT_MS = 60000, FAILURE_KEPT_MS = 5000, NAMES_KEPT = 4096, MAX_LOOKUPS = 64 };

struct resolver {
    pthread_mutex_t lock;
    struct pool *pool;
    struct table names;
    struct list answered; /* the oldest first; all others are being looked up */
    size_t lookups;
};

struct name {
    struct resolver *resolver;
    struct table_link link;
    struct list by_age, waiting;
    struct job job;
    struct addresses addresses;
    int failure;
    int64_t expires_ms;
    char host[];
};

struct resolver *resolver_create(void)
{
    struct resolver *resolver = xcalloc(1, sizeof *resolver);

    pthread_mutex_init(&resolver->lock, NULL);
    resolver->pool = pool_create("resolver", MAX_LOOKUPS);
    list_init(&resolver->answered);
    return resolver;
}

static void forget(struct resolver *resolver, struct name *name)
{
    table_remove(&resolver->names, &name->link);
    list_remove(&name->by_age);
    free(name);
}

void resolver_destroy(struct resolver *resolver)
{
    pthread_mutex_lock(&resolver->lock);
    bool is_busy = resolver->lookups;
    pthread_mutex_unlock(&resolver->lock);
    if (is_busy)
        return; /* a look-up cannot be interrupted, and must not delay the exit */

    pool_destroy(resolver->pool);
    list_for_each(name, &resolver->answered, struct name, by_age)
        forget(resolver, name);
    table_free(&resolver->names);
    pthread_mutex_destroy(&resolver->lock);
    free(resolver);
}

static void add_address(struct addresses *addresses, struct address address)
{
    if (addresses->count < MAX_ADDRESSES)
        addresses->items[addresses->count++] = address;
}

bool resolver_knows(const struct config *config, const char *host, struct addresses *addresses)
{
    const struct host_entry *entries = config->hosts.items;
    struct address address;

    addresses->count = 0;
    for (size_t i = 0; i < config->hosts.count; i++)
        if (strcasecmp(entries[i].name, host) == 0)
            add_address(addresses, entries[i].address);
    if (!addresses->count && address_parse_host(host, &address))
        add_address(addresses, address);
    if (!addresses->count && strcmp(host, "localhost") == 0) {
        add_address(addresses, address_from_bytes(AF_INET, (const uint8_t[]){127, 0, 0, 1}, 0));
        add_address(addresses, address_from_bytes(AF_INET6, &in6addr_loopback, 0));
    }
    return addresses->count;
}

static void answer(const struct name *name, struct resolution *resolution)
{
    resolution->addresses = name->addresses;
    resolution->failure = name->failure;
}

static void look_up(struct job *job)
{
    struct name *name = container_of(job, struct name, job);
    struct resolver *resolver = name->resolver;
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM}, *found = NULL;

    name->addresses.count = 0;
    name->failure = getaddrinfo(name->host, NULL, &hints, &found);
    for (const struct addrinfo *one = found; one; one = one->ai_next)
        add_address(&name->addresses, address_from_sockaddr(one->ai_addr));
    if (found)
        freeaddrinfo(found);

    pthread_mutex_lock(&resolver->lock);
    name->expires_ms = clock_monotonic_ms() + (name->failure ? FAILURE_KEPT_MS : ANSWER_KEPT_MS);
    list_for_each(resolution, &name->waiting, struct resolution, link) {
        list_remove(&resolution->link);
        answer(name, resolution);
        loop_post(resolution->loop, &resolution->answered);
    }
    list_push_back(&resolver->answered, &name->by_age);
    if (resolver->names.count - --resolver->lookups > NAMES_KEPT)
        forget(resolver, list_first(&resolver->answered, struct name, by_age));
    pthread_mutex_unlock(&resolver->lock);
}

static struct name *find_or_add(struct resolver *resolver, const char *host)
{
    size_t bytes = strlen(host) + 1;
    uint64_t hash = table_hash(host, bytes);
    struct name *name;

    for (struct table_link *link = table_find(&resolver->names, hash); link;
         link = table_find_next(link)) {
        name = container_of(link, struct name, link);
        if (strcmp(name->host, host) == 0)
            return name;
    }
    name = xcalloc(1, sizeof *name + bytes);
    name->resolver = resolver;
    name->job.work = look_up;
    memcpy(name->host, host, bytes);
    list_init(&name->waiting);
    list_push_back(&resolver->answered, &name->by_age); /* as if long expired */
    table_insert(&resolver->names, &name->link, hash);
    return name;
}

bool resolver_ask(struct resolver *resolver, const struct config *config, const char *host,
                  struct resolution *resolution)
{
    if (resolver_knows(config, host, &resolution->addresses))
        return true;

    pthread_mutex_lock(&resolver->lock);
    struct name *name = find_or_add(resolver, host);
    if (list_is_linked(&name->by_age) && name->expires_ms <= clock_monotonic_ms()) {
        list_remove(&name->by_age);
        resolver->lookups++;
        pool_submit(resolver->pool, &name->job, NULL);
    }
    bool is_known = list_is_linked(&name->by_age);
    if (is_known)
        answer(name, resolution);
    else
        list_push_back(&name->waiting, &resolution->link);
    pthread_mutex_unlock(&resolver->lock);
    return is_known;
}

void resolver_cancel(struct resolver *resolver, struct resolution *resolution)
{
    pthread_mutex_lock(&resolver->lock);
    list_remove(&resolution->link);
    pthread_mutex_unlock(&resolver->lock);
    loop_cancel_task(resolution->loop, &resolution->answered);
}
