/* One lfcd as a member of a cluster. It tells the directory what its store holds, supplies its
 * peers, forwards evictions, and perhaps hosts the directory. search.h gets files from peers.
 *
 * Any thread may call, and nothing here waits for the network unless it says so. */
#pragma once

#include <stdatomic.h>

#include "peer/directory/client.h"
#include "policies/placement/placement.h"
#include "store/store.h"

/* Counters, and then gauges. */
#define NODE_FIGURES(X)                                                                            \
    X(NODE_HITS, "peer_hits", "Misses here that a peer had the file for.")                         \
    X(NODE_MISSES, "peer_misses", "Misses here that no peer had the file for.")                    \
    X(NODE_FAILURES, "peer_failures", "Times that a peer was dead, stalled or sent bad bytes.")    \
    X(NODE_BYTES_SENT, "bytes_to_peers", "Body bytes sent to peers, forwards included.")           \
    X(NODE_FORWARDS_SENT, "forwards_sent", "Evicted files that a peer took.")                      \
    X(NODE_FORWARDS_RECEIVED, "forwards_received", "Evicted files taken from peers.")              \
    X(NODE_FORWARDS_FAILED, "forwards_failed", "Files worth forwarding that no peer took.")        \
    X(NODE_BYTES_FORWARDED, "bytes_of_forwards", "Body bytes of forwards received.")               \
    X(NODE_DIRECTORY_MESSAGES, "directory_messages", "Requests sent to the directory.")            \
    X(NODE_DIRECTORY_FAILURES, "directory_failures", "Those of them that failed or timed out.")    \
    X(NODE_REFUSALS, "peer_messages_refused", "Forged, replayed or mismatched requests.")          \
    X(NODE_PEERS, "peers", "Other nodes of the cluster.")                                          \
    X(NODE_DIRECTORY_UP, "directory_up", "1 while the directory is in use, and otherwise 0.")      \
    X(NODE_FORWARDS_ACTIVE, "forwards_active", "Evicted files on their way from or to this node.")

enum node_figure {
#define X(constant, name, help) constant,
    NODE_FIGURES(X)
#undef X
        NODE_FIGURE_COUNT,
    NODE_FIRST_GAUGE = NODE_PEERS,
};

/* What it points to must outlive the node. */
struct node_settings {
    const char *name;
    int listener; /* the node takes it over */
    struct address address;
    struct peer_auth *auth;

    char *const *directories; /* HOST:PORT */
    size_t directory_count;
    const char *directory_store; /* NULL unless this node hosts the directory */

    struct store *store;
    const struct placement_kind *placement;
    uint64_t forward_bytes_per_second;
    int64_t directory_patience_ms, peer_patience_ms, silence_ms, fill_grace_ms;

    _Atomic uint64_t *bytes_from_peers; /* counts what was fetched for clients */
    /* Carries out another node's purge. May block. */
    void (*purge)(void *context, enum directory_notice_kind kind, const char *text);
    /* Whether that purge would remove this key. Must not block. */
    bool (*purge_covers)(void *context, enum directory_notice_kind kind, const char *text,
                         const char *key);
    /* rules_fingerprint_of_key(), under the current rules. */
    uint64_t (*key_fingerprint)(void *context, const char *key);
    void *context;
};

struct ban;
struct node;

struct node *node_start(const struct node_settings *settings, struct error *err);

/* `purge` is called only between these two. Leaving waits briefly for the directory. */
void node_join(struct node *node);
void node_leave(struct node *node);

/* Blocks. Leaves, and lets another process have the peer port, the directory's store and the node's
 * files. Transfers that are under way go on. */
void node_hand_over(struct node *node);
int node_take_back(struct node *node, struct error *err);

/* Whether a peer is still reading a file from here. */
bool node_is_supplying(struct node *node);

/* Frees the node. The loops that have searched must have stopped, but still exist. */
void node_stop(struct node *node);

/* The file at this key has changed at its origin: other nodes drop their copies, unless they are of
 * the same version as `successor`, which may be NULL. */
void node_tell_changed(struct node *node, const char *key, const struct record *successor);

/* The file may have changed. Other nodes are told only if one of them holds it. */
void node_invalidate(struct node *node, const char *key);

/* store_find(), for whatever is to be served: it never gives a file that the cluster has purged. */
enum store_answer node_find_stored(struct node *node, const struct store_query *query,
                                   const struct record **found);

struct node_purge_result {
    size_t nodes_purged, nodes_pending; /* the latter purge when they are next in touch */
    bool is_queued; /* the directory cannot be reached, and will be told later */
};

/* A purge of every node. The caller removes this node's own files between the two calls; the second
 * waits for the other nodes. */
struct ban *node_purge_begin(struct node *node, enum directory_notice_kind kind, const char *text,
                             struct error *err);
struct node_purge_result node_purge_finish(struct node *node, struct ban *ban);

void node_measure(struct node *node, uint64_t values[NODE_FIGURE_COUNT]);

/* Adds the members of a JSON object: this node, its directory and its peers. */
void node_report(struct node *node, struct buffer *json);
