/* Anyone with access may alter, truncate or delete a blob's file at any time. Its stamp shows that
 * they have; the checksums then show where. */
#include "base/alloc.h"
#include "base/clock.h"
#include "base/message.h"
#include "store/io.h"
#include "store/tasks/tasks.h"

/* Both locks: whether any name could fetch again what the blob loses. */
static bool is_repairable(const struct blob *blob)
{
    list_for_each(record, &blob->records, struct stored_record, link)
        if (record->row.version && !blob->is_one_shot)
            return true;
    return false;
}

static void count_damage(struct blob *blob, uint64_t blocks)
{
    blob->blocks_damaged += blocks;
    blob->losses++;
    blob->store->stats.blocks_damaged += blocks;
}

/* Both locks: blocks have just been taken out of the map. */
static void note_damage(struct blob *blob, uint64_t blocks)
{
    if (!blocks)
        return;
    blob->epoch++;
    count_damage(blob, blocks);
    blob->has_digest = false;
    for (struct name *name = blob->entry ? blob->entry->names : NULL, *next; name; name = next) {
        next = name->sibling;
        if (blob->is_one_shot || !catalog_record(name)->row.version)
            catalog_unlink(blob->store, name);
    }
    charge_shrink(blob, claim_charge_bytes(blob));
    blob_note_blocks(blob);
}

static void tell_of_damage(const struct blob *blob, uint64_t blocks)
{
    if (blocks)
        message("%s/%s is damaged: %llu of its blocks will be fetched again", blob->disk->path,
                disk_blob_path(blob->id).text, (unsigned long long)blocks);
}

/* Both locks. Returns how many blocks lay past the end of the file. */
static uint64_t cut_to_size(struct blob *blob, uint64_t size)
{
    uint64_t lost = size >= blob->length ? 0 : map_truncate(&blob->map, block_at(size));

    note_damage(blob, lost);
    return lost;
}

void check_size(struct blob *blob)
{
    struct stat status = {0};

    if (blob->fd >= 0 && store_io.stat(blob->fd, &status) < 0)
        return;
    blob_lock_both(blob);
    uint64_t lost = cut_to_size(blob, (uint64_t)status.st_size);
    blob_unlock_both(blob);
    tell_of_damage(blob, lost);
}

/* Both locks. The process that the disk was handed to has the right to delete any file. */
static bool was_deleted(const struct blob *blob, const struct stat *status)
{
    return !status->st_nlink && blob->is_linked && blob->entry &&
           blob->disk->state != DISK_HANDED_OVER;
}

void check_stamp(struct blob *blob)
{
    int64_t now_ms = clock_monotonic_ms();
    struct stat status;

    if (blob->fd < 0)
        return;
    uint32_t stamp = file_examine(blob, &status);
    bool is_gone = !stamp;
    if (!is_gone && stamp == blob->stamp && !file_check_is_overdue(blob, now_ms))
        return;

    blob_lock_both(blob);
    if (!is_gone && was_deleted(blob, &status)) {
        is_gone = is_repairable(blob);
        if (!is_gone) { /* its readers had better have what the descriptor still holds */
            count_damage(blob, blob->map.block_count);
            catalog_drop(blob->store, blob->entry);
        }
    }
    blob->epoch++;
    blob->checked_at = (uint32_t)(now_ms / 1000);
    blob->stamp = is_gone ? 0 : stamp;
    map_verify_all(&blob->map, false);
    claim_suspect_tails(blob);
    if (is_gone) {
        file_replace_fd(blob, -1);
        blob->is_linked = false;
    }
    uint64_t lost = cut_to_size(blob, is_gone ? 0 : (uint64_t)status.st_size);
    blob_unlock_both(blob);
    tell_of_damage(blob, lost);
}

static size_t read_block(struct blob *blob, uint64_t block, char data[STORE_BLOCK_BYTES])
{
    size_t bytes = block_bytes(block, blob->length);
    uint64_t sum = map_sum(&blob->map, block);

    if (!sum)
        return 0;
    if (file_read(blob, data, bytes, block_start(block)) == bytes &&
        checksum_block(data, bytes) == sum) {
        pthread_mutex_lock(&blob->lock);
        map_verify(&blob->map, block);
        pthread_mutex_unlock(&blob->lock);
        return bytes;
    }
    blob_lock_both(blob);
    map_set(&blob->map, block, 0);
    note_damage(blob, 1);
    blob_unlock_both(blob);
    return 0;
}

size_t check_and_copy(struct blob *blob, uint64_t block, char data[STORE_BLOCK_BYTES])
{
    pthread_mutex_lock(&blob->file_lock);
    bool was_present = map_sum(&blob->map, block);
    size_t bytes = read_block(blob, block, data);
    pthread_mutex_unlock(&blob->file_lock);
    tell_of_damage(blob, was_present && !bytes);
    return bytes;
}

uint64_t check_range(struct blob *blob, uint64_t start, uint64_t end, enum check_depth depth)
{
    uint64_t limit = blocks_in(end), bytes = 0, lost = 0;
    char *data = xmalloc(STORE_BLOCK_BYTES);

    check_stamp(blob);
    if (depth == CHECK_COLD && blob->fd >= 0 && !file_is_resident(blob->disk, blob->fd, start, end))
        depth = CHECK_ALL;
    for (uint64_t block = block_at(start);
         (block = map_next_present(&blob->map, block, limit)) < limit; block++) {
        if (depth != CHECK_ALL && map_next_unverified(&blob->map, block, block + 1) != block)
            continue;
        lost += !read_block(blob, block, data);
        bytes += block_bytes(block, blob->length);
    }
    tell_of_damage(blob, lost);
    free(data);
    return bytes;
}

uint64_t check_onward(struct blob *blob, uint64_t *offset, uint64_t bytes, enum check_depth depth)
{
    pthread_mutex_lock(&blob->file_lock);
    uint64_t start = block_start(map_next_present(&blob->map, block_at(*offset), UINT64_MAX));
    *offset = start + MIN(bytes, UINT64_MAX - start);
    bytes = start < blob->length ? check_range(blob, start, MIN(*offset, blob->length), depth) : 0;
    pthread_mutex_unlock(&blob->file_lock);
    return bytes;
}
