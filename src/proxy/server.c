#include "proxy/server.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/message.h"
#include "base/pool.h"
#include "base/privilege.h"
#include "config/options.h"
#include "peer/node/node.h"
#include "proxy/access_log.h"
#include "proxy/background/background.h"
#include "proxy/census.h"
#include "proxy/crowd.h"
#include "proxy/frontend.h"
#include "proxy/gateway/intercept.h"
#include "proxy/gateway/tls_relay.h"
#include "proxy/listener.h"
#include "proxy/peering.h"
#include "proxy/resolver.h"
#include "proxy/worker.h"
#include "store/store.h"

enum { MAX_HELPERS = 8, MAX_CHECKERS = 4, MAX_FTP_SESSIONS = 1024, DRAIN_CHECK_MS = 10 };

static const struct service explicit_proxy = {.serve = frontend_serve};

static int open_listeners(struct server *server, const struct service *service,
                          const struct option_list *addresses, struct error *err)
{
    const struct address *items = addresses->items;

    for (size_t i = 0; i < addresses->count; i++)
        if (listener_open(&server->listeners[server->listener_count++], service, &items[i],
                          server->config->workers, err) < 0)
            return -1;
    return 0;
}

/* Creates a directory and its parents. A new one goes to `owner`, if there is one. */
static int make_directory(const char *path, const struct account *owner, struct error *err)
{
    char *parent = xstrdup(path);
    size_t length = strlen(parent);

    while (length > 1 && parent[length - 1] == '/')
        parent[--length] = '\0';
    for (size_t i = 1; i < length; i++)
        if (parent[i] == '/') {
            parent[i] = '\0';
            mkdir(parent, 0755); /* a failure shows below */
            parent[i] = '/';
        }
    free(parent);

    if (mkdir(path, 0750) < 0)
        return errno == EEXIST ? 0 : error_sys(err, errno, "cannot create cache-dir %s", path);
    if (owner && chown(path, owner->uid, owner->gid) < 0)
        return error_sys(err, errno, "cannot give cache-dir %s to its user", path);
    return 0;
}

/* The user must be able to reopen a log that root creates. */
static int open_files(struct server *server, struct error *err)
{
    const struct config *config = server->config;
    char *const *directories = config->cache_dirs.items;
    struct account account;

    if (config->user && account_find(config->user, &account, err) < 0)
        return -1;
    const struct account *owner = config->user && geteuid() == 0 ? &account : NULL;
    for (size_t i = 0; i < config->cache_dirs.count; i++)
        if (make_directory(directories[i], owner, err) < 0)
            return -1;

    const char *log = config->access_log;
    bool is_new = log && strcmp(log, "-") != 0 && access(log, F_OK) < 0;
    if (access_log_open(server->access_log, log, err) < 0)
        return -1;
    if (is_new && owner && lchown(log, owner->uid, owner->gid) < 0)
        return error_sys(err, errno, "cannot give the access log %s to its user", log);
    return 0;
}

struct server *server_open(struct config *config, int argc, char **argv, struct error *err)
{
    struct server *server = xcalloc(1, sizeof *server);
    uint32_t tag;

    if (getrandom(&tag, sizeof tag, 0) != sizeof tag)
        tag = (uint32_t)getpid();
    snprintf(server->name, sizeof server->name, "lfcache-%08x", tag);
    server->argc = argc;
    server->argv = argv;
    server->started_at = clock_unix_seconds();
    server->config = config;
    server->first_config = config_acquire(config);
    pthread_mutex_init(&server->lock, NULL);
    pthread_mutex_init(&server->reload_lock, NULL);
    server->helpers = pool_create("helper", MAX_HELPERS);
    server->checkers = pool_create("checksum", MAX_CHECKERS);
    server->ftp_helpers = pool_create("ftp", MAX_FTP_SESSIONS);
    server->twin_seekers = pool_create("twin", MAX_HELPERS);
    server->resolver = resolver_create();
    server->crowds = crowds_create();
    server->census = census_create();
    server->access_log = access_log_create();
    server->listeners =
        xcalloc(config->listen.count + config->intercept.count + config->tls_relay.count,
                sizeof *server->listeners);
    server->pulses_ms = xcalloc(config->workers, sizeof *server->pulses_ms);

    if (open_listeners(server, &explicit_proxy, &config->listen, err) < 0 ||
        open_listeners(server, &intercept_service, &config->intercept, err) < 0 ||
        open_listeners(server, &tls_relay_service, &config->tls_relay, err) < 0 ||
        peering_open(server, err) < 0 || open_files(server, err) < 0) {
        server_close(server);
        return NULL;
    }
    return server;
}

static struct store_tuning tuning_of(const struct config *config)
{
    return (struct store_tuning){
        .policy = cluster_eviction_policy(&config->peering, config->policy, &(struct error){0}),
        .capacity_bytes = config->cache_bytes,
        .threshold_bytes = config->threshold_bytes,
        .day_start_hour = config->day_start_hour,
        .min_free_bytes = config->min_free_bytes,
        .scrub_bytes_per_second = config->scrub_bytes_per_second,
    };
}

int server_start(struct server *server, struct error *err)
{
    const struct config *config = server->config;
    struct store_tuning tuning = tuning_of(config);

    server->store = store_open(config->cache_dirs.items, config->cache_dirs.count, &tuning, err);
    if (!server->store || peering_start(server, err) < 0 ||
        !(server->background = background_create(server, err)))
        return -1;
    access_log_start(server->access_log);
    server->workers = xcalloc(config->workers, sizeof(struct worker *));
    for (size_t i = 0; i < config->workers; i++) {
        if (!(server->workers[i] = worker_start(server, i, err)))
            return -1;
        server->worker_count++;
    }
    background_start(server->background);
    if (server->node)
        node_join(server->node);
    return 0;
}

