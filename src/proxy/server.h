/* One running lfcd: what its workers share. Any thread may use the members and the functions,
 * unless they say otherwise. */
#pragma once

#include <pthread.h>

#include "base/buffer.h"
#include "config/config.h"
#include "peer/directory/directory.h"
#include "stats/counters.h"

struct exchange;
struct worker;

struct server {
    int argc;
    char **argv;
    char name[sizeof "lfcache-12345678"]; /* in Via; tells this process from any other */
    double started_at;                    /* Unix seconds */

    pthread_mutex_t lock;  /* guards `config` */
    struct config *config; /* see server_config() */
    struct config *first_config;
    pthread_mutex_t reload_lock;

    struct listener *listeners;
    size_t listener_count;
    struct worker **workers;
    size_t worker_count;
    _Atomic int64_t *pulses_ms; /* when each worker last beat; see gateway/heartbeat.h */

    struct store *store;
    struct peering *peering; /* this and `node` are NULL outside a cluster */
    struct node *node;
    void (*obey_purge)(struct server *, enum directory_notice_kind,
                       const char *text); /* a peer's */
    struct pool *helpers;
    struct pool *checkers, *ftp_helpers; /* for work so long that it would hold the others up */
    struct pool *twin_seekers;
    struct resolver *resolver;
    struct crowds *crowds;
    struct census *census;
    struct background *background;
    struct access_log *access_log;
    struct history *history;
    void (*_Atomic note_request)(const struct exchange *exchange); /* that has ended; or NULL */
    struct counters counters; /* for threads that are not workers */
};

/* Opens what needs privileges, and starts no thread. Takes over the reference to `config`. */
struct server *server_open(struct config *config, int argc, char **argv, struct error *err);

/* Opens the store and starts serving. */
int server_start(struct server *server, struct error *err);

/* Stops listening, and waits until the transfers have ended or `drain-timeout` has passed. */
void server_drain(struct server *server);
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
uint64_t server_counter(struct server *server, enum counter counter);
uint64_t server_connections(struct server *server);
