/* What the files of this directory share. Unless noted, only the background's thread uses it. */
#pragma once

#include "base/loop.h"
#include "policies/prediction/aggregator.h"
#include "proxy/background/background.h"
#include "proxy/background/pacer.h"
#include "proxy/errand.h"
#include "store/events.h"

/* One file to fetch. */
struct chore {
    struct list link;
    struct background *background;
    uint64_t key, bytes;
    char *recipe;
    struct errand errand; /* its owner sets `from`, and `is_speculative` or `is_refill` */
    struct task report;
    enum chore_result {
        CHORE_FETCHED,  /* or tried to, at a cost */
        CHORE_NEEDLESS, /* somebody else got there first, or its time has passed */
        CHORE_FUTILE,   /* the recipe leads to nothing that can be stored */
    } result;
};

struct background {
    struct server *server;
    struct loop *loop;
    pthread_t thread;
    struct task stop;
    bool is_running; /* for the thread that starts and stops it */

    pthread_mutex_t pacer_lock;
    struct pacer pacer;

    struct list waiting, running; /* chores, the oldest first */
    size_t waiting_count, running_count, refill_count;

    struct store_observer observer;
    struct task new_day;
    bool may_have_refills;

    /* Requests on their way here from the workers. */
    pthread_mutex_t inbox_lock;
    struct list inbox;
    size_t inbox_count;
    struct task read_inbox;

    pthread_mutex_t graph_lock; /* held to change the graph, and by other threads to read it */
    struct aggregator aggregator;
    struct address asker; /* of the request in hand */
    struct timer save;
    char *graph_path;
    bool is_graph_loaded, is_graph_unsaved, has_save_failed;
};

/* background.c */

struct chore *chore_create(struct background *background, uint64_t key, uint64_t bytes,
                           const char *recipe);
void chore_enqueue(struct chore *chore);

/* Takes a chore that is still waiting off the queue, as needless. */
void chore_withdraw(struct chore *chore);
struct chore *chore_find(struct list *chores, uint64_t key);

/* Starts as many chores as there is room for. */
void chores_advance(struct background *background);

/* groups.c */

void groups_init(struct background *background);
void groups_settle(const struct chore *chore);
void groups_free(struct background *background);

/* graph_file.c */

/* Reads the saved graph, unless that has been done. Any thread that holds the graph's lock. */
void graph_file_load(struct background *background);
void graph_file_note_change(struct background *background);
void graph_file_save(struct background *background);

/* refill.c */

void refill_init(struct background *background);

/* The next file that `static` wants, or NULL. */
struct chore *refill_next(struct background *background);
