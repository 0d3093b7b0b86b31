/* A node's side of the directory. A thread of its own joins, sends heartbeats, and delivers
 * announcements and notices in order. No function here waits for the network but those that say so.
 *
 * The client uses one directory until that fails, and then the next. After a failure every question
 * fails at once, until a heartbeat has come back as promptly as a question must.
 *
 * A heartbeat that leaves no notice to hear is good for a little longer than the time to the next.
 * A node with no such heartbeat, because it has just started or was frozen, is "behind": it may
 * have missed a purge. One that finds every directory out of reach is not, since it must work
 * alone. */
#pragma once

#include "peer/directory/messages.h"
#include "peer/rpc/call.h"

struct directory_client;

/* Called on the client's thread, which holds no lock. */
struct directory_owner {
    /* Describes the node for a heartbeat. */
    void (*describe)(void *context, struct directory_standing *standing, uint64_t *epoch);
    /* The node has a new generation: it must announce all that it holds. */
    void (*joined)(void *context, struct directory_client *client);
    /* After each heartbeat. `reply` lists the members, this node too, only now and then. */
    void (*heard)(void *context, const struct directory_reply *reply);
    /* Another node's notice. */
    void (*notified)(void *context, const struct directory_notice *notice);
    void *context;
};

struct directory_client_settings {
    struct peer_caller *caller;
    char *const *hosts; /* HOST:PORT of each directory; they must outlive the client */
    size_t host_count;
    const char *name;
    struct address address; /* of this node's peer port */
    int64_t patience_ms;    /* the longest that a question takes */
    uint64_t notice_serial; /* of the last notice that an earlier run saw, or 0 */
    bool is_host;           /* of a directory, for which other nodes may have kept notices */
    struct directory_owner owner;
};

struct directory_client *directory_client_create(const struct directory_client_settings *settings);
void directory_client_start(struct directory_client *client);

/* Leaves the cluster, waiting briefly for that. It may be started again, or freed once the
 * caller has stopped. */
void directory_client_stop(struct directory_client *client);
void directory_client_free(struct directory_client *client);

/* A fill stays the node's, from DIRECTORY_FILLING or a granted lease, until it announces the unit
 * as gained or abandoned. */
void directory_announce(struct directory_client *client, const struct directory_change *change);

/* Queues a notice for every other node. False if it is too long, or too many are waiting. */
bool directory_publish(struct directory_client *client, enum directory_notice_kind kind,
                       const char *text);

/* Waits until the node's notices have been delivered, and it has acted on all that the directory
 * had when this was called. False if the directory cannot be reached, or time runs out. */
bool directory_catch_up(struct directory_client *client, int64_t patience_ms);

bool directory_has_unsent_purges(struct directory_client *client);

/* Takes no lock. */
bool directory_is_behind(struct directory_client *client);

/* Waits until the node is not behind, or the directory has been silent for `patience_ms`. */
void directory_await_notices(struct directory_client *client);

/* How long after a notice was published every node has heard it, is behind, or works alone. */
int64_t directory_notice_delay_ms(struct directory_client *client);

/* Zero it and fill in the first group; keep it until `done` runs. */
struct directory_question {
    enum directory_verb verb; /* DIRECTORY_LOOK_UP or DIRECTORY_TAKE_VICTIM */
    uint64_t unit;
    enum directory_intent intent;
    void (*done)(struct directory_question *question); /* on the peer caller's thread */

    bool answered;
    struct directory_answer answer;
    struct directory_victim victim;

    struct directory_client *client;
    struct peer_call call;
    uint64_t era;
};

bool directory_is_usable(struct directory_client *client);

/* False, with no call of `done`, while no directory is usable. */
bool directory_ask(struct directory_client *client, struct directory_question *question);

struct directory_health {
    const char *host;
    uint64_t generation;
    bool reachable, usable;
    struct error trouble; /* unless usable */
    size_t backlog;       /* announcements and notices not yet delivered */
    uint64_t messages, failures;
};

void directory_client_health(struct directory_client *client, struct directory_health *health);
