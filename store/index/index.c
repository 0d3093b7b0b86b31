#include <endian.h>
#include <errno.h>

#include "store/checksum.h"
#include "store/index/connections.h"

#define USAGE_COLUMNS "id, policy_key, bytes, last_used, standing, policy, hits, length"
#define BLOB_COLUMNS USAGE_COLUMNS ", is_public, is_shared, digest"
#define NAME_COLUMNS "key_hash, variant_hash, serial, checksum, key, variant, version, meta"
enum { USAGE_COLUMN_COUNT = 8, BLOB_COLUMN_COUNT = 11 };

/* Binds a name to its blob and that blob's length, so that no damage can pass one file for another.
 */
static uint64_t name_checksum(const struct blob_row *blob, const struct name_row *row)
{
    const char *texts[] = {row->key, row->variant, row->version ? row->version : ""};
    uint64_t numbers[] = {htole64(blob->usage.id), htole64(blob->length), htole64(row->serial)};
    uint64_t sum = XXH3_64bits(numbers, sizeof numbers);

    for (size_t i = 0; i < ARRAY_LENGTH(texts); i++)
        sum = XXH3_64bits_withSeed(texts[i], strlen(texts[i]), sum);
    return XXH3_64bits_withSeed(row->meta, row->meta_bytes, sum);
}

static struct name_id name_id_at(sqlite3_stmt *row, int column)
{
    return (struct name_id){sql_number(row, column), (uint32_t)sql_number(row, column + 1)};
}

static struct usage_row usage_of(sqlite3_stmt *row)
{
    return (struct usage_row){
        .id = sql_number(row, 0),
        .policy_key = sql_number(row, 1),
        .bytes = sql_number(row, 2),
        .last_used = sqlite3_column_double(row, 3),
        .standing = sqlite3_column_double(row, 4),
        .policy = (uint16_t)sql_number(row, 5),
        .hits = (uint32_t)sql_number(row, 6),
        .is_complete = sql_number(row, 2) == sql_number(row, 7),
    };
}

static struct blob_row blob_of(sqlite3_stmt *row)
{
    enum { LENGTH = USAGE_COLUMN_COUNT - 1, IS_PUBLIC, IS_SHARED, DIGEST };
    const void *digest = sqlite3_column_blob(row, DIGEST);
    struct blob_row blob = {
        .usage = usage_of(row),
        .length = sql_number(row, LENGTH),
        .is_public = sql_number(row, IS_PUBLIC),
        .is_shared = sql_number(row, IS_SHARED),
        .has_digest = sqlite3_column_bytes(row, DIGEST) == STORE_DIGEST_BYTES,
    };

    if (blob.has_digest)
        memcpy(blob.digest, digest, sizeof blob.digest);
    return blob;
}

static void visit_name(sqlite3_stmt *row, const struct blob_row *blob,
                       const struct index_visitor *visitor)
{
    enum { ID = BLOB_COLUMN_COUNT, SERIAL = ID + 2, CHECKSUM, KEY, VARIANT, VALIDATOR, META };
    struct name_row name = {
        .id = name_id_at(row, ID),
        .serial = sql_number(row, SERIAL),
        .key = sql_text(row, KEY),
        .variant = sql_text(row, VARIANT),
        .version = sql_text(row, VALIDATOR),
        .meta = sqlite3_column_blob(row, META),
    };

    name.meta_bytes = (size_t)sqlite3_column_bytes(row, META);
    if (name.key && name.variant && name_checksum(blob, &name) == sql_number(row, CHECKSUM))
        visitor->name(visitor->context, blob, &name);
}

static void visit_usage(sqlite3_stmt *row, const struct index_visitor *visitor)
{
    struct usage_row usage = usage_of(row);

    visitor->usage(visitor->context, &usage);
}

int index_scan_usage(struct index *index, const struct index_visitor *visitor, struct error *err)
{
    struct sql *db = &index->writer;
    sqlite3_stmt *row = sql_prepare(db, "SELECT " USAGE_COLUMNS " FROM blobs", 0, NULL);

    while (sql_step(db, row))
        visit_usage(row, visitor);
    return index_finish(index, db, err);
}

int index_scan_links(struct index *index, const struct index_visitor *visitor, struct error *err)
{
    struct sql *db = &index->writer;
    sqlite3_stmt *row = sql_prepare(db, "SELECT blob, key_hash, variant_hash FROM names", 0, NULL);

    while (sql_step(db, row))
        visitor->link(visitor->context, sql_number(row, 0), name_id_at(row, 1));
    return index_finish(index, db, err);
}

