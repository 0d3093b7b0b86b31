#include "proxy/server.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/message.h"
#include "base/pool.h"
#include "base/privilege.h"
#include "base/state.h"
#include "config/disks.h"
#include "config/options.h"
#include "config/places.h"
#include "net/resolver.h"
#include "peer/node/node.h"
#include "proxy/access_log.h"
#include "proxy/client.h"
#include "proxy/directories.h"
#include "proxy/peering.h"
#include "proxy/worker.h"
#include "store/manage.h"
#include "upstream/uplink.h"

enum { MAX_FTP_SESSIONS = 1024, TAKE_BACK_ATTEMPTS = 20, TAKE_BACK_PAUSE_MS = 100 };

/* A server, and what only this file knows of it. */
struct process {
    struct server server;
    int argc;
    char **argv;

    pthread_mutex_t lock; /* guards `config` */
    struct config *config, *first_config;
    pthread_mutex_t reload_lock;

    void **module_states;
    struct guard guard;
    struct health health;
    struct upstream upstream; /* what all workers' have in common */
    struct peering *peering;  /* NULL outside a cluster */
    struct counters counters; /* for threads that are not workers */
};

static struct process *process_of(struct server *server)
{
    return container_of(server, struct process, server);
}

void **server_module_state(struct server *server, const struct module *module)
{
    size_t index = 0;

    while (server->modules[index] != module)
        index++;
    return &process_of(server)->module_states[index];
}

int server_listen(struct server *server, const struct service *service,
                  const struct option_list *addresses, struct error *err)
{
    struct guard *guard = &process_of(server)->guard;

    for (size_t i = 0; i < addresses->count; i++) {
        size_t index = server->frontend_count++;

        server->frontends = xreallocarray(server->frontends, index + 1, sizeof *server->frontends);
        guard->listeners = xreallocarray(guard->listeners, index + 1, sizeof *guard->listeners);

        struct frontend *frontend = &server->frontends[index];

        *frontend = (struct frontend){
            {.address = ((struct address *)addresses->items)[i], .prepare = service->prepare},
            service};
        if (listener_open(&frontend->listener, process_of(server)->config->workers, err) < 0)
            return -1;
        guard->listeners[guard->listener_count++] = frontend->listener.address;
    }
    return 0;
}

static void serve_tls(struct client *client)
{
    client->connection.tls = tls_accept(client->worker->server->tls, client->connection.fd);
    (client->connection.tls ? client_serve_http : client_close)(client);
}

static int load_certificates(struct tls_server *tls, const struct config *config, struct error *err)
{
    return tls_server_load(tls, config->tls_certificates.items,
                           config->tls_keys.count ? config->tls_keys.items : NULL,
                           config->tls_certificates.count, err);
}

int server_check_certificates(const struct config *config, struct error *err)
{
    struct tls_server *tls = tls_server_create();
    int rc = load_certificates(tls, config, err);

    tls_server_destroy(tls);
    return rc;
}

static int open_frontends(struct server *server, const struct config *config, struct error *err)
{
    static const struct service plain = {.serve = client_serve_http}, tls = {.serve = serve_tls};

    if (config->tls_listen.count &&
        load_certificates(server->tls = tls_server_create(), config, err) < 0)
        return -1;
    if (server_listen(server, &plain, &config->listen, err) < 0 ||
        server_listen(server, &tls, &config->tls_listen, err) < 0)
        return -1;
    for (const struct module *const *each = server->modules; *each; each++)
        if ((*each)->open && (*each)->open(server, err) < 0)
            return -1;
    return 0;
}

/* The user must be able to reopen a log that root creates. */
static int open_files(struct server *server, struct error *err)
{
    const struct config *config = process_of(server)->config;
    struct account account;

    if (config->user && account_find(config->user, &account, err) < 0)
        return -1;
    const struct account *owner = config->user && geteuid() == 0 ? &account : NULL;
    if (directories_create(config, owner, err) < 0)
        return -1;

    const char *log = config->access_log;
    bool is_new = places_log_is_file(log) && access(log, F_OK) < 0;
    if (access_log_open(server->access_log, log, err) < 0)
        return -1;
    if (is_new && owner && lchown(log, owner->uid, owner->gid) < 0)
        return error_sys(err, errno, "cannot give the access log %s to its user", log);
    return 0;
}

static uint64_t count_origin_bytes(struct cache *cache)
{
    const struct server *server = container_of(cache, struct server, cache);
    uint64_t sum = 0;

    for (size_t i = 0; i < server->worker_count; i++)
        sum += server->workers[i]->counters.values[COUNTER_BYTES_FROM_ORIGIN];
    return sum;
}

