/* What the policy has learnt beyond its residents' standings, kept in the index over a restart. */
#include "store/checksum.h"
#include "store/index_file.h"
#include "store/private.h"

/* One row at most. The checksum is seeded with the policy's tag, so it fails for another policy. */
static bool read_lessons(struct index *index, uint16_t policy_tag, struct buffer *image)
{
    struct sql *db = start_reading(index);
    sqlite3_stmt *row = sql_prepare(db, "SELECT checksum, image FROM lessons", 0, NULL);
    struct error ignored;

    while (sql_step(db, row)) {
        const void *data = sqlite3_column_blob(row, 1);
        size_t bytes = (size_t)sqlite3_column_bytes(row, 1);

        if (data && XXH3_64bits_withSeed(data, bytes, policy_tag) == sql_number(row, 0))
            buffer_add(image, data, bytes);
    }
    finish_reading(index, &ignored);
    return image->length > 0;
}

static void write_lessons(struct index *index, uint16_t policy_tag, const struct buffer *image)
{
    struct sql *db = &index->writer;
    struct error ignored;

    index_begin(index);
    sqlite3_stmt *put =
        SQL_PREPARE(db, "REPLACE INTO lessons (rowid, checksum, image) VALUES (1, ?, ?)",
                    XXH3_64bits_withSeed(image->data, image->length, policy_tag));
    if (put)
        sqlite3_bind_blob64(put, 2, image->data, image->length, SQLITE_STATIC);
    sql_step(db, put);
    index_commit(index, &ignored);
}

void lessons_load(struct store *store)
{
    struct buffer image = {0};

    for (size_t i = 0; i < store->disk_count; i++)
        if (read_lessons(store->disks[i].index, store->policy_tag, &image))
            break;
    pthread_mutex_lock(&store->lock);
    policy_load(store->policy, image.data, image.length);
    pthread_mutex_unlock(&store->lock);
    buffer_free(&image);
}

void lessons_save(struct store *store)
{
    struct buffer image = {0};

    pthread_mutex_lock(&store->lock);
    policy_save(store->policy, &image);
    pthread_mutex_unlock(&store->lock);
    for (size_t i = 0; image.length > 0 && i < store->disk_count; i++)
        write_lessons(store->disks[i].index, store->policy_tag, &image);
    buffer_free(&image);
}
