/* What nodes and the directory talk about.
 *
 * A unit is a whole file, named by a hash of its cache key. A node that joins is given a random
 * generation, and its holdings are listed under that. When the directory no longer knows the
 * generation (the node was silent, or the state was lost), those holdings are void: the node joins
 * again and announces everything. */
#pragma once

#include "base/address.h"

enum {
    DIRECTORY_MAX_HOLDERS = 10, /* in one answer */
    DIRECTORY_MAX_MEMBERS = 4096,
    DIRECTORY_NAME_BYTES = 128,
    DIRECTORY_NOTICE_BYTES = 8192,
    DIRECTORY_FILL_LEASE_MS = 30000,
};

/* Generations are even. With this bit, one names its node as the holder of only part of a unit. A
 * part is worth asking for, but is no copy: it neither saves a singlet nor is a victim. */
#define DIRECTORY_PART UINT64_C(1)

struct directory_node {
    uint64_t generation; /* 0 for no node */
    struct address address;
};

/* What a node says of itself in each heartbeat. */
struct directory_standing {
    uint64_t capacity_bytes, stored_bytes, objects;
    uint64_t utilization; /* for `lac` */
};

struct directory_member {
    struct directory_node node;
    char name[DIRECTORY_NAME_BYTES];
    struct directory_standing standing;
};

enum directory_change_kind {
    DIRECTORY_GAINED, /* also ends the node's fill */
    DIRECTORY_DROPPED,
    DIRECTORY_FILLING, /* renews the node's lease, or takes one that is free */
    DIRECTORY_ABANDONED,
};

struct directory_change {
    enum directory_change_kind kind;
    uint64_t unit, size;
    uint64_t holder; /* a generation; in a message, 0 is the sender. Perhaps with DIRECTORY_PART */
};

enum directory_intent {
    DIRECTORY_PEEK,
    DIRECTORY_LEASE,   /* the fill is mine if no other node holds or fills the unit */
    DIRECTORY_INSIST,  /* its holders failed me: the fill is mine if no other node fills it */
    DIRECTORY_RELEASE, /* drop my copy first; with no holder left, it was a singlet */
};

/* The node that asked is never among those named or counted. */
struct directory_answer {
    uint64_t size;          /* as last announced; 0 without holders */
    uint64_t total_holders; /* of the whole unit; with none, `holders` have parts of it */
    size_t holder_count;
    struct directory_node holders[DIRECTORY_MAX_HOLDERS]; /* shuffled */
    struct directory_node filler;
    bool is_leased;
};

/* The copy that RobinHood replaces. There is none if holder.generation is 0. */
struct directory_victim {
    uint64_t unit, size;
    struct directory_node holder;
};

enum directory_notice_kind {
    DIRECTORY_CHANGED, /* the text is the new edition in 16 hex digits, and then the key */
    DIRECTORY_PURGE_KEY,
    DIRECTORY_PURGE_PREFIX,
    DIRECTORY_PURGE_RULE,
};

struct directory_notice {
    uint64_t serial; /* rises with time, also across a loss of the directory's state */
    uint64_t author; /* tells a node its own notices */
    enum directory_notice_kind kind;
    char text[DIRECTORY_NOTICE_BYTES];
};
