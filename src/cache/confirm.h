/* Under a rule with `confirm`, the origin must accept the client's own URL before a hit, by sending
 * its first byte. */
#pragma once

#include "cache/transaction.h"
#include "upstream/fetch.h"

/* Turns the plan for the client's request into that question. */
void confirm_prepare(const struct transaction *transaction, struct fetch_plan *plan);

enum confirmation { CONFIRMATION_GIVEN, CONFIRMATION_OTHER_FILE, CONFIRMATION_REFUSED };

/* Of a fetch that has its head. Unless it is given, the outcome is no longer that of a hit. */
enum confirmation confirm_judge(struct transaction *transaction, const struct fetch *fetch);
