/* One peer's stream of frames, written into a blob. It runs on the writer's loop. */
#pragma once

#include "peer/node/private.h"
#include "peer/rpc/frame.h"

enum pull_outcome {
    PULL_FINISHED, /* the writer has all that it claimed */
    PULL_UNWANTED, /* nobody has read along for a while */
    PULL_ABSENT,   /* the peer lacks the rest */
    PULL_FAILED,   /* `err` says why */
};

/* Fill in the first group. After `ended` it can be started again, with another peer. */
struct pull {
    struct node *node;
    struct loop *loop;
    struct file_query *query;
    uint64_t subject;
    struct blob_writer *writer;
    bool is_forward; /* keeps to the node's rate while no reader waits, and needs no reader */
    void (*ended)(struct pull *pull, enum pull_outcome outcome);

    struct directory_node peer;
    struct error err;
    struct watch watch;
    struct timer timer;
    struct peer_exchange exchange;
    struct framer framer; /* once the reply's head is past */
    struct buffer request;
    uint8_t *in; /* NULL while the pull is not running */
    size_t in_bytes;
    uint64_t bytes_received;
    unsigned attempts;
    int64_t wanted_at_ms;
};

/* `ended` may be called before this returns. */
void pull_start(struct pull *pull, const struct directory_node *peer);

/* For the writer's wake-up. */
void pull_resume(struct pull *pull);

/* Without a call of `ended`. */
void pull_stop(struct pull *pull);
