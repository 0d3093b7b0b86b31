/* What the lfcd of a configuration makes of a logged download before it looks in its store. */
#pragma once

#include "config/config.h"
#include "log/entry.h"

struct keying {
    uint64_t key;            /* its cache key, as policy_key_of() hashes that */
    const struct rule *rule; /* or NULL */
    const char *validator;   /* the download's, if it tells versions apart under that rule */
    enum refusal refusal;    /* why it is not stored, whatever its size */
    uint64_t likeness;       /* what mirrors and signed URLs of one file have in common, or 0 */
    bool names_digest;       /* by which lfcd knows a file that it has under another key */
};

struct keyer;

/* The caller frees it with free(). */
struct keyer *keyer_create(const struct config *config);
struct keying keyer_judge(struct keyer *keyer, const struct log_entry *download);
