/* Checking every block at an operator's request. */
#include "store/tasks/tasks.h"

enum { STEP_BYTES = MiB(4) };

struct check {
    struct store_verification *progress;
    bool (*goes_on)(const struct store_verification *progress, void *context);
    void *context;
};

static bool should_go_on(const struct check *check)
{
    return !check->goes_on || check->goes_on(check->progress, check->context);
}

/* Opening a blob can already find damage, so the count is taken before that. */
static uint64_t known_damage(struct store *store, uint64_t id)
{
    store_lock(store);
    const struct entry *entry = catalog_entry(store, id);
    uint64_t blocks = entry && entry_blob(entry) ? entry_blob(entry)->blocks_damaged : 0;
    store_unlock(store);
    return blocks;
}

static bool verify_blob(struct store *store, uint64_t id, const struct check *check)
{
    struct store_verification *progress = check->progress;
    uint64_t before = known_damage(store, id);
    struct blob *blob = blob_open(store, id);
    bool goes_on = true;

    for (uint64_t offset = 0; blob && goes_on && offset < blob->length;) {
        progress->bytes_checked += check_onward(blob, &offset, STEP_BYTES, CHECK_ALL);
        goes_on = should_go_on(check);
    }
    if (blob && blob->blocks_damaged > before) {
        progress->files_damaged++;
        progress->blocks_damaged += blob->blocks_damaged - before;
    }
    progress->files_checked += goes_on;
    blob_release(&blob);
    return goes_on;
}

static void collect_id(UNUSED struct store *store, struct entry *entry, void *ids)
{
    if (entry->is_kept)
        buffer_add(ids, &entry->by_id.hash, sizeof entry->by_id.hash);
}

int store_verify(struct store *store, struct store_verification *progress,
                 bool (*goes_on)(const struct store_verification *progress, void *context),
                 void *context, struct error *err)
{
    struct check check = {progress, goes_on, context};
    struct buffer ids = {0};
    int rc = 0;

    store_lock(store);
    load_await(store);
    catalog_scan(store, collect_id, &ids);
    store_for_each_disk(disk, store)
        if (disk_is_open(disk) && (disk->has_unknown_files || !disk_is_readable(disk)))
            rc = error_set(err, "cannot read all of the index in %s", disk->path);
    store_unlock(store);

    *progress = (struct store_verification){.files_total = ids.length / sizeof(uint64_t)};
    buffer_for_each(id, &ids, uint64_t)
        if (!verify_blob(store, *id, &check))
            break;
    buffer_free(&ids);
    return rc;
}
