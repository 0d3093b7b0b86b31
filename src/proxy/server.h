/* One running lfcd. Any thread may use the functions and the members, which do not change once it
 * has started, unless they say otherwise. */
#pragma once

#include "cache/cache.h"
#include "net/guard.h"
#include "net/listener.h"
#include "peer/directory/directory.h"
#include "proxy/module.h"
#include "stats/counters.h"

struct frontend {
    struct listener listener;
    const struct service *service;
};

struct server {
    char name[sizeof "lfcache-12345678"]; /* in Via; tells this process from any other */
    double started_at;                    /* Unix seconds */
    const struct module *const *modules;  /* ends with NULL */
    struct frontend *frontends;
    size_t frontend_count;
    struct worker **workers;
    size_t worker_count;

    struct store *store;
    struct node *node; /* NULL outside a cluster */
    struct cache cache;
    struct connection_limits *limits;
    struct tls_server *tls; /* NULL without `tls-listen` */
    struct access_log *access_log;
    atomic_bool is_offline; /* may be changed */
    atomic_bool is_handed_over, is_draining;

    /* The admin side sets these. */
    struct history *history;
    struct upgrade_requests *upgrade_requests;
    void (*obey_purge)(struct server *, enum directory_notice_kind, const char *text);
    bool (*purge_covers)(struct server *, enum directory_notice_kind, const char *text,
                         const char *key);
    void (*_Atomic note_request)(const struct transaction *); /* that has ended; or NULL */
};

/* Opens what needs privileges, and starts no thread. Takes over the reference to `config`. */
struct server *server_open(struct config *config, const struct module *const modules[], int argc,
                           char **argv, struct error *err);

/* For --check. */
int server_check_certificates(const struct config *config, struct error *err);

/* For a module's `open`. The list is of struct address. */
int server_listen(struct server *server, const struct service *service,
                  const struct option_list *addresses, struct error *err);

/* Where a module keeps what its hooks share. NULL at first. */
void **server_module_state(struct server *server, const struct module *module);

/* Opens the store and starts serving. */
int server_start(struct server *server, struct error *err);

/* Says where it listens for peers, if it does. */
void server_announce_peering(struct server *server);

/* Blocks. Stops accepting, and lets another process have the store and the place in the cluster.
 * The connections that it has go on. */
void server_hand_over(struct server *server);

/* Undoes that, once the other process has ended. It serves again even if it fails. */
int server_take_back(struct server *server, struct error *err);

/* Stops listening for good. */
void server_drain(struct server *server);

/* Closes the connections that have been idle for so long, and tells whether all have ended. */
bool server_is_drained(struct server *server, int64_t idle_ms);

void server_close(struct server *server);

/* The current configuration, which the caller releases. */
struct config *server_config(struct server *server);

/* Reads the configuration again and reopens the log. After a failure the old one stays. Blocks, so
 * a worker must not call it. */
int server_reload(struct server *server, struct error *err);

/* Appends, with commas between, the keys whose changes have been read but need a restart. */
void server_name_unapplied_keys(struct server *server, struct buffer *out);

/* Calls `visit` on each worker's own thread, one after another, and waits. Not for workers. */
void server_visit_workers(struct server *server, void (*visit)(struct worker *, void *context),
                          void *context);

/* Returns once each worker has finished what it was doing. Not for workers. */
void server_await_workers(struct server *server);

/* Adds every thread's counters to `sum`. */
void server_count(struct server *server, struct counters *sum);
uint64_t server_connections(struct server *server);
