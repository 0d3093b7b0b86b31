/* Decides which downloads are of the same file. A *location* is one version of what one cache key
 * names: another size, content hash or, failing that, validator makes another location. Keys come
 * as hashes. Starts zeroed. */
#pragma once

#include "log/entry.h"
#include "sim/numbering.h"

struct catalogue {
    uint32_t count, version_count;
    uint64_t *sizes; /* by location; where no log gave one, as far as any range reached */
    struct version *versions;
    size_t sizes_capacity, versions_capacity;
    struct numbering index;
};

/* The location of a download; a new one is numbered `count`, which then rises. */
uint32_t catalogue_locate(struct catalogue *catalogue, uint64_t key,
                          const struct log_entry *download);

/* The same for a `plain` download, in two steps. Among a million files a look-up is one long wait
 * for memory, which the first step begins. */
struct plain_file {
    uint64_t key, size;
};

struct plain_file catalogue_expect(const struct catalogue *catalogue, uint64_t key, uint64_t size);
uint32_t catalogue_locate_plain(struct catalogue *catalogue, struct plain_file file);

/* Without a content hash, locations of equal size and likeness are taken to have equal content. */
void catalogue_set_likeness(struct catalogue *catalogue, uint32_t location, uint64_t likeness);

/* For each location, the first with the same content; NULL if no two are alike. */
uint32_t *catalogue_match_contents(const struct catalogue *catalogue);

/* For each location, the first of the versions that replace one another under its key; NULL if none
 * does. Only a validator or a hash shows that: another size alone may be a broken download. */
uint32_t *catalogue_first_versions(const struct catalogue *catalogue);

/* For each location, its key in a policy; NULL if all are plain, whose key is their number plus 1.
 */
uint64_t *catalogue_policy_keys(const struct catalogue *catalogue);

/* Returns `sizes`, for the caller to free. */
uint64_t *catalogue_close(struct catalogue *catalogue);
