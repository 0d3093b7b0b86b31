/* Who has used what in this run. Callers serialize access. */
#pragma once

#include "stats/ranking.h"

#define USAGE_OWN_CLIENT "lfcd" /* for what lfcd fetches by itself */

enum { USAGE_MAX_CLIENTS = 1 << 16 };

enum usage_kind { USAGE_BY_SERVICE, USAGE_BY_CLIENT, USAGE_BY_SUBNET, USAGE_KINDS };

struct usage {
    struct ranking by[USAGE_KINDS];
};

void usage_init(struct usage *usage);
void usage_free(struct usage *usage);

/* Adds traffic by clients' addresses, also to their subnets. */
void usage_add_clients(struct usage *usage, const struct ranking *clients);

/* An object a line, the most traffic first. */
void usage_write(const struct usage *usage, enum usage_kind kind, struct buffer *out);
