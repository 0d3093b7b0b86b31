/* Checking every block at an operator's request. */
#include "store/private.h"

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
    pthread_mutex_lock(&store->lock);
    const struct entry *entry = catalog_entry(store, id);
    uint64_t blocks = entry && entry_blob(entry) ? entry_blob(entry)->blocks_damaged : 0;
    pthread_mutex_unlock(&store->lock);
    return blocks;
}

static bool verify_blob(struct store *store, uint64_t id, const struct check *check)
{
    struct store_verification *progress = check->progress;
    uint64_t before = known_damage(store, id);
    struct blob *blob = blob_open(store, id);
    bool goes_on = true;

    for (uint64_t offset = 0; blob && goes_on && offset < blob->length;) {
        progress->bytes_checked += file_check_onward(blob, &offset, STEP_BYTES, CHECK_ALL);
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

int store_verify(struct store *store, struct store_verification *progress,
                 bool (*goes_on)(const struct store_verification *progress, void *context),
                 void *context, struct error *err)
{
    struct check check = {progress, goes_on, context};
    struct buffer ids = {0};
    int rc = 0;

    pthread_mutex_lock(&store->lock);
    load_await(store);
    table_for_each(link, &store->entries)
        if (container_of(link, struct entry, by_id)->is_kept)
            buffer_add(&ids, &link->hash, sizeof link->hash);
    for (size_t i = 0; i < store->disk_count; i++)
        if (store->disks[i].has_unknown_files)
            rc = error_set(err, "cannot read all of the index in %s", store->disks[i].path);
    pthread_mutex_unlock(&store->lock);

    *progress = (struct store_verification){.files_total = ids.length / sizeof(uint64_t)};
    buffer_for_each(id, &ids, uint64_t)
        if (!verify_blob(store, *id, &check))
            break;
    buffer_free(&ids);
    return rc;
}
