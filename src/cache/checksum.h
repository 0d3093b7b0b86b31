/* Checks a complete, stored file against the digest that a rule finds in its URL or that a module
 * knows. A file that passes is marked so in its stored head, and one that fails is forgotten. */
#pragma once

#include "cache/transaction.h"

/* Whether the transaction's stored file is complete and still to be checked. */
bool checksum_is_due(const struct transaction *transaction);

/* The check leads the key's collapsed requests, so that they can wait for it. Does nothing if those
 * have a leader. */
void checksum_start(const struct transaction *transaction);

/* A check that one transaction waits for. */
struct checksum;

enum checksum_verdict { CHECKSUM_PENDING, CHECKSUM_MATCHES, CHECKSUM_FAILS };

/* For a file whose last byte has arrived. While it is pending, call again when woken, with the same
 * pointer, which is NULL at first. */
enum checksum_verdict checksum_await(struct transaction *transaction, struct checksum **pending,
                                     struct error *err);
void checksum_cancel(struct checksum **pending); /* clears the pointer, which may be NULL */
