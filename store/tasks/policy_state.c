/* Filling a new policy with the stored files, and keeping what it has learnt besides. */
#include <math.h>
#include <stdlib.h>

#include "store/tasks/tasks.h"

enum { RESTORES_PER_TURN = 2048 };

void policy_state_load(struct store *store)
{
    struct buffer image = {0};

    store_for_each_disk(disk, store)
        if (disk_is_readable(disk) &&
            index_read_policy_state(disk->index, store->policy_tag, &image))
            break;
    store_lock(store);
    policy_load(store->policy, image.data, image.length);
    store_unlock(store);
    buffer_free(&image);
}

size_t policy_state_save(struct disk *disk)
{
    struct store *store = disk->store;
    struct buffer image = {0};

    store_lock(store);
    store->is_policy_unsaved = false;
    while (policy_save_more(store->policy, &image))
        catalog_pause(store);
    store_unlock(store);
    size_t bytes = image.length;
    if (bytes)
        index_write_policy_state(disk->index, store->policy_tag, &image);
    buffer_free(&image);
    return bytes;
}

static int compare_last_use(const void *left, const void *right)
{
    const struct usage_row *a = left, *b = right;

    if (a->last_used != b->last_used)
        return a->last_used < b->last_used ? -1 : 1;
    return (a->id > b->id) - (a->id < b->id);
}

/* Files that were asked for during a refill joined the policy before older ones did. */
static void repeat_requests(struct store *store, struct list *blobs, double since)
{
    list_for_each(blob, blobs, struct blob, link)
        if (blob_is_kept(blob) && !blob->entry->is_split && blob->entry->last_used >= since)
            policy_hit(store->policy, charge_enrol(store, blob->entry), &blob->access);
}

void policy_state_refill(struct store *store, struct buffer *usage_rows,
                         void (*restore)(struct store *store, const struct usage_row *row))
{
    struct usage_row *rows = (void *)usage_rows->data;
    size_t count = usage_rows->length / sizeof *rows;

    if (!count)
        return;
    qsort(rows, count, sizeof *rows, compare_last_use);
    store_lock(store);
    for (size_t i = 0; i < count; i++) {
        restore(store, &rows[i]);
        if (i % RESTORES_PER_TURN == RESTORES_PER_TURN - 1)
            catalog_pause(store);
    }
    double since = nextafter(rows[count - 1].last_used, INFINITY);
    repeat_requests(store, &store->idle_blobs, since);
    repeat_requests(store, &store->busy_blobs, since);
    store_unlock(store);
}
