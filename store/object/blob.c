/* A blob in memory, and what anyone may ask of it. */
#include "base/alloc.h"
#include "store/object/claim.h"

struct blob *blob_allocate(struct store *store, struct chunk_supply *chunks, struct disk *disk,
                           uint64_t id)
{
    struct blob *blob = xcalloc(1, sizeof *blob);

    blob->store = store;
    blob->chunks = chunks;
    blob->disk = disk;
    blob->id = id;
    blob->fd = -1;
    blob->references = 1;
    pthread_mutex_init(&blob->lock, NULL);
    pthread_mutex_init(&blob->file_lock, NULL);
    pthread_mutex_init(&blob->digest_lock, NULL);
    list_init(&blob->records);
    list_init(&blob->users);
    list_init(&blob->readers);
    list_init(&blob->writers);
    return blob;
}

void blob_free(struct blob *blob, bool deletes_file, uint64_t bytes)
{
    list_for_each(record, &blob->records, struct stored_record, link)
        record_put(record);
    buffer_for_each(fd, &blob->old_fds, int)
        trash_add(blob->disk, (struct deletion){.fd = *fd});
    if (blob->fd >= 0)
        trash_add(blob->disk, (struct deletion){deletes_file && blob->is_linked ? blob->id : 0,
                                                blob->fd, bytes});
    buffer_free(&blob->old_fds);
    map_free(&blob->map);
    pthread_mutex_destroy(&blob->lock);
    pthread_mutex_destroy(&blob->file_lock);
    pthread_mutex_destroy(&blob->digest_lock);
    free(blob);
}

uint64_t blob_present_bytes(const struct blob *blob)
{
    uint64_t bytes = block_start(blob->map.block_count), length = blob->length;

    if (length % STORE_BLOCK_BYTES && map_sum(&blob->map, block_at(length)))
        bytes -= STORE_BLOCK_BYTES - length % STORE_BLOCK_BYTES;
    return bytes;
}

uint64_t blob_present_bytes_in(const struct blob *blob, uint64_t start, uint64_t end)
{
    uint64_t bytes = 0, limit = blocks_in(end = MIN(end, blob->length));

    for (uint64_t block = block_at(start);
         (block = map_next_present(&blob->map, block, limit)) < limit;) {
        uint64_t absent = map_next_absent(&blob->map, block, limit);

        bytes += MIN(block_start(absent), end) - MAX(block_start(block), MIN(start, end));
        block = absent;
    }
    return bytes;
}

bool blob_is_complete(const struct blob *blob)
{
    return blob->map.block_count == blocks_in(blob->length);
}

uint64_t blob_fingerprint(const struct blob *blob)
{
    return blob->length && blob_is_complete(blob) ? map_fingerprint(&blob->map) : 0;
}

uint64_t blob_length(struct blob *blob)
{
    return blob->length;
}

bool blob_has(struct blob *blob, uint64_t start, uint64_t end)
{
    pthread_mutex_lock(&blob->lock);
    uint64_t limit = blocks_in(MIN(end, blob->length));
    bool has = blob_is_complete(blob) || start >= end ||
               map_next_absent(&blob->map, block_at(start), limit) == limit;
    pthread_mutex_unlock(&blob->lock);
    return has;
}

void blob_block_sums(struct blob *blob, uint64_t first_block, size_t count, uint64_t sums[])
{
    pthread_mutex_lock(&blob->lock);
    for (size_t i = 0; i < count; i++)
        sums[i] = map_sum(&blob->map, first_block + i);
    pthread_mutex_unlock(&blob->lock);
}

bool blob_is_filling(struct blob *blob)
{
    bool is_filling = false;

    pthread_mutex_lock(&blob->lock);
    list_for_each(writer, &blob->writers, struct blob_writer, link)
        is_filling |= writer->record != NULL;
    pthread_mutex_unlock(&blob->lock);
    return is_filling;
}

bool blob_is_public(struct blob *blob)
{
    return blob->is_public;
}

enum blob_fate blob_fate(struct blob *blob)
{
    return blob->fate;
}

bool blob_is_sequential(struct blob *blob)
{
    pthread_mutex_lock(&blob->lock);
    bool is_sequential = blob->is_sequential;
    pthread_mutex_unlock(&blob->lock);
    return is_sequential;
}

void blob_set_sequential(struct blob *blob)
{
    pthread_mutex_lock(&blob->lock);
    blob->is_sequential = true;
    pthread_mutex_unlock(&blob->lock);
}

bool blob_has_eager_reader(struct blob *blob)
{
    bool found = false;

    pthread_mutex_lock(&blob->lock);
    list_for_each(reader, &blob->readers, struct blob_reader, link)
        found |= !reader->is_patient;
    pthread_mutex_unlock(&blob->lock);
    return found;
}
