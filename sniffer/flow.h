/* One TCP connection or UDP conversation. There may be millions, so every byte here counts: what
 * only some flows need hangs from a pointer. */
#pragma once

#include "base/list.h"
#include "base/table.h"
#include "sniffer/backlog.h"

enum side { CLIENT, SERVER };

/* One direction of a TCP connection. */
struct stream {
    struct backlog *backlog;
    uint32_t start;    /* the sequence number of the first byte */
    uint32_t next;     /* that of the first byte not yet delivered */
    uint32_t sent;     /* how far an acknowledgment or the FIN shows the sender to have got */
    uint8_t strays;    /* segments in a row that were far outside the window */
    bool anchored : 1; /* the three numbers are set */
    bool has_syn : 1, has_fin : 1, had_hole : 1;
    bool moved : 1; /* something has been delivered */
    bool ended : 1; /* everything has */
};

/* The lower endpoint comes first, so that both directions have one key. An "end" is an index into
 * `ends`. Unlike a side, it stays the same when the guess about who is the client changes. */
struct flow_key {
    struct endpoint ends[2];
    uint16_t transport;
};

struct flow {
    struct table_link link;
    struct list idle_link;
    struct tracker *tracker;
    struct flow_key key;
    uint8_t client_end;
    bool roles_known : 1; /* `client_end` is more than a guess from the ports */
    bool reset : 1;
    bool closed : 1;          /* reported, and kept only to absorb late packets */
    uint32_t active_seconds;  /* by the tracker's clock */
    uint32_t excused_ack;     /* the server's data does not wait for the client's up to here */
    int64_t last_us;          /* when it last carried data */
    struct stream streams[2]; /* by the end that sends */

    const struct protocol *protocol; /* NULL until one is recognized */
    void *state;                     /* the protocol's */
    struct tally *tally;             /* traffic that is known only by its size */
};

static inline unsigned flow_end(const struct flow *flow, enum side side)
{
    return flow->client_end ^ (unsigned)side;
}

static inline enum side flow_side(const struct flow *flow, unsigned end)
{
    return end == flow->client_end ? CLIENT : SERVER;
}

static inline const struct endpoint *flow_endpoint(const struct flow *flow, enum side side)
{
    return &flow->key.ends[flow_end(flow, side)];
}

/* Records that `end` plays `side`. */
static inline void flow_set_role(struct flow *flow, unsigned end, enum side side)
{
    flow->client_end = (uint8_t)(end ^ (unsigned)side);
    flow->roles_known = true;
}