int index_scan_pins(struct index *index, const struct index_visitor *visitor, struct error *err)
{
    struct sql *db = start_reading(index);
    sqlite3_stmt *row = sql_prepare(db, "SELECT key FROM pins WHERE key NOT NULL", 0, NULL);

    while (sql_step(db, row))
        visitor->pin(visitor->context, sql_text(row, 0));
    return finish_reading(index, db, err);
}

int index_read_key(struct index *index, uint64_t key_hash, const struct index_visitor *visitor,
                   struct error *err)
{
    struct sql *db = start_reading(index);
    sqlite3_stmt *row = SQL_PREPARE(db,
                                    "SELECT " USAGE_COLUMNS ", key_hash, variant_hash"
                                    " FROM names JOIN blobs ON id = blob WHERE key_hash = ?",
                                    key_hash);

    while (sql_step(db, row)) {
        visit_usage(row, visitor);
        visitor->link(visitor->context, sql_number(row, 0), name_id_at(row, USAGE_COLUMN_COUNT));
    }
    return finish_reading(index, db, err);
}

static void read_page(sqlite3_stmt *row, uint64_t block_limit, struct map *map)
{
    uint64_t block = sql_number(row, 0) * MAP_PAGE_BLOCKS;
    const char *sums = sqlite3_column_blob(row, 1);
    size_t count = MIN((size_t)sqlite3_column_bytes(row, 1) / sizeof(uint64_t), MAP_PAGE_BLOCKS);

    for (size_t i = 0; i < count && block + i < block_limit; i++) {
        uint64_t sum;

        memcpy(&sum, sums + i * sizeof sum, sizeof sum);
        map_set(map, block + i, le64toh(sum));
    }
}

int index_read_blob(struct index *index, uint64_t id, struct blob_row *row, struct map *map,
                    const struct index_visitor *visitor, struct error *err)
{
    struct sql *db = start_reading(index);
    bool found = false;
    sqlite3_stmt *name = SQL_PREPARE(db,
                                     "SELECT " BLOB_COLUMNS ", " NAME_COLUMNS
                                     " FROM blobs JOIN names ON blob = id WHERE id = ?",
                                     id);

    while (sql_step(db, name)) {
        *row = blob_of(name);
        visit_name(name, row, visitor);
        found = true;
    }
    if (found) {
        sqlite3_stmt *page = SQL_PREPARE(db, "SELECT number, sums FROM pages WHERE blob = ?", id);

        while (sql_step(db, page))
            read_page(page, blocks_in(row->length), map);
        map_set_unsaved(map, false);
    }
    if (finish_reading(index, db, err) < 0)
        return -1;
    return found ? 0 : error_sys(err, ENOENT, "cannot find a blob in %s", index->path);
}

int index_read_onward(struct index *index, uint64_t *id, const struct index_visitor *visitor,
                      struct error *err)
{
    struct sql *db = start_reading(index);
    sqlite3_stmt *row = SQL_PREPARE(db,
                                    "SELECT " BLOB_COLUMNS ", " NAME_COLUMNS
                                    " FROM (SELECT * FROM blobs WHERE id > ? ORDER BY id LIMIT 256)"
                                    " LEFT JOIN names ON blob = id",
                                    *id);

    *id = 0;
    while (sql_step(db, row)) {
        struct blob_row blob = blob_of(row);

        visit_name(row, &blob, visitor);
        *id = MAX(*id, blob.usage.id);
    }
    return finish_reading(index, db, err);
}

static void collect_ids(struct sql *db, sqlite3_stmt *row, struct buffer *ids)
{
    while (sql_step(db, row))
        buffer_add(ids, &(uint64_t){sql_number(row, 0)}, sizeof(uint64_t));
}

int index_find_by_digest(struct index *index, uint64_t length, const unsigned char *digest,
                         struct buffer *ids, struct error *err)
{
    static const char sql[] = "SELECT id FROM blobs WHERE bytes = length AND is_public AND"
                              " length = ? AND digest IS ? ORDER BY id DESC LIMIT 8";
    struct sql *db = start_reading(index);
    sqlite3_stmt *row = SQL_PREPARE(db, sql, length);

    if (row)
        sqlite3_bind_blob(row, 2, digest, STORE_DIGEST_BYTES, SQLITE_STATIC);
    collect_ids(db, row, ids);
    collect_ids(db, SQL_PREPARE(db, sql, length), ids);
    return finish_reading(index, db, err);
}

int index_find_by_fingerprint(struct index *index, uint64_t fingerprint, struct buffer *ids,
                              struct error *err)
{
    static const char sql[] = "SELECT id FROM blobs WHERE fingerprint = ? ORDER BY id DESC LIMIT 8";
    struct sql *db = start_reading(index);

