/* The index's one row of policy state. Its checksum is seeded with the policy's tag, so that it
 * fails for another policy. */
#include "store/checksum.h"
#include "store/index/connections.h"

bool index_read_policy_state(struct index *index, uint16_t policy_tag, struct buffer *image)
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
    finish_reading(index, db, &ignored);
    return image->length > 0;
}

void index_write_policy_state(struct index *index, uint16_t policy_tag, const struct buffer *image)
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
