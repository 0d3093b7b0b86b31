/* Delivery from the store: the transaction's stored response, cut to the request's conditions and
 * ranges, and read at the sink's pace. */
#pragma once

#include "proxy/module.h"
#include "proxy/sink.h"

struct delivery;

/* How the file came to be in the store. */
enum arrival { ARRIVED_EARLIER, ARRIVING_FROM_ORIGIN, ARRIVING_FROM_PEER };

/* Chooses the status, and the spans that make up the body. If this request has brought the file,
 * `claim` is the part that is on its way. */
struct delivery *delivery_plan(struct sink *sink, enum arrival arrival, struct span claim);
void delivery_close(struct delivery **pointer); /* clears *pointer, which may be NULL */

enum extent delivery_extent(const struct delivery *delivery);

/* For one with an extent. It counts as a request for the file. */
void delivery_open(struct delivery *delivery);

/* Whether any of the body is not stored yet. */
bool delivery_has_gaps(const struct delivery *delivery);

/* Starts the fills that are due, from a peer or else by `plan`. Before the head, false means that
 * there was none to start. */
bool delivery_fill(struct delivery *delivery, const struct fetch_plan *plan);

enum delivery_news {
    DELIVERY_WAITING,
    DELIVERY_READY,     /* the first byte is there; or the last one has been sent */
    DELIVERY_GAP,       /* call delivery_fill() */
    DELIVERY_UNCHECKED, /* only the last byte is left; call delivery_release() if the digest fits */
    DELIVERY_LOST,      /* the bytes will not come */
};

/* Old bytes cannot be taken back, so none is sent until the source has shown, by the first byte of
 * the first gap, that it still has the same version. */
enum delivery_news delivery_await_source(struct delivery *delivery);

/* Sets the reply's fields and its body's length, and returns its status. */
unsigned delivery_head(struct delivery *delivery, struct fields *fields, uint64_t *length);

/* Once the sink has that head. */
enum delivery_news delivery_send(struct delivery *delivery);
void delivery_release(struct delivery *delivery);