    collect_ids(db, SQL_PREPARE(db, sql, fingerprint), ids);
    return finish_reading(index, db, err);
}

void index_begin(struct index *index)
{
    sql_ask(&index->writer, "BEGIN IMMEDIATE");
}

int index_commit(struct index *index, struct error *err)
{
    sql_ask(&index->writer, "COMMIT");
    return index_finish(index, &index->writer, err);
}

void index_put_blob(struct index *index, const struct blob_row *row)
{
    const struct usage_row *usage = &row->usage;
    sqlite3_stmt *put = SQL_PREPARE(
        &index->writer,
        "INSERT INTO blobs (id, policy_key, bytes, length, is_public, is_shared, policy,"
        " fingerprint, digest, last_used, standing, hits)"
        " VALUES (?, ?, ?, ?, ?, ?, ?, nullif(?, 0), ?, ?, ?, 0) ON CONFLICT (id) DO UPDATE SET"
        " bytes = ?3, is_public = ?5, is_shared = ?6, fingerprint = nullif(?8, 0), digest = ?9",
        usage->id, usage->policy_key, usage->bytes, row->length, row->is_public, row->is_shared,
        usage->policy, row->fingerprint);

    if (!put)
        return;
    if (row->has_digest)
        sqlite3_bind_blob(put, 9, row->digest, sizeof row->digest, SQLITE_STATIC);
    sqlite3_bind_double(put, 10, usage->last_used);
    sqlite3_bind_double(put, 11, usage->standing);
    sql_step(&index->writer, put);
}

void index_put_usage(struct index *index, const struct usage_row *row)
{
    sqlite3_stmt *put =
        SQL_PREPARE(&index->writer,
                    "UPDATE blobs SET hits = hits + ?2, policy = ?3, last_used = ?4,"
                    " standing = ?5 WHERE id = ?1",
                    row->id, row->hits, row->policy);

    if (!put)
        return;
    sqlite3_bind_double(put, 4, row->last_used);
    sqlite3_bind_double(put, 5, row->standing);
    sql_step(&index->writer, put);
}

void index_put_name(struct index *index, const struct blob_row *blob, const struct name_row *row)
{
    sqlite3_stmt *put = SQL_PREPARE(&index->writer,
                                    "REPLACE INTO names (blob, " NAME_COLUMNS
                                    ") VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                                    blob->usage.id, row->id.key_hash, row->id.variant_hash,
                                    row->serial, name_checksum(blob, row));

    if (!put)
        return;
    sqlite3_bind_text(put, 6, row->key, -1, SQLITE_STATIC);
    sqlite3_bind_text(put, 7, row->variant, -1, SQLITE_STATIC);
    sqlite3_bind_text(put, 8, row->version, -1, SQLITE_STATIC);
    sqlite3_bind_blob64(put, 9, row->meta, row->meta_bytes, SQLITE_STATIC);
    sql_step(&index->writer, put);
}

void index_put_page(struct index *index, uint64_t blob, const struct map_page *page)
{
    sqlite3_stmt *put =
        SQL_PREPARE(&index->writer, "REPLACE INTO pages VALUES (?, ?, ?)", blob, page->number);
    uint64_t sums[MAP_PAGE_BLOCKS];
    size_t bytes = map_page_encode(page, sums);

    if (!put)
        return;
    sqlite3_bind_blob64(put, 3, sums, bytes, SQLITE_STATIC);
    sql_step(&index->writer, put);
}

void index_put_pin(struct index *index, const char *key)
{
    sqlite3_stmt *put = sql_prepare(&index->writer, "INSERT INTO pins VALUES (?)", 0, NULL);

    if (!put)
        return;
    sqlite3_bind_text(put, 1, key, -1, SQLITE_STATIC);
    sql_step(&index->writer, put);
}

void index_delete_blob(struct index *index, uint64_t id)
{
    struct sql *db = &index->writer;

    sql_step(db, SQL_PREPARE(db, "DELETE FROM blobs WHERE id = ?", id));
    sql_step(db, SQL_PREPARE(db, "DELETE FROM names WHERE blob = ?", id));
    sql_step(db, SQL_PREPARE(db, "DELETE FROM pages WHERE blob = ?", id));
}

void index_delete_name(struct index *index, uint64_t blob, struct name_id name)
{
    static const char sql[] =
        "DELETE FROM names WHERE blob = ? AND key_hash = ? AND variant_hash = ?";

    sql_step(&index->writer,
             SQL_PREPARE(&index->writer, sql, blob, name.key_hash, name.variant_hash));
}

void index_delete_pins(struct index *index)
{
    sql_ask(&index->writer, "DELETE FROM pins");
}
