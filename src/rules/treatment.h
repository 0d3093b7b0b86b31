/* What a request costs, as far as its URL decides it. lfcd and lfcsim both ask here, so that a
 * prediction and the cache cannot disagree. policies/ has the rest: admission and eviction. */
#pragma once

#include "http/freshness.h"
#include "rules/rules.h"

/* A download is cut short if its origin names the digest of a stored file and samples of it agree.
 * A file under this size comes sooner than the samples would. */
enum { DEDUPLICATION_MIN_FILE_BYTES = KiB(256) };

struct treatment {
    const struct rule *rule; /* or NULL */
    char *key;               /* the caller frees it */
    enum refusal refusal;    /* REFUSAL_NONE, unless the URL alone rules storing out */
};

struct treatment treatment_of(const struct rules *rules, const struct url *url);

/* Whether the origin is asked for a range exactly as the client asked for it, and not for whole
 * blocks: so it is when the request itself shows that the reply will not be stored. */
bool refusal_precedes_fetch(enum refusal refusal);
