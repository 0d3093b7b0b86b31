#include "proxy/peering.h"

#include <limits.h>
#include <pthread.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/listening.h"
#include "base/message.h"
#include "peer/node/node.h"

struct peering {
    struct config *config; /* as at the start: these keys are not reloaded */
    struct node_settings settings;
    char host_name[HOST_NAME_MAX + 1];
    struct directory_host own_directory;
    char **directories;
    struct server *server;

    pthread_mutex_t lock;
    struct config *reloaded; /* the latest, for its rules */
};

_Static_assert((int)MAX_NODE_NAME_BYTES < (int)DIRECTORY_NAME_BYTES,
               "a node's name fits the directory");

int peering_check_secret(const struct config *config, struct error *err)
{
    if (!cluster_is_configured(&config->peering))
        return 0;
    struct peer_auth *auth = peer_auth_load(config->peering.secret_file, 0, err);
    int rc = auth ? 0 : -1;

    peer_auth_destroy(auth);
    return rc;
}

int peering_open(struct peering **opened, struct config *config, struct counters *counters,
                 struct error *err)
{
    const struct cluster_config *keys = &config->peering;

    if (!cluster_is_configured(keys))
        return 0;
    struct peering *peering = *opened = xcalloc(1, sizeof *peering);
    struct node_settings *settings = &peering->settings;

    peering->config = config_acquire(config);
    peering->reloaded = config_acquire(config);
    pthread_mutex_init(&peering->lock, NULL);
    gethostname(peering->host_name, sizeof peering->host_name);
    *settings = (struct node_settings){
        .name = keys->node ? keys->node : peering->host_name,
        .listener = -1,
        .address = keys->listen,
        .auth = peer_auth_load(keys->secret_file, rules_fingerprint(config->rules), err),
        .directory_store = keys->directory_store,
        .placement = cluster_placement(keys),
        .forward_bytes_per_second = keys->forward_bytes_per_second,
        .directory_patience_ms = keys->directory_timeout_ms,
        .peer_patience_ms = keys->peer_timeout_ms,
        .silence_ms = keys->silence_ms,
        .fill_grace_ms = config->fill_grace_ms,
        .bytes_from_peers = &counters->values[COUNTER_BYTES_FROM_PEERS],
    };
    if (settings->auth)
        settings->listener = listening_open("peers", &settings->address, err);
    return settings->listener < 0 ? -1 : 0;
}

static void purge(void *context, enum directory_notice_kind kind, const char *text)
{
    struct server *server = ((struct peering *)context)->server;

    server->obey_purge(server, kind, text);
}

static bool purge_covers(void *context, enum directory_notice_kind kind, const char *text,
                         const char *key)
{
    struct server *server = ((struct peering *)context)->server;

    return server->purge_covers(server, kind, text, key);
}

static uint64_t key_fingerprint(void *context, const char *key)
{
    struct peering *peering = context;

    pthread_mutex_lock(&peering->lock);
    struct config *config = config_acquire(peering->reloaded);
    pthread_mutex_unlock(&peering->lock);

    uint64_t fingerprint = rules_fingerprint_of_key(config->rules, key);

    config_release(&config);
    return fingerprint;
}

/* A host that names no directory uses its own. */
static void list_directories(struct peering *peering)
{
    struct option_list hosts = peering->config->peering.directories;
    struct node_settings *settings = &peering->settings;
    struct directory_host *own = &peering->own_directory;

    if (address_is_unspecified(&settings->address))
        snprintf(own->text, sizeof own->text, "127.0.0.1:%u", address_port(&settings->address));
    else
        snprintf(own->text, sizeof own->text, "%s", address_format(&settings->address).text);
    if (!hosts.count)
        hosts = (struct option_list){own, 1};
    settings->directories = peering->directories = xcalloc(hosts.count, sizeof(char *));
    settings->directory_count = hosts.count;
    for (size_t i = 0; i < hosts.count; i++)
        peering->directories[i] = ((struct directory_host *)hosts.items)[i].text;
}

int peering_start(struct peering *peering, struct server *server, struct error *err)
{
    if (!peering)
        return 0;
    struct node_settings *settings = &peering->settings;
    list_directories(peering);
    settings->store = server->store;
    settings->purge = purge;
    settings->purge_covers = purge_covers;
    settings->key_fingerprint = key_fingerprint;
    settings->context = peering;
    peering->server = server;
    server->node = node_start(settings, err);
    settings->listener = -1;
    return server->node ? 0 : -1;
}

void peering_announce_listener(const struct peering *peering)
{
    if (peering)
        message("listening on %s for peers", address_format(&peering->settings.address).text);
}

void peering_reload(struct peering *peering, struct config *config)
{
    if (!peering)
        return;
    pthread_mutex_lock(&peering->lock);
    config_release(&peering->reloaded);
    peering->reloaded = config_acquire(config);
    pthread_mutex_unlock(&peering->lock);
    peer_auth_set_rules(peering->settings.auth, rules_fingerprint(config->rules));
}

void peering_close(struct peering *peering, struct server *server)
{
    if (!peering)
        return;
    if (server->node)
        node_stop(server->node);
    if (peering->settings.listener >= 0)
        close(peering->settings.listener);
    peer_auth_destroy(peering->settings.auth);
    config_release(&peering->config);
    config_release(&peering->reloaded);
    pthread_mutex_destroy(&peering->lock);
    free(peering->directories);
    free(peering);
}
