/* What an eviction policy implements. A new one takes a file, a row in registry.c and a line in
 * local.mk.
 *
 * The front, policy.c, keeps the budget, the holds, and the speculative and demoted entries.
 * Between `hold` and `release` a policy hears nothing of an entry and must not offer it as a
 * victim; only then does an entry's size change. */
#pragma once

#include "base/cursor.h"
#include "policies/eviction/demoted.h"
#include "policies/eviction/guesses.h"
#include "policies/policy.h"

/* The first member of every policy's own structure. */
struct policy {
    const struct policy_ops *ops;
    struct policy_settings settings;
    struct policy_counts counts;
    uint64_t used_bytes, held_bytes;
    uint64_t tick; /* rises with each request: the order of recency */
    struct guesses guesses;
    struct demoted demoted;
};

/* A call for room: by a newcomer, by a resident entry that grows, or by a smaller budget. */
struct demand {
    const struct policy_entry *entry; /* NULL for a smaller budget */
    const struct policy_access *access;
    uint64_t size;          /* what the entry is to be charged */
    uint64_t extra_bytes;   /* how much of that is new */
    uint64_t missing_bytes; /* how much of that is not free, before any eviction */
};

struct policy_ops {
    struct policy_kind kind;
    size_t bytes; /* of the policy's structure, which starts zeroed */

    /* `standing` is 0 for a newcomer. */
    void (*insert)(struct policy *, struct policy_entry *, const struct policy_access *,
                   double standing);
    void (*remove)(struct policy *, struct policy_entry *);
    /* The next entry to give way, which is then removed. NULL only if none may. */
    struct policy_entry *(*victim)(struct policy *, const struct demand *);

    /* The rest are optional. */
    void (*init)(struct policy *);
    void (*destroy)(struct policy *);
    void (*hit)(struct policy *, struct policy_entry *, const struct policy_access *);
    void (*close)(struct policy *, struct policy_entry *, const struct policy_access *);
    /* A request for a file that the policy does not have, before it is accepted or refused. */
    void (*miss)(struct policy *, uint64_t key, uint64_t size, const struct policy_access *);
    /* Asked once the front knows that the idle entries could make room. */
    bool (*accepts)(struct policy *, const struct demand *);
    void (*hold)(struct policy *, struct policy_entry *);
    void (*release)(struct policy *, struct policy_entry *);
    double (*standing)(const struct policy *, const struct policy_entry *);
    bool (*save)(struct policy *, struct buffer *image); /* as policy_save_more() */
    void (*load)(struct policy *, struct cursor *image);
    /* For the operations that a family of policies shares: the lowest goes first. */
    double (*rank)(const struct policy *, const struct policy_entry *);
};

const struct policy_ops *policy_ops_find(const char *name, struct error *err);

/* Defines `name`(), which views an entry's `state` as a `type`. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `type` is part of a declaration */
#define POLICY_ENTRY_STATE(name, type)                                                             \
    _Static_assert(sizeof(type) <= sizeof((struct policy_entry){0}.state), "state is too large");  \
    static inline type *name(const struct policy_entry *entry)                                     \
    {                                                                                              \
        return (type *)entry->state;                                                               \
    }
/* NOLINTEND(bugprone-macro-parentheses) */
