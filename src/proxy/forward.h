/* The fetch phase: asks the origin, and decides by its head what becomes of the response. */
#pragma once

#include "proxy/exchange.h"

/* Validates the exchange's stored response, if it has one. */
void forward_begin(struct exchange *exchange);

/* Sends the exchange's request with its `forwarded` fields, and makes that its fetch. */
void forward_send(struct exchange *exchange);

/* The request's fields as they go upstream. The caller frees them. */
struct fields forward_fields(const struct exchange *exchange);

/* Keeps a request's body flowing. Every phase that holds the fetch calls it. */
void forward_upload(struct exchange *exchange);
