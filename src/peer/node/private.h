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
    uint64_t synced; /* the node's purge_count when this peer was last found to be up to date */
};

/* A node that the directory has stopped listing. */
struct lost_member {
    struct list link;
    struct directory_member listing;
    int64_t lost_ms;
};

/* The last notice that a restart need not hear again. The client thread's own. */
struct bookmark {
    uint64_t saved, obeyed;
    uint64_t next, next_commits; /* waits until the index has been committed so often */
};

struct node {
    struct node_settings settings;
    struct peer_caller *caller;
    struct peer_server *server;
    struct directory_service *service;
    struct directory_client *client;
    struct pool *finders; /* for look-ups in the store, which may block */
    struct pool *waiters; /* for peers' requests that wait for the directory */
    struct pool *purger;  /* one thread, for purges that walk through the store */
    struct store_observer observer;
    _Atomic uint64_t counters[NODE_FIGURE_COUNT];
    bool has_joined;
    struct bookmark bookmark;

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
    struct list lost_members;
    bool is_recounting, has_recounted;
    size_t forward_holds; /* while there are any, and until this time, nothing is forwarded */
    int64_t forwards_held_until_ms;

    _Atomic uint64_t purge_count;      /* rises with each purge that the node hears of; never 0 */
    _Atomic int64_t isolated_until_ms; /* before which no peer counts as up to date */
    _Atomic size_t ban_count;
    pthread_mutex_t ban_lock; /* for what follows; never taken with `lock` held */
    pthread_cond_t ban_lifted;
    struct list bans;
    atomic_bool takes_bans; /* from other nodes: between joining and leaving */
    bool has_journal;
};

static inline void node_add(struct node *node, enum node_figure counter, uint64_t amount)
{
    atomic_fetch_add_explicit(&node->counters[counter], amount, memory_order_relaxed);
}

static inline void node_announce(struct node *node, enum directory_change_kind kind, uint64_t unit)
{
    directory_announce(node->client, &(struct directory_change){.kind = kind, .unit = unit});
}

static inline uint64_t node_subject(const struct node *node, const char *key)
{
    return peer_subject(node->settings.key_fingerprint(node->settings.context, key));
}

static inline enum peer_agreement node_agreement(const struct node *node,
                                                 const struct address *peer, uint64_t subject)
{
    return peer_agreement_with_receiver(
        node->settings.auth, peer_link_to(node->caller, address_format(peer).text), subject);
}

/* Unknown rules may have dropped a query, or stored what was meant for one client. */
static inline bool node_may_share(enum peer_agreement agreement, bool is_public)
{
    return agreement == PEER_AGREE || (agreement == PEER_MAY_AGREE && is_public);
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

uint64_t members_synced(struct node *node, uint64_t generation);
void members_note_sync(struct node *node, uint64_t generation, uint64_t synced);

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
size_t forward_out_count(const struct node *node); /* with the lock */
void forward_out_withdraw(struct node *node, const char *key);

/* Around a purge: withdraws every file, and takes no other until shortly after the release. */
void forward_out_hold(struct node *node);
void forward_out_release(struct node *node);

void forward_out_end_all(struct node *node); /* on the loop, once the caller has stopped */

struct peer_endpoint forward_in_endpoint(struct node *node);

/* search.c */

/* On the node's loop: publishes a forward and pulls it. False if the store will not keep it.
 * `synced` is what the sender's sync gave. */
bool search_collect(struct node *node, const struct store_offer *offer,
                    const struct directory_node *sender, uint64_t synced);

void search_end_all(struct node *node); /* once no loop runs */

/* sync.c: nothing is taken from a peer that may lack a purge which this node has heard of. */

/* Fill in the first group, and keep it until `done` runs. */
struct sync {
    struct directory_node peer;
    void (*done)(struct sync *sync); /* on any thread, perhaps before sync_start() returns */

    uint64_t synced; /* for sync_holds(); 0 if the peer is not up to date */

    struct node *node;
    struct peer_call call;
    struct address_text host;
};

void sync_start(struct node *node, struct sync *sync);

/* False once the node has heard of another purge. */
static inline bool sync_holds(const struct node *node, uint64_t synced)
{
    return synced == node->purge_count;
}

/* bans.c: purges that are being carried out here. */

struct ban {
    struct node *node;
    struct list link;
    struct job job;
    int64_t imposed_ms;
    struct directory_notice notice;
};

struct ban *bans_impose(struct node *node, enum directory_notice_kind kind, const char *text);
void bans_lift(struct ban *ban); /* frees it */

/* Carries out another node's purge, here if it may block. False if the node is not joined. */
bool bans_obey(struct node *node, const struct directory_notice *notice, bool may_block);

/* Gives the purges a moment to end. */
void bans_await(struct node *node);

void bans_open(struct node *node);
void bans_close(struct node *node); /* waits for the purge that is running, and drops the others */

/* notices.c */

uint64_t notices_read_bookmark(void);
void notices_bookmark(struct node *node, uint64_t serial);
void notices_save_bookmark(struct node *node); /* once the client has stopped */
void notices_obey(void *context, const struct directory_notice *notice);

/* purge.c */

/* Publishes what an earlier run could not, and forgets it once the directory has it. */
void purge_replay_journal(struct node *node);
void purge_trim_journal(struct node *node);

struct peer_endpoint purge_catch_up_endpoint(struct node *node);
struct peer_endpoint purge_endpoint(struct node *node);
