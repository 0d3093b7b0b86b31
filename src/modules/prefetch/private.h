/* What the files of this directory share. Unless noted, only the prefetcher's thread uses it. */
#pragma once

#include "base/loop.h"
#include "modules/prefetch/prefetch.h"
#include "policies/prediction/aggregator.h"
#include "proxy/internal.h"
#include "store/events.h"

/* One file to fetch. */
struct download {
    struct list link;
    struct prefetcher *prefetcher;
    uint64_t key, bytes;
    char *recipe;
    struct internal_request internal;                /* its owner sets `from` and `purpose` */
    void (*settle)(const struct download *download); /* before it is freed; may be NULL */
    struct task report;
    enum download_result {
        DOWNLOAD_FETCHED,  /* or tried to, at a cost */
        DOWNLOAD_NEEDLESS, /* somebody else got there first, or its time has passed */
        DOWNLOAD_FUTILE,   /* the recipe leads to nothing that can be stored */
    } result;
};

struct prefetcher {
    struct server *server;
    struct loop *loop;
    pthread_t thread;
    struct task stop;
    bool is_running; /* for the thread that starts and stops it */

    struct list waiting, running; /* downloads, the oldest first */
    size_t waiting_count, running_count, refill_count;

    struct store_observer observer;
    struct task new_day;
    bool may_have_refills;
    struct download *(*next_refill)(struct prefetcher *); /* that `static` wants; or NULL */

    /* Requests on their way here from the workers. */
    pthread_mutex_t inbox_lock;
    struct list inbox;
    size_t inbox_count;
    struct task read_inbox;

    pthread_mutex_t graph_lock; /* held to change the graph, and by other threads to read it */
    struct aggregator aggregator;
    struct address asker; /* of the request in hand */
    struct timer save;
    bool is_graph_loaded, is_graph_unsaved, has_save_failed;
};

/* queue.c */

struct download *download_create(struct prefetcher *prefetcher, uint64_t key, uint64_t bytes,
                                 const char *recipe);
void download_enqueue(struct download *download);

/* Takes a download that is still waiting off the queue, as needless. */
void download_withdraw(struct download *download);
struct download *download_find(struct list *downloads, uint64_t key);

/* Starts as many downloads as there is room for. */
void downloads_advance(struct prefetcher *prefetcher);
void downloads_free(struct prefetcher *prefetcher);

/* groups.c */

void groups_init(struct prefetcher *prefetcher);
void groups_free(struct prefetcher *prefetcher);

/* Learns from the requests that the thread has not got to yet, and starts no download. */
void groups_catch_up(struct prefetcher *prefetcher);

/* Any thread may call these two. */
void groups_note_request(struct prefetcher *prefetcher, const struct transaction *transaction,
                         bool is_whole);
size_t groups_followers(struct prefetcher *prefetcher, const char *key,
                        struct follower followers[GROUP_MAX_SIZE - 1]);

/* graph_file.c */

/* Reads the saved graph, unless that has been done. Any thread that holds the graph's lock. */
void graph_file_load(struct prefetcher *prefetcher);
void graph_file_note_change(struct prefetcher *prefetcher);
void graph_file_save(struct prefetcher *prefetcher);

/* refill.c */

void refill_init(struct prefetcher *prefetcher);
