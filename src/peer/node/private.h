/* A node's inner parts. Its lock may be held while calling the store or the directory's client. */
#pragma once

#include <pthread.h>

#include "base/pool.h"
#include "base/table.h"
#include "http/range.h"
#include "peer/directory/service.h"
#include "peer/node/node.h"
#include "peer/node/transfer.h"
#include "store/blob.h"
#include "store/events.h"

/* As policy_access.client, marks the admission of a peer's forward. */
#define FORWARDING_CLIENT UINT64_MAX

/* A node of the cluster. Its index is its number for the placement; this node's is 0. */
struct member {
    struct directory_member listing; /* with generation 0, the place is free */
    bool is_listed;
    int64_t suspect_until_ms;
    struct error trouble; /* until it next answers */
    uint64_t bytes_received;
};

struct node {
    struct node_settings settings;
    struct peer_caller *caller;
    struct peer_server *server;
    struct directory_service *service;
    struct directory_client *client;
    struct pool *finders; /* for look-ups in the store, which may block */
    struct store_observer observer;
    _Atomic uint64_t counters[NODE_FIGURE_COUNT];
    bool has_joined;
    uint64_t bookmark; /* the client thread's */

    struct loop *loop;
    pthread_t thread;
    struct task stop;
    /* The loop's own. */
    struct timer tick;
    _Atomic size_t forwards_in; /* forwards that are coming in */

    _Atomic double next_pull_ms; /* when the paced pulls have used up no more than their rate */

    pthread_mutex_t lock; /* for what follows */
    struct placement *placement;
    struct member *members; /* room for DIRECTORY_MAX_MEMBERS */
    size_t member_count;
    struct table member_numbers; /* by generation */
    struct table leases;
    struct list searches, forwards_out;
    bool is_recounting, has_recounted;
};

static inline void node_add(struct node *node, enum node_figure counter, uint64_t amount)
{
    atomic_fetch_add_explicit(&node->counters[counter], amount, memory_order_relaxed);
}

static inline void node_announce(struct node *node, enum directory_change_kind kind, uint64_t unit)
{
    directory_announce(node->client, &(struct directory_change){.kind = kind, .unit = unit});
}

/* members.c */

/* With the lock. The first takes a heartbeat's list; the second may give PLACEMENT_NOBODY. */
void members_adopt(struct node *node, const struct directory_reply *reply);
uint32_t members_number(const struct node *node, uint64_t generation);
void members_free(struct node *node);

/* A peer that has failed is passed over for a while. */
bool members_is_suspect(struct node *node, uint64_t generation);
void members_note_failure(struct node *node, const struct directory_node *peer,
                          const struct error *err);
void members_note_success(struct node *node, uint64_t generation, uint64_t bytes_received);

/* leases.c: what this node is doing about a unit that it lacks. */

/* From before it asks the directory for a fill until it has been refused, or has the file's head,
 * a search counts as pending. `record` is what it then fills, if anything. */
void leases_begin(struct node *node, uint64_t unit);
void leases_end(struct node *node, uint64_t unit, bool is_leased, const struct record *record);

enum lease_state { LEASE_NONE, LEASE_PENDING, LEASE_FILLING };
enum lease_state leases_state(struct node *node, uint64_t unit);

/* For a moment, gaps that overlap this span go straight to the origin. */
void leases_note_unavailable(struct node *node, uint64_t unit, struct span span);
bool leases_is_unavailable(struct node *node, uint64_t unit, struct span span);

/* Until every node has heard of a change, only this edition is taken from peers; for 0, none. */
void leases_note_change(struct node *node, uint64_t unit, uint64_t edition);
bool leases_allow_edition(struct node *node, uint64_t unit, uint64_t edition);

/* Gives up the leases of fills that have ended; with `is_final`, everything. */
void leases_tidy(struct node *node, bool is_final);

/* supply.c */

struct peer_endpoint supply_describe_endpoint(struct node *node);
struct peer_endpoint supply_blocks_endpoint(struct node *node);

/* forward_out.c and forward_in.c: the two ends of a forward. */

void forward_out_consider(struct node *node, const struct store_event *eviction);

/* A file that is on its way out, or NULL. The caller releases it. */
const struct record *forward_out_find(struct node *node, const char *key, bool is_collected);
size_t forward_out_count(const struct node *node);             /* with the lock */
void forward_out_withdraw(struct node *node, const char *key); /* NULL for all */
void forward_out_end_all(struct node *node); /* on the loop, once the caller has stopped */

struct peer_endpoint forward_in_endpoint(struct node *node);

/* search.c */

/* On the node's loop: publishes a forward and pulls it. False if the store will not keep it. */
bool search_collect(struct node *node, const struct store_offer *offer,
                    const struct directory_node *sender);

void search_end_all(struct node *node); /* once no loop runs */

/* notices.c */

uint64_t notices_read_bookmark(const char *path);
void notices_bookmark(struct node *node, uint64_t serial);
void notices_obey(void *context, const struct directory_notice *notice);
struct peer_endpoint notices_endpoint(struct node *node);
