/* Suggests rules for locations that keep serving equal content. It only advises: whom to trust is
 * for the operator to say. Callers serialize access. */
#pragma once

#include "rules/rules.h"

enum { ADVICE_DIGEST_BYTES = 32 };

struct advice {
    char *name;           /* of the rule */
    char *text;           /* ready for a rule file, with the evidence in a comment */
    uint64_t files;       /* that were fetched under several of its URLs */
    uint64_t saved_bytes; /* that it would have kept from being fetched again */
};

struct advisor;

/* It remembers the latest `max_files` that it is told of, at about 200 bytes and the URL each. */
struct advisor *advisor_create(size_t max_files);
void advisor_free(struct advisor *advisor); /* takes NULL */

/* A file that anybody may fetch was fetched from `url`. `sha256` is NULL unless it was computed
 * from the whole file. Tell of unique files too: they are the evidence against a rule. Telling of
 * one again only adds its digest. */
void advisor_note(struct advisor *advisor, const struct url *url, uint64_t size,
                  const uint8_t *sha256);

/* At most 20 rules for URLs that none of `rules` applies to, in the order for a rule file. None
 * would have confused two of the files remembered. Takes O(n log n) in those. */
struct advice *advisor_advise(const struct advisor *advisor, const struct rules *rules,
                              size_t *count);
void advice_free(struct advice *advice, size_t count);