static void drain_worker(struct worker *worker, UNUSED void *context)
{
    worker_drain(worker);
}

void server_drain(struct server *server)
{
    struct config *config = server_config(server);
    int64_t deadline_ms = clock_monotonic_ms() + config->drain_timeout_ms;

    config_release(&config);
    background_stop(server->background);
    server_visit_workers(server, drain_worker, NULL);
    while (server_connections(server) && clock_monotonic_ms() < deadline_ms)
        poll(NULL, 0, DRAIN_CHECK_MS);
}

void server_close(struct server *server)
{
    if (server->node)
        node_leave(server->node); /* first, because a peer's purge visits the workers */
    background_stop(server->background);
    for (size_t i = 0; i < server->worker_count; i++)
        worker_stop(server->workers[i]);
    background_destroy(server->background);
    if (server->store)
        store_interrupt(server->store);
    pool_destroy(server->helpers);
    pool_destroy(server->twin_seekers);
    pool_destroy(server->checkers);
    pool_destroy(server->ftp_helpers);
    peering_close(server);
    if (server->store)
        store_close(server->store);
    for (size_t i = 0; i < server->worker_count; i++)
        worker_destroy(server->workers[i]);
    for (size_t i = 0; i < server->listener_count; i++)
        listener_close(&server->listeners[i]);
    access_log_destroy(server->access_log);
    census_destroy(server->census);
    crowds_destroy(server->crowds);
    resolver_destroy(server->resolver);
    config_release(&server->config);
    config_release(&server->first_config);
    free(server->workers);
    free((void *)server->pulses_ms);
    free(server->listeners);
    free(server);
}

struct config *server_config(struct server *server)
{
    pthread_mutex_lock(&server->lock);
    struct config *config = config_acquire(server->config);
    pthread_mutex_unlock(&server->lock);
    return config;
}

static void adopt_config(struct worker *worker, void *config)
{
    config_release(&worker->config);
    worker->config = config_acquire(config);
}

/* The caller holds `reload_lock`. */
static int reload(struct server *server, struct error *err)
{
    struct config *config = config_load(server->argc, server->argv, err), *old = server->config;

    if (!config) {
        struct error ignored; /* log rotation must not depend on a valid file */

        access_log_open(server->access_log, old->access_log, &ignored);
        return -1;
    }
    if (access_log_open(server->access_log, config->access_log, err) < 0) {
        config_release(&config);
        return -1;
    }
    /* What lfcctl has set outlasts the reload that comes with each rotation of the log. */
    struct store_tuning tuning = tuning_of(config);
    struct store_stats current = store_stats(server->store);
    if (config->cache_bytes == old->cache_bytes)
        tuning.capacity_bytes = current.capacity_bytes;
    if (strcmp(config->policy, old->policy) == 0)
        tuning.policy = current.policy;
    store_tune(server->store, &tuning);
    peering_reload(server, config);
    server_visit_workers(server, adopt_config, config);
    pthread_mutex_lock(&server->lock);
    server->config = config;
    pthread_mutex_unlock(&server->lock);
    config_release(&old);
    return 0;
}

void server_name_unapplied_keys(struct server *server, struct buffer *out)
{
    struct config *config = server_config(server);

    for (size_t i = 0; i < lfcd_options.count; i++) {
        const struct option_spec *spec = &lfcd_options.specs[i];

        if (spec->needs_restart && !options_agree(spec, config, server->first_config))
            buffer_printf(out, "%s%s", out->length ? ", " : "", spec->name);
    }
    config_release(&config);
}

int server_reload(struct server *server, struct error *err)
{
    struct buffer keys = {0};

    pthread_mutex_lock(&server->reload_lock);
    int rc = reload(server, err);
    pthread_mutex_unlock(&server->reload_lock);
    server_name_unapplied_keys(server, &keys);
    if (keys.length)
        message("only a restart applies the change to %s", keys.data);
    buffer_free(&keys);
    return rc;
}

void server_visit_workers(struct server *server, void (*visit)(struct worker *, void *context),
                          void *context)
{
    for (size_t i = 0; i < server->worker_count; i++)
        worker_visit(server->workers[i], visit, context);
}

static void do_nothing(UNUSED struct worker *worker, UNUSED void *context)
{
}

void server_await_workers(struct server *server)
{
    server_visit_workers(server, do_nothing, NULL);
}

static void add_counters(struct counters *sum, const struct counters *more)
{
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        sum->values[i] += more->values[i];
    for (size_t i = 0; i < REFUSAL_COUNT; i++)
        sum->refusals[i] += more->refusals[i];
}

void server_count(struct server *server, struct counters *sum)
{
    add_counters(sum, &server->counters);
    for (size_t i = 0; i < server->worker_count; i++)
        add_counters(sum, &server->workers[i]->counters);
}

uint64_t server_counter(struct server *server, enum counter counter)
{
    uint64_t sum = server->counters.values[counter];

    for (size_t i = 0; i < server->worker_count; i++)
        sum += server->workers[i]->counters.values[counter];
    return sum;
}

uint64_t server_connections(struct server *server)
{
    return census_total(server->census);
}
