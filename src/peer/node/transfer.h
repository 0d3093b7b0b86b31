/* What nodes say to each other about files. */
#pragma once

#include "peer/rpc/wire.h"
#include "policies/placement/placement.h"
#include "store/store.h"

#define DESCRIBE_PATH "/describe"
#define BLOCKS_PATH "/blocks"
#define OFFER_PATH "/offer"
#define CATCH_UP_PATH "/catch-up"
#define PURGE_PATH "/purge"

enum {
    PEER_MAX_MESSAGE_BYTES = 256 * 1024,
    PEER_STATUS_OK = 200,
    PEER_STATUS_PENDING = 202, /* the node awaits the file's head from its origin */
    PEER_STATUS_ABSENT = 404,
};

/* Tells one version of a file from another; never 0. Without a validator, only copies of one
 * download have the same. */
uint64_t peer_edition(const struct record *record);

/* A request to DESCRIBE_PATH or to BLOCKS_PATH. */
struct file_query {
    struct buffer key, variant;
    bool takes_any_variant;
    bool may_wait; /* for the node's own fill, because the directory named it as the filler */

    /* For blocks. */
    uint64_t edition, length, start, end;
    uint64_t pulse_ms; /* the longest that the supplier may stay silent */
};

/* A name as a peer has it. */
struct description {
    struct buffer key, variant, version, meta; /* an empty version is none */
    uint64_t length;
    bool is_public;
};

/* A request to OFFER_PATH. */
struct proposal {
    struct address sender;
    uint64_t generation;
    struct placement_status status;
    struct placement_offer offer;
    struct description file;
};

struct proposal_reply {
    struct placement_status status;
    bool is_taken;
    bool collects;  /* it did not have the file already */
    bool has_ceded; /* offer.replaced_key */
};

/* Read into zeroed structures, and free them whether or not that succeeds. */
void wire_file_query(struct wire *wire, struct file_query *query);
void wire_description(struct wire *wire, struct description *description);
void wire_proposal(struct wire *wire, struct proposal *proposal);
void wire_proposal_reply(struct wire *wire, struct proposal_reply *reply);
void file_query_free(struct file_query *query);
void description_free(struct description *description);

struct description description_of(const struct record *record);

/* An offer of all of the file, with no access, that points into the description. */
struct store_offer description_offer(const struct description *description);
uint64_t description_edition(const struct description *description);
