/* Eviction policies as lfcd's store and lfcsim see them. A policy chooses; its owner deletes.
 *
 * Callers serialize access. Policies do no I/O, read no clock and start no threads. */
#pragma once

#include <stdbool.h>

#include "base/buffer.h"
#include "base/error.h"

/* The default of both programs, as an option's text. */
#define POLICY_DEFAULT_THRESHOLD "64M"

/* One file. The owner embeds it, zeroed, and keeps it in place while it is resident. */
struct policy_entry {
    uint64_t key;            /* names the file across evictions and restarts; set by the owner */
    uint64_t size;           /* bytes charged; set by the functions below */
    uint32_t busy : 28;      /* readers and pins, kept by policy_hold() and policy_release() */
    uint32_t is_segment : 1; /* of a file: see eviction/segments.h */
    uint32_t resident : 1;   /* this and the rest belong to the policy */
    uint32_t speculative : 1;
    uint32_t demoted : 1;
    uint32_t slot;
    uint64_t state[5];
};

/* One request for a file. */
struct policy_access {
    double time;       /* Unix seconds */
    uint64_t client;   /* any number that tells clients apart */
    uint64_t bytes;    /* how many it asks for, or 0 for the whole file */
    uint64_t offset;   /* where they begin */
    uint64_t apart;    /* how many of them lie in further ranges */
    double bandwidth;  /* of the file's download in bytes per second, or 0 if unknown */
    bool speculative;  /* fetched ahead of demand: enters at low priority */
    bool midway;       /* under `lru`, enters at the middle of the order */
    bool joins;        /* it came while the file was being fetched for another */
    bool refill;       /* fetched because policy_set_day() asked for it: not a request */
    uint64_t next_use; /* for `belady`: the number of the file's next request, or 0 if none comes */
};

struct policy_settings {
    uint64_t capacity_bytes;
    uint64_t threshold_bytes;
    /* Called for each victim, which has already left the policy. It must not call the policy. */
    void (*evict)(void *owner, struct policy_entry *victim);
    void *owner;
};

struct policy_kind {
    const char *name;
    const char *help; /* one line */
    bool simulator_only;
    bool needs_next_use;
    bool needs_threshold;
    bool needs_close;  /* the others ignore policy_close() */
    bool needs_day;    /* the others ignore policy_set_day() */
    bool splits_files; /* see eviction/segments.h */
};

struct policy_counts {
    uint64_t evictions, evicted_bytes;
    uint64_t replace_attempts; /* admissions and growths that had to evict */
    uint64_t refusals;
};

struct policy;

/* Every policy in turn, the default first; NULL past the last. */
const struct policy_kind *policy_kind_at(size_t index);
/* Ignores case. For an unknown name, `err` suggests the nearest. */
const struct policy_kind *policy_kind_find(const char *name, struct error *err);

/* Fails for a name that lfcd cannot run, and suggests the nearest that it can. */
int policy_check_name(const char *name, struct error *err);
/* Also creates those that are for the simulator only. */
struct policy *policy_create(const char *name, const struct policy_settings *settings,
                             struct error *err);
/* Forgets the resident entries without touching their key, size or busy count, so that they can be
 * restored into another policy. */
void policy_destroy(struct policy *policy);

const char *policy_name(const struct policy *policy);
uint64_t policy_used_bytes(const struct policy *policy);
struct policy_counts policy_counts(const struct policy *policy);

/* A miss: makes room for `size` bytes and takes the entry in. A refusal evicts nothing. */
bool policy_admit(struct policy *policy, struct policy_entry *entry, uint64_t size,
                  const struct policy_access *access);

/* A request for a file that is not resident, and that the owner could not keep this time. */
void policy_miss(struct policy *policy, uint64_t key, uint64_t size,
                 const struct policy_access *access);

/* A request for a resident entry. */
void policy_hit(struct policy *policy, struct policy_entry *entry,
                const struct policy_access *access);

/* The download that began with policy_admit() or policy_hit() ended at access->time. Its
 * bandwidth can be given here, if it was not known at the start. */
void policy_close(struct policy *policy, struct policy_entry *entry,
                  const struct policy_access *access);

/* Charges a resident entry `size` bytes from now on, as a file gains or loses blocks. Growth may
 * evict others, or be refused; it does not count as a request. */
bool policy_resize_entry(struct policy *policy, struct policy_entry *entry, uint64_t size,
                         const struct policy_access *access);

/* Takes a resident entry out, for a reason of the owner's. */
void policy_remove(struct policy *policy, struct policy_entry *entry);

/* Makes a victim of a resident entry that is not held, out of its turn. */
void policy_evict(struct policy *policy, struct policy_entry *victim);

enum policy_demotion { POLICY_NEXT_VICTIM, POLICY_AFTER_DEMOTED };

/* Until its next request, a resident entry gives way before any that is not demoted. `static`,
 * which has no victims, ignores this. */
void policy_demote(struct policy *policy, struct policy_entry *entry,
                   enum policy_demotion demotion);

/* A held entry is never a victim. Holds nest, and outlast the entry's removal. */
void policy_hold(struct policy *policy, struct policy_entry *entry);
void policy_release(struct policy *policy, struct policy_entry *entry);

/* Changes the budget, and evicts at most `max_victims` so that the resident entries fit it. Returns
 * whether there are more to come. Until then the budget is what is in use. */
bool policy_approach_capacity(struct policy *policy, uint64_t capacity_bytes, size_t max_victims,
                              double now);

enum policy_verdict { POLICY_EVICT, POLICY_SKIP, POLICY_ENOUGH };

/* Makes room in a part of the cache, such as one disk: shows `judge` the victims in their order.
 * After a thousand skips, further ones are evicted too. Stops after a few thousand victims, and
 * returns their number. */
size_t policy_evict_chosen(struct policy *policy,
                           enum policy_verdict (*judge)(void *context,
                                                        const struct policy_entry *victim),
                           void *context, double now);

/* What the policy has learnt of an entry besides its recency, such as a count, for the owner to
 * save whenever the entry is requested. */
double policy_standing(const struct policy *policy, const struct policy_entry *entry);

/* Takes in an entry that an earlier policy held, without evicting. Restore from the least to the
 * most recently used, then approach the capacity. `standing` is what a policy of the same name
 * gave, or 0. */
void policy_restore(struct policy *policy, struct policy_entry *entry, uint64_t size,
                    double last_used, double standing);

/* Writes what the policy has learnt besides its entries' standings, such as the history of `auto`;
 * most append nothing. It takes steps of a few milliseconds, between which the policy may be used.
 * Begin with an empty image, and call again while it returns true. Only one may be under way. */
bool policy_save_more(struct policy *policy, struct buffer *image);

/* An intact image may be loaded into a policy of the same name, after its entries. */
void policy_load(struct policy *policy, const void *image, size_t bytes);

/* What `static` knows of a file, resident or not: its requests since the day began. */
struct policy_tally {
    uint64_t key, size, requests;
};

typedef void policy_tally_visitor(void *context, const struct policy_tally *tally);

/* Says which day it is, by any numbering that rises; call it before looking a request up. The first
 * call only names the day. On a later day `static` chooses its files, evicts the others, starts
 * counting afresh and returns true. Before it returns, `wanted` is told of each chosen file that is
 * absent, or only held as a guess, best first. It may admit an absent one, then or later, with
 * access->refill set. */
bool policy_set_day(struct policy *policy, int64_t day, double now, policy_tally_visitor *wanted,
                    void *context);

/* After a restart: name the saved day, then restore its tallies in order of first request. */
void policy_restore_tally(struct policy *policy, const struct policy_tally *tally);