struct server *server_open(struct config *config, const struct module *const modules[], int argc,
                           char **argv, struct error *err)
{
    struct process *process = xmalloc(sizeof *process);
    struct server *server = &process->server;
    size_t module_count = 0;
    uint32_t tag;

    while (modules[module_count])
        module_count++;
    *process = (struct process){
        .server = {.started_at = clock_unix_seconds(),
                   .modules = modules,
                   .cache.count_origin_bytes = count_origin_bytes,
                   .limits = connection_limits_create(),
                   .access_log = access_log_create(config->workers),
                   .is_offline = config->is_offline},
        .argc = argc,
        .argv = argv,
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .config = config,
        .first_config = config_acquire(config),
        .reload_lock = PTHREAD_MUTEX_INITIALIZER,
        .module_states = xcalloc(module_count + 1, sizeof(void *)),
        .upstream = {.guard = &process->guard,
                     .uplink = uplink_create(),
                     .health = &process->health,
                     .ftp_helpers = pool_create("ftp", MAX_FTP_SESSIONS),
                     .is_offline = &server->is_offline},
    };
    if (getrandom(&tag, sizeof tag, 0) != sizeof tag)
        tag = (uint32_t)getpid();
    snprintf(server->name, sizeof server->name, "lfcache-%08x", tag);
    cache_init(&server->cache);
    uplink_set_rate(process->upstream.uplink, config->uplink_bytes_per_second);

    if (open_frontends(server, config, err) < 0 ||
        peering_open(&process->peering, config, &process->counters, err) < 0 ||
        open_files(server, err) < 0) {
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
        .disk_timeout_ms = config->disk_timeout_ms,
    };
}

static void set_quotas(struct server *server, const struct config *config)
{
    store_set_quotas(server->store, config->quotas.items, config->quotas.count, disks_service_of,
                     config);
}

static int start_modules(struct server *server, struct error *err)
{
    for (const struct module *const *each = server->modules; *each; each++)
        if ((*each)->start && (*each)->start(server, err) < 0)
            return -1;
    return 0;
}

int server_start(struct server *server, struct error *err)
{
    struct process *process = process_of(server);
    struct config *config = process->config;
    struct store_tuning tuning = tuning_of(config);

    if (!(process->upstream.resolver = resolver_create(config, err)))
        return -1;
    server->store = store_open(config->all_disks, config->disk_count, &tuning, err);
    if (!server->store || peering_start(process->peering, server, err) < 0)
        return -1;
    set_quotas(server, config);
    server->cache.store = server->store;
    server->cache.node = server->node;
    access_log_start(server->access_log);
    server->workers = xcalloc(config->workers, sizeof(struct worker *));
    for (size_t i = 0; i < config->workers; i++) {
        if (!(server->workers[i] = worker_start(server, i, config, &process->upstream, err)))
            return -1;
        server->worker_count++;
    }
    if (start_modules(server, err) < 0)
        return -1;
    if (server->node)
        node_join(server->node);
    return 0;
}

void server_announce_peering(struct server *server)
{
    peering_announce_listener(process_of(server)->peering);
}

static void drain_modules(struct server *server)
{
    for (const struct module *const *each = server->modules; *each; each++)
        if ((*each)->drain)
            (*each)->drain(server);
}

static void drain_worker(struct worker *worker, UNUSED void *context)
{
    worker_drain(worker);
}

static void set_accepting(struct worker *worker, void *accepts)
{
    worker_set_accepting(worker, *(bool *)accepts);
}

/* Clients are accepted for as long as may be, and the store goes last, with all that was done. */
void server_hand_over(struct server *server)
{
    server->is_handed_over = true;
    drain_modules(server);
    if (server->node)
        node_hand_over(server->node);
    server_visit_workers(server, set_accepting, &(bool){false});
    store_hand_over(server->store);
}

/* The other process's locks may outlast its last sign of life by a moment. */
static bool may_try_again(int *attempts)
{
    return ++*attempts < TAKE_BACK_ATTEMPTS && poll(NULL, 0, TAKE_BACK_PAUSE_MS) <= 0;
}

int server_take_back(struct server *server, struct error *err)
{
    int attempts = 0, rc;

    server_visit_workers(server, set_accepting, &(bool){true});
    server->is_handed_over = false;
    while ((rc = store_take_back(server->store, err)) < 0 && may_try_again(&attempts))
        continue;
    while (rc == 0 && server->node && node_take_back(server->node, err) < 0)
        rc = may_try_again(&attempts) ? 0 : -1;
    return start_modules(server, err) < 0 ? -1 : rc;
}

