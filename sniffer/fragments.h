/* Reassembles IPv4 and IPv6 datagrams, within a budget of its own: the oldest give way. */
#pragma once

#include "base/list.h"
#include "base/table.h"
#include "sniffer/packet.h"
#include "sniffer/reassembly.h"

struct datagram_key {
    struct endpoint source, destination; /* without ports */
    uint32_t id, protocol;
};

struct fragment {
    struct datagram_key key;
    size_t offset;
    bool is_last;
    struct extent bytes;
};

struct fragments {
    struct budget budget;
    struct table table;
    struct list by_age;
    struct reassembly finished; /* the datagram that was last handed out */
    uint32_t count;             /* of all fragments so far; it wraps */
    uint32_t clock_seconds;
};

void fragments_init(struct fragments *fragments, size_t limit_bytes);
void fragments_free(struct fragments *fragments);

/* True if this completes a datagram. Its payload, in `whole`, lasts until another is completed. */
bool fragments_add(struct fragments *fragments, const struct fragment *fragment,
                   struct extent *whole);

/* Forgets datagrams that have waited too long, before their ids come round again. */
void fragments_expire(struct fragments *fragments, uint32_t clock_seconds);
