/* What a protocol implements, and what it may use. To add one, write a file in protocols/ that
 * defines `const struct protocol NAME_protocol`, and give it a row in protocols/list.h.
 *
 * Everything that a protocol keeps between calls comes from flow_budget(), and is bounded. */
#pragma once

#include "sniffer/flow.h"
#include "sniffer/transfer.h"

/* The next bytes of a TCP stream, or one datagram. */
struct chunk {
    const uint8_t *data; /* NULL for a hole: bytes that were sent but not captured */
    size_t length;
    int64_t time_us;
    uint32_t seq; /* of the first byte */
    uint32_t ack; /* how far the sender had received the other stream */
};

static inline void chunk_skip(struct chunk *chunk, size_t bytes)
{
    if (chunk->data)
        chunk->data += bytes;
    chunk->length -= bytes;
    chunk->seq += (uint32_t)bytes;
}

/* Splits off up to `most` bytes. */
static inline struct chunk chunk_take(struct chunk *chunk, uint64_t most)
{
    struct chunk front = *chunk;

    front.length = MIN(chunk->length, most);
    chunk_skip(chunk, front.length);
    return front;
}

enum verdict {
    NOT_MINE,
    TOO_SHORT, /* ask again with more bytes after these */
    MINE,
    MINE_FROM_CLIENT, /* and only a client would send this */
    MINE_FROM_SERVER,
};

struct sample {
    const struct flow_key *key;
    const uint8_t *data;
    size_t length;     /* at least 1 */
    uint64_t position; /* how much the sender has sent before it, unrecognized */
};

/* `match` if the sample begins with `text`. */
enum verdict sample_starts(const struct sample *sample, const char *text, enum verdict match);

struct protocol {
    const char *name;
    uint8_t transport;
    size_t state_bytes; /* flow->state starts as this many zeros */
    bool is_opaque;     /* the whole flow is logged as one transfer, under flow_set_name() */
    bool is_dialogue;   /* the two take turns, and may make appointments */

    /* Sees each segment until some protocol claims the flow, so it must be quick to say no. */
    enum verdict (*recognize)(const struct sample *sample);

    /* Consumes the chunk. Returning false closes the protocol, and offers what is left of the chunk
     * and of the flow to all protocols anew. */
    bool (*receive)(struct flow *flow, enum side sender, struct chunk *chunk);

    /* Optional: the sender has closed its stream in good order. */
    void (*end)(struct flow *flow, enum side sender);

    /* Finishes open transfers and frees what the state points to. */
    void (*close)(struct flow *flow);
};

struct budget *flow_budget(const struct flow *flow);

/* Keeps a silent flow from being forgotten as idle. */
void flow_keep_alive(struct flow *flow);

/* Names the server, for traffic that is logged by size. An empty name is none. */
void flow_set_name(struct flow *flow, const char *name);

/* A TCP connection that a protocol has heard announced, and that is its own whatever it carries. */
struct appointment {
    struct table_link link;
    struct endpoint listener, caller; /* the caller's port is 0 */
    const struct protocol *protocol;
    /* Runs with the new flow's state zeroed, after the appointment has been withdrawn. */
    void (*keep)(struct appointment *appointment, struct flow *flow);
    void *context;
    bool is_pending;
};

/* The caller owns the appointment, and cancels it before freeing it. */
void appointment_make(const struct flow *announcer, struct appointment *appointment);
void appointment_cancel(const struct flow *any, struct appointment *appointment);
