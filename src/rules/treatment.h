/* What lfcd and lfcsim must agree on of a request's cost, beyond its key (rules.h), its rule's word
 * on storing it (ruling.h), and admission and eviction (policies/). */
#pragma once

#include "http/freshness.h"

/* A download is cut short if its origin names the digest of a stored file and samples of it agree.
 * A file under this size comes sooner than the samples would. */
enum { DEDUPLICATION_MIN_FILE_BYTES = KiB(256) };

/* Whether the origin is asked for a range exactly as the client asked for it, and not for whole
 * blocks: so it is when the request itself shows that the reply will not be stored. */
bool refusal_precedes_fetch(enum refusal refusal);
