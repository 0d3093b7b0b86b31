/* Where a reply goes: to a client, nowhere, or into a bounded buffer. Nothing here blocks. What a
 * sink cannot take it refuses, and it wakes the transaction when there is room. */
#pragma once

#include "cache/transaction.h"

struct sink {
    const struct sink_ops *ops;
    struct transaction *transaction; /* from exchange_start() until `ended`; otherwise NULL */
    bool discards;                   /* so it has no use for a body that is not being stored */
    bool is_broken;                  /* it will take no more */
};

/* The reply's status, length and bytes so far are in the transaction's outcome. */
struct sink_ops {
    void (*begin)(struct sink *sink, const struct fields *fields);

    /* Takes back the reply, unless some of it has left. */
    bool (*retract)(struct sink *sink);

    /* Takes a short piece of a body of known length, whether or not there is room. */
    void (*queue)(struct sink *sink, const void *data, size_t bytes);

    /* Both return how much they took. If that is less than `bytes`, the next call must offer at
     * least the rest. A file that cannot be read gives -1. */
    size_t (*send)(struct sink *sink, const void *data, size_t bytes);
    ssize_t (*send_file)(struct sink *sink, int fd, uint64_t offset, size_t bytes);

    /* Returns whether nothing is pending any more. With `is_last`, the body has ended. */
    bool (*flush)(struct sink *sink, bool is_last);

    /* After each of the transaction's turns, and before it is freed. */
    void (*progress)(struct sink *sink);
    void (*ended)(struct sink *sink);

    /* Only a client's sink has these two. */

    /* Sends 1xx responses. */
    void (*interim)(struct sink *sink, const struct buffer *heads);

    /* Lends its connection to a tunnel, and hands over what it has read past the request. */
    struct connection *(*take_over)(struct sink *sink, struct buffer *unread);
};

/* `length` may be LENGTH_UNKNOWN; for HEAD it is that of the
 * body that is not sent. */
void sink_begin(struct sink *sink, unsigned status, const struct fields *fields, uint64_t length);

/* Whether the reply that has begun is followed by its body. */
bool sink_has_body(const struct sink *sink);

/* These call the operation of the same name, and keep the outcome up to date. */
bool sink_retract(struct sink *sink);
void sink_queue(struct sink *sink, const void *data, size_t bytes);
size_t sink_send(struct sink *sink, const void *data, size_t bytes);
ssize_t sink_send_file(struct sink *sink, int fd, uint64_t offset, size_t bytes);
