/* Delivery from the store: the exchange's stored response, cut to the request's conditions and
 * ranges. It reads at the client's pace, and starts a fill for each gap that it comes to. */
#pragma once

#include "proxy/exchange.h"

void deliver_begin(struct exchange *exchange);

/* For the request that published the response, before deliver_begin(): its fill has `claim`. */
void delivery_open_published(struct exchange *exchange, struct span claim);

void delivery_close(struct delivery **pointer); /* clears *pointer, which may be NULL */
