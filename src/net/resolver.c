#include "net/resolver.h"

#include <arpa/inet.h>
#include <string.h>

#include "base/alloc.h"
#include "base/buffer.h"
#include "base/clock.h"
#include "base/table.h"
#include "base/thread.h"

enum { MIN_TTL_SECONDS = 1, MAX_TTL_SECONDS = 3600, FAILURE_KEPT_MS = 5000 };
enum { STALE_KEPT_MS = SECONDS_PER_DAY * 1000 };

/* A query that takes this long is late. A stale answer is used meanwhile, and the query gives way
 * to a newer one if there are too many. */
enum { LATE_MS = 500 };

enum { NAMES_KEPT = 16384, MAX_QUERIES = 512 };

struct resolver {
    struct loop *loop;
    pthread_t thread;
    struct task start_queries, stop;

    pthread_mutex_t lock; /* guards what follows, and the names */
    char *servers;
    atomic_uint generation; /* of `servers` */
    struct table names;
    struct list settled, queued, asked; /* each name is in one of them, the oldest first */
    size_t query_count;
};

struct name {
    struct resolver *resolver;
    struct table_link by_host;
    struct list link;
    struct list waiting; /* of struct resolution */

    struct addresses addresses;
    const char *failure; /* of the last query, or NULL */
    int64_t expires_ms;  /* then it is asked about again */
    int64_t answered_ms; /* with these addresses */
    bool is_settled, is_late;

    /* For the resolver's thread alone. */
    struct dns_query *query;
    unsigned generation;
    struct task answered;
    struct timer lateness;

    char host[];
};

static void forget(struct name *name)
{
    table_remove(&name->resolver->names, &name->by_host);
    list_remove(&name->link);
    free(name);
}

static void enqueue(struct name *name)
{
    struct resolver *resolver = name->resolver;

    name->is_settled = false;
    list_remove(&name->link);
    list_push_back(&resolver->queued, &name->link);
    loop_post(resolver->loop, &resolver->start_queries);
}

static void answer(const struct name *name, struct resolution *resolution)
{
    resolution->addresses = name->addresses;
    resolution->failure = name->failure;
}

static void answer_waiting(struct name *name)
{
    list_for_each(resolution, &name->waiting, struct resolution, link) {
        list_remove(&resolution->link);
        answer(name, resolution);
        loop_post(resolution->loop, &resolution->answered);
    }
}

/* The resolver's thread */

static void settle(struct name *name, const struct dns_answer *answer)
{
    struct resolver *resolver = name->resolver;
    int64_t now_ms = clock_monotonic_ms();
    int64_t ttl_seconds = MIN(MAX(answer->ttl_seconds, MIN_TTL_SECONDS), MAX_TTL_SECONDS);

    if (!answer->failure || answer->is_denial) {
        name->addresses = answer->addresses;
        name->answered_ms = now_ms;
    }
    name->failure = answer->failure;
    name->expires_ms = now_ms + (answer->failure ? FAILURE_KEPT_MS : ttl_seconds * 1000);
    name->is_settled = true;
    answer_waiting(name);
    list_remove(&name->link);

    /* Names that lead nowhere must not push out those that do. */
    if (resolver->names.count > NAMES_KEPT && !name->addresses.count) {
        forget(name);
        return;
    }
    list_push_back(&resolver->settled, &name->link);
    if (resolver->names.count > NAMES_KEPT)
        forget(list_first(&resolver->settled, struct name, link));
}

/* The caller holds the lock. */
static void end_query(struct name *name)
{
    struct resolver *resolver = name->resolver;
    struct dns_answer answer = dns_query_end(&name->query);

    loop_cancel_timer(resolver->loop, &name->lateness);
    loop_post(resolver->loop, &resolver->start_queries);
    resolver->query_count--;
    name->is_late = false;
    if (name->generation == resolver->generation)
        settle(name, &answer);
    else
        enqueue(name);
}

static void take_answer(struct task *task)
{
    struct name *name = container_of(task, struct name, answered);
    struct resolver *resolver = name->resolver;

    pthread_mutex_lock(&resolver->lock);
    end_query(name);
    pthread_mutex_unlock(&resolver->lock);
}

static void note_lateness(struct timer *timer)
{
    struct name *name = container_of(timer, struct name, lateness);
    struct resolver *resolver = name->resolver;

    pthread_mutex_lock(&resolver->lock);
    name->is_late = true;
    if (name->addresses.count)
        answer_waiting(name);
    pthread_mutex_unlock(&resolver->lock);
    loop_post(resolver->loop, &resolver->start_queries);
}

/* The caller holds the lock. Returns whether another query may start. */
static bool make_room(struct resolver *resolver)
{
    bool needs_room = resolver->query_count == MAX_QUERIES && !list_is_empty(&resolver->queued);

    list_for_each(oldest, &resolver->asked, struct name, link) {
        if (oldest->generation == resolver->generation && !(needs_room && oldest->is_late))
            break;
        end_query(oldest);
        needs_room = false;
    }
    return resolver->query_count < MAX_QUERIES && !list_is_empty(&resolver->queued);
}

/* One in each turn of the loop. The newest goes first, and so not behind a flood of others. */
static void start_queries(struct task *task)
{
    struct resolver *resolver = container_of(task, struct resolver, start_queries);

    pthread_mutex_lock(&resolver->lock);
    if (!make_room(resolver)) {
        pthread_mutex_unlock(&resolver->lock);
        return;
    }
    struct name *name = list_last(&resolver->queued, struct name, link);
    char *servers = xstrdup(resolver->servers);

    list_remove(&name->link);
    list_push_back(&resolver->asked, &name->link);
    resolver->query_count++;
    name->generation = resolver->generation;
    pthread_mutex_unlock(&resolver->lock);

    name->query = dns_query_start(resolver->loop, name->host, servers, &name->answered);
    free(servers);
    loop_set_timer(resolver->loop, &name->lateness, LATE_MS);
    loop_post(resolver->loop, task);
}

