/* One body on its way: counted and hashed as it passes, and never stored. */
#pragma once

#include "log/transfer.h"
#include "sniffer/flow.h"
#include "sniffer/hasher.h"

/* A stated size beyond this is taken for damage. */
#define LARGEST_FILE_BYTES ((uint64_t)1 << 48)

/* Texts are cut here, so that a line of the log stays within what its readers take. */
enum { LONGEST_URL = 8192, LONGEST_RANGES = 8192, LONGEST_TEXT = 256 };

struct chunk;

struct transfer {
    /* The protocol fills in what it learns; its texts go through transfer_set_text(). Times,
     * addresses and the hash are filled in when the transfer is logged. */
    struct transfer_record record;
    char *ranges; /* the Range field that a multipart body answers, from the budget; or NULL */
    struct endpoint client, server;
    bool is_between_peers; /* the server is somebody's own machine too */
    bool is_hashed;        /* the protocol sets this before the first byte */
    int64_t start_us, end_us;
    struct digest digest;
    struct recorder *recorder;
    struct list link;
};

/* Begins a transfer between the flow's ends. It may outlive the flow. */
struct transfer *transfer_begin(const struct flow *flow, const char *protocol, int64_t start_us);

/* Sets the record's `method`, `url`, `validator` or `encoding` to a copy of `text`, or to NULL. */
void transfer_set_text(struct transfer *transfer, const char **member, const char *text);

/* Takes note that the whole file has `size` bytes. */
void transfer_set_size(struct transfer *transfer, uint64_t size);

/* Counts the next bytes of the body, or a hole in it. */
void transfer_add(struct transfer *transfer, const struct chunk *chunk);

/* Takes back bytes that have turned out to be framing. */
void transfer_discount(struct transfer *transfer, uint64_t bytes);

/* Gives the transfer up to its recorder. It is complete if it `reached_end` without a hole. */
void transfer_finish(struct transfer *transfer, bool reached_end);

void transfer_free(struct transfer *transfer);

/* Cuts a URL without userinfo, or a server name, down to its host. */
const char *url_cut_to_host(char *url);
