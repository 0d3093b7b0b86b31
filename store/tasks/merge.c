/* Complete blobs with equal bytes become one.
 *
 * Each has a fingerprint in the index, a hash of its block checksums, so that finding a candidate
 * reads no file. Anyone could forge that hash, so the two files are then compared byte by byte,
 * which proves more than SHA-256 would and costs less. */
#include "base/alloc.h"
#include "store/tasks/tasks.h"

enum { MERGES_PER_COMMIT = 64 };

static bool have_equal_bytes(struct blob *a, struct blob *b)
{
    char *left = xmalloc(STORE_BLOCK_BYTES), *right = xmalloc(STORE_BLOCK_BYTES);
    bool are_equal = a->length == b->length;

    for (uint64_t block = 0; are_equal && block < blocks_in(a->length); block++) {
        size_t bytes = check_and_copy(a, block, left);

        are_equal = bytes && !a->store->is_interrupted &&
                    check_and_copy(b, block, right) == bytes && memcmp(left, right, bytes) == 0;
    }
    free(left);
    free(right);
    return are_equal;
}

/* Under the store lock. A file that was fetched ahead stays apart until its fate is known. */
static bool may_merge(const struct blob *keeper, const struct blob *copy)
{
    return !copy->store->is_handed_over && copy->entry && entry_is_whole(copy->entry) &&
           catalog_has_room(keeper, catalog_name_count(copy->entry)) &&
           !copy->entry->is_speculative && !keeper->entry->is_speculative;
}

/* Under the store lock. The copy's file stays while its blob is held. */
static void absorb(struct blob *keeper, struct blob *copy)
{
    struct store *store = keeper->store;
    struct policy_access access = copy->access;

    access.time = copy->entry->last_used;
    keeper->is_shared = true;
    charge_join(store, keeper->entry);
    keeper->is_public = keeper->is_public || copy->is_public;
    copy->keeper_id = keeper->id;
    catalog_move_names(copy, keeper);
    charge_forget(store, copy->entry);
    catalog_drop(store, copy->entry);
    if (access.time > keeper->entry->last_used)
        budget_hit(keeper, &access);
    store->stats.merges++;
    store->stats.bytes_merged += keeper->length;
}

static bool try_merge(struct blob *keeper, struct blob *copy)
{
    struct store *store = keeper->store;

    store_lock(store);
    unsigned losses = keeper->losses + copy->losses;
    bool is_possible = may_merge(keeper, copy);
    store_unlock(store);
    if (!is_possible || !have_equal_bytes(keeper, copy))
        return false;

    store_lock(store);
    is_possible = may_merge(keeper, copy) && losses == keeper->losses + copy->losses;
    if (is_possible)
        absorb(keeper, copy);
    store_unlock(store);
    return is_possible;
}

/* Returns the later of the two blobs if it was merged into the earlier, with a reference. */
static struct blob *merge_pair(struct store *store, uint64_t id, uint64_t other_id)
{
    struct blob *keeper = blob_open(store, MIN(id, other_id));
    struct blob *copy = keeper ? blob_open(store, MAX(id, other_id)) : NULL;

    if (copy && !try_merge(keeper, copy))
        blob_release(&copy);
    blob_release(&keeper);
    return copy;
}

static void merge_one(struct store *store, const struct merge_candidate *candidate,
                      struct buffer *copies)
{
    struct buffer ids = {0};
    struct error err;

    store_for_each_disk(disk, store)
        if (disk_takes_writes(disk) &&
            index_find_by_fingerprint(disk->index, candidate->fingerprint, &ids, &err) < 0)
            disk_report(disk, &err, false);
    buffer_for_each(id, &ids, uint64_t) {
        struct blob *copy = *id == candidate->id ? NULL : merge_pair(store, candidate->id, *id);

        if (copy)
            buffer_add(copies, &copy, sizeof(struct blob *));
    }
    buffer_free(&ids);
}

/* Only once the index knows where their names went, so that a crash loses none. */
static void delete_copies(struct store *store, struct buffer *copies)
{
    if (copies->length)
        commit_flush(store);
    store_lock(store);
    buffer_for_each(copy, copies, struct blob *) {
        trash_add((*copy)->disk, (struct deletion){.id = (*copy)->id, .fd = -1});
        blob_release_locked(*copy);
    }
    store_unlock(store);
    buffer_free(copies);
}

static struct buffer take_candidates(struct store *store)
{
    store_lock(store);
    struct buffer candidates = store->merge_candidates;
    store->merge_candidates = (struct buffer){0};
    store->is_merger_due = candidates.length > 0;
    store_unlock(store);
    return candidates;
}

void merge_run(struct job *job)
{
    struct store *store = container_of(job, struct store, merger);
    struct buffer candidates, copies = {0};

    while ((candidates = take_candidates(store)).length) {
        buffer_for_each(candidate, &candidates, struct merge_candidate) {
            if (!store->is_interrupted)
                merge_one(store, candidate, &copies);
            if (copies.length >= MERGES_PER_COMMIT * sizeof(struct blob *))
                delete_copies(store, &copies);
        }
        delete_copies(store, &copies);
        buffer_free(&candidates);
    }
}