static void stop(struct task *task)
{
    loop_stop(container_of(task, struct resolver, stop)->loop);
}

static void *run(void *loop)
{
    loop_run(loop);
    return NULL;
}

/* Other threads */

struct resolver *resolver_create(const struct config *config, struct error *err)
{
    struct loop *loop = loop_create(err);

    if (!loop)
        return NULL;
    struct resolver *resolver = xmalloc(sizeof *resolver);

    *resolver = (struct resolver){.loop = loop,
                                  .start_queries.run = start_queries,
                                  .stop.run = stop,
                                  .lock = PTHREAD_MUTEX_INITIALIZER,
                                  .servers = xstrdup("")};
    list_init(&resolver->settled);
    list_init(&resolver->queued);
    list_init(&resolver->asked);
    resolver_configure(resolver, config);
    resolver->thread = thread_start("resolver", run, loop);
    return resolver;
}

void resolver_destroy(struct resolver *resolver)
{
    if (!resolver)
        return;
    loop_post(resolver->loop, &resolver->stop);
    pthread_join(resolver->thread, NULL);
    list_for_each(name, &resolver->asked, struct name, link)
        end_query(name);
    table_for_each(link, &resolver->names)
        forget(container_of(link, struct name, by_host));
    table_free(&resolver->names);
    loop_destroy(resolver->loop);
    pthread_mutex_destroy(&resolver->lock);
    free(resolver->servers);
    free(resolver);
}

void resolver_configure(struct resolver *resolver, const struct config *config)
{
    const struct address *addresses = config->resolvers.items;
    struct buffer servers = {0};

    for (size_t i = 0; i < config->resolvers.count; i++)
        buffer_printf(&servers, "%s%s", i ? "," : "", address_format(&addresses[i]).text);
    pthread_mutex_lock(&resolver->lock);
    if (strcmp(resolver->servers, buffer_text(&servers)) != 0) {
        free(resolver->servers);
        resolver->servers = xstrdup(buffer_text(&servers));
        resolver->generation++;
        table_for_each(link, &resolver->names) {
            struct name *name = container_of(link, struct name, by_host);

            name->addresses.count = 0;
            name->expires_ms = 0;
        }
        loop_post(resolver->loop, &resolver->start_queries);
    }
    pthread_mutex_unlock(&resolver->lock);
    buffer_free(&servers);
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
    struct in_addr terse; /* such as 127.1 */

    addresses->count = 0;
    for (size_t i = 0; i < config->hosts.count; i++)
        if (strcasecmp(entries[i].name, host) == 0)
            add_address(addresses, entries[i].address);
    if (addresses->count)
        return true;
    if (address_parse_host(host, &address)) {
        add_address(addresses, address);
    } else if (inet_aton(host, &terse)) {
        add_address(addresses, address_from_bytes(AF_INET, &terse, 0));
    } else if (strcmp(host, "localhost") == 0) {
        add_address(addresses, address_from_bytes(AF_INET, (const uint8_t[]){127, 0, 0, 1}, 0));
        add_address(addresses, address_from_bytes(AF_INET6, &in6addr_loopback, 0));
    }
    return addresses->count;
}

static struct name *find_or_add(struct resolver *resolver, const char *host, uint64_t hash)
{
    size_t bytes = strlen(host) + 1;
    struct name *name;

    for (struct table_link *link = table_find(&resolver->names, hash); link;
         link = table_find_next(link)) {
        name = container_of(link, struct name, by_host);
        if (strcmp(name->host, host) == 0)
            return name;
    }
    name = xcalloc(1, sizeof *name + bytes);
    name->resolver = resolver;
    name->answered.run = take_answer;
    name->lateness.expired = note_lateness;
    memcpy(name->host, host, bytes);
    list_init(&name->waiting);
    table_insert(&resolver->names, &name->by_host, hash);
    enqueue(name);

    /* In a flood of names, one that nobody waits for any more need not have its turn. */
    struct name *oldest = list_first(&resolver->queued, struct name, link);
    if (resolver->names.count > NAMES_KEPT && oldest != name && list_is_empty(&oldest->waiting))
        forget(oldest);
    return name;
}

bool resolver_ask(struct resolver *resolver, const struct config *config, const char *host,
                  struct resolution *resolution)
{
    if (resolver_knows(config, host, &resolution->addresses))
        return true;

    int64_t now_ms = clock_monotonic_ms();
    uint64_t hash = table_hash(host, strlen(host));
    struct recent_names *recent = resolution->recent;
    struct recent_name *copy = recent ? &recent->items[hash % ARRAY_LENGTH(recent->items)] : NULL;

    if (copy && copy->hash == hash && copy->expires_ms > now_ms &&
        copy->generation == resolver->generation) {
        resolution->addresses = copy->addresses;
        return true;
    }
    pthread_mutex_lock(&resolver->lock);
    struct name *name = find_or_add(resolver, host, hash);
    if (name->is_settled && name->expires_ms <= now_ms) {
        if (now_ms - name->answered_ms > STALE_KEPT_MS)
            name->addresses.count = 0;
        enqueue(name);
    }
    if (copy && name->is_settled && name->addresses.count)
        *copy = (struct recent_name){hash, name->expires_ms, resolver->generation, name->addresses};

    bool is_known = name->is_settled || (name->addresses.count && (name->is_late || name->failure));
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
