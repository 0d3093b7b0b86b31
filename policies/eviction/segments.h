/* A large file that is read by ranges, as a set of segments that the policy weighs and evicts one
 * by one. The owner keeps the bytes. It says which are requested and how many each segment has, and
 * its `evict` callback is given segments as well as files: see segment_of().
 *
 * Such a file has no entry of its own in the policy. */
#pragma once

#include "base/list.h"
#include "policies/policy.h"

#define SEGMENT_BYTES MiB(16)

struct segment {
    struct policy_entry entry;
    struct segments *file;
    uint64_t number;
};

/* Keeps the segments that overlap a range from eviction, including those that come later. */
struct segment_hold {
    struct list link;
    uint64_t start, end;
};

/* The owner embeds it, and keeps it in place. */
struct segments {
    uint64_t key, length;
    uint64_t bytes;         /* charged, in all */
    struct segment **items; /* the resident ones, in order */
    size_t count, capacity;
    struct list holds;
};

/* Whether a file of this length should be split for this request, and then stay so. */
bool segments_are_wanted(const struct policy *policy, uint64_t length,
                         const struct policy_access *access);

void segments_init(struct segments *file, uint64_t key, uint64_t length);

/* Takes every segment out of the policy, unless that is NULL, and frees them. Its holds are
 * unlinked. */
void segments_free(struct policy *policy, struct segments *file);

/* Takes in a segment that is stored already, without evicting. Unless the policy remembers the
 * segment, it has the `standing` of its file. */
void segments_restore(struct policy *policy, struct segments *file, uint64_t number, uint64_t bytes,
                      double standing);

/* The highest of its segments' standings, for the file's row. */
double segments_standing(const struct policy *policy, const struct segments *file);

/* The one of lowest standing that is not held, or NULL; and the bytes of all that are not. */
struct segment *segments_coldest(const struct policy *policy, const struct segments *file);
uint64_t segments_idle_bytes(const struct segments *file);

/* Counts a request for `present_bytes` of what one segment has. */
void segments_hit(struct policy *policy, struct segments *file, uint64_t number,
                  uint64_t present_bytes, const struct policy_access *access);

/* Counts a request for bytes from `start` up to `end`, within one segment, that are absent, and
 * asks that they be kept. A refusal evicts nothing. */
bool segments_admit(struct policy *policy, struct segments *file, uint64_t start, uint64_t end,
                    const struct policy_access *access);

/* What a segment is charged; 0 if it is not resident. */
uint64_t segments_charge(const struct segments *file, uint64_t number);

/* Lowers that charge. At 0 the segment goes. */
void segments_shrink(struct policy *policy, struct segments *file, uint64_t number, uint64_t bytes);

void segments_hold(struct policy *policy, struct segments *file, struct segment_hold *hold);
void segments_release(struct policy *policy, struct segments *file, struct segment_hold *hold);

/* Where the first resident segment from `number` on is among the items; `count` if there is none.
 */
size_t segments_position(const struct segments *file, uint64_t number);

/* For the `evict` callback: the segment that a victim is, or NULL for a file. The owner then calls
 * segment_free(). */
static inline struct segment *segment_of(const struct policy_entry *entry)
{
    return entry->is_segment ? container_of(entry, struct segment, entry) : NULL;
}

void segment_free(struct segment *segment);
