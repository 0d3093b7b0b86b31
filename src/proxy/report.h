/* Counting and logging clients' requests. */
#pragma once

#include "cache/transaction.h"

/* The request's URL as the log has it. */
void report_add_url(struct buffer *out, const struct transaction *transaction);

/* Brings the counters up to what a client has been sent, so that a long transfer shows in them. */
void report_bytes(struct transaction *transaction);

/* For a request that has ended. */
void report_request(struct transaction *transaction);

/* The part of that which also applies to an internal request. */
void report_usage(const struct transaction *transaction);