void server_drain(struct server *server)
{
    server->is_draining = true;
    drain_modules(server);
    server_visit_workers(server, drain_worker, NULL);
}

static void close_idle_clients(struct worker *worker, void *idle_ms)
{
    clients_drain(worker, *(int64_t *)idle_ms);
}

bool server_is_drained(struct server *server, int64_t idle_ms)
{
    server_visit_workers(server, close_idle_clients, &idle_ms);
    return !server_connections(server) &&
           !(server->is_handed_over && server->node && node_is_supplying(server->node));
}

void server_close(struct server *server)
{
    struct process *process = process_of(server);

    if (server->node)
        node_leave(server->node); /* first, because a peer's purge visits the workers */
    drain_modules(server);
    for (size_t i = 0; i < server->worker_count; i++)
        worker_stop(server->workers[i]);
    for (const struct module *const *each = server->modules; *each; each++)
        if ((*each)->close)
            (*each)->close(server);
    if (server->store)
        store_interrupt(server->store);
    cache_free(&server->cache);
    pool_destroy(process->upstream.ftp_helpers);
    peering_close(process->peering, server);
    if (server->store)
        store_close(server->store);
    for (size_t i = 0; i < server->worker_count; i++)
        worker_destroy(server->workers[i]);
    for (size_t i = 0; i < server->frontend_count; i++)
        listener_close(&server->frontends[i].listener);
    access_log_destroy(server->access_log);
    tls_server_destroy(server->tls);
    connection_limits_destroy(server->limits);
    uplink_destroy(process->upstream.uplink);
    resolver_destroy(process->upstream.resolver);
    config_release(&process->config);
    config_release(&process->first_config);
    state_free();
    free(server->workers);
    free(server->frontends);
    free(process->guard.listeners);
    free(process->module_states);
    free(process);
}

struct config *server_config(struct server *server)
{
    struct process *process = process_of(server);

    pthread_mutex_lock(&process->lock);
    struct config *config = config_acquire(process->config);
    pthread_mutex_unlock(&process->lock);
    return config;
}

static void adopt_config(struct worker *worker, void *config)
{
    worker_adopt_config(worker, config);
}

/* The caller holds `reload_lock`. */
static int reload(struct server *server, struct error *err)
{
    struct process *process = process_of(server);
    struct config *config = config_load(process->argc, process->argv, err), *old = process->config;

    if (!config) {
        struct error ignored; /* log rotation must not depend on a valid file */

        access_log_open(server->access_log, old->access_log, &ignored);
        return -1;
    }
    if (access_log_open(server->access_log, config->access_log, err) < 0 ||
        store_set_disks(server->store, config->all_disks, config->disk_count, err) < 0) {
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
    set_quotas(server, config);
    uplink_set_rate(process->upstream.uplink, config->uplink_bytes_per_second);
    resolver_configure(process->upstream.resolver, config);
    if (config->is_offline != old->is_offline)
        server->is_offline = config->is_offline;
    /* Only root may be able to read a key, and the rest should not wait for that. */
    if (server->tls && config->tls_certificates.count &&
        load_certificates(server->tls, config, err) < 0)
        message("the TLS certificates stay as they were: %s", err->text);
    peering_reload(process->peering, config);
    server_visit_workers(server, adopt_config, config);
    pthread_mutex_lock(&process->lock);
    process->config = config;
    pthread_mutex_unlock(&process->lock);
    config_release(&old);
    return 0;
}

void server_name_unapplied_keys(struct server *server, struct buffer *out)
{
    const struct config *first = process_of(server)->first_config;
    struct config *config = server_config(server);

    for (size_t i = 0; i < lfcd_options.count; i++) {
        const struct option_spec *spec = &lfcd_options.specs[i];

        if (spec->offset == offsetof(struct config, admin_socket) && config->has_default_socket &&
            first->has_default_socket)
            continue;
        if (spec->needs_restart && !options_agree(spec, config, first))
            buffer_printf(out, "%s%s", out->length ? ", " : "", spec->name);
    }
    config_release(&config);
}

int server_reload(struct server *server, struct error *err)
{
    struct buffer keys = {0};

    pthread_mutex_lock(&process_of(server)->reload_lock);
    int rc = reload(server, err);
    pthread_mutex_unlock(&process_of(server)->reload_lock);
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

void server_count(struct server *server, struct counters *sum)
{
    counters_add_all(sum, &process_of(server)->counters);
    for (size_t i = 0; i < server->worker_count; i++)
        counters_add_all(sum, &server->workers[i]->counters);
}

uint64_t server_connections(struct server *server)
{
    return connection_limits_total(server->limits);
}
