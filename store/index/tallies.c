/* The index's table of requests under `static`. */
#include "store/index/connections.h"

#define TALLY_COLUMNS "policy_key, day, bytes, requests, is_public, key, variant, meta"
enum { POLICY_KEY, DAY, BYTES, REQUESTS, IS_PUBLIC, KEY, VARIANT, META };

static void visit_tallies(struct sql *db, sqlite3_stmt *row, const struct index_visitor *visitor)
{
    while (sql_step(db, row)) {
        struct tally_row tally = {
            .day = (int64_t)sql_number(row, DAY),
            .tally = {sql_number(row, POLICY_KEY), sql_number(row, BYTES),
                      sql_number(row, REQUESTS)},
            .is_public = sql_number(row, IS_PUBLIC),
            .name = {.key = sql_text(row, KEY),
                     .variant = sql_text(row, VARIANT),
                     .meta = sqlite3_column_blob(row, META)},
        };

        tally.name.meta_bytes = (size_t)sqlite3_column_bytes(row, META);
        if (tally.name.key && tally.name.variant)
            visitor->tally(visitor->context, &tally);
    }
}

int64_t index_latest_day(struct index *index)
{
    struct sql *db = start_reading(index);
    int64_t day = sql_ask(db, "SELECT max(day) FROM tallies");
    struct error ignored;

    return finish_reading(index, db, &ignored) < 0 ? 0 : day;
}

int index_scan_tallies(struct index *index, int64_t day, const struct index_visitor *visitor,
                       struct error *err)
{
    static const char sql[] = "SELECT " TALLY_COLUMNS " FROM tallies WHERE day = ? ORDER BY rowid";
    struct sql *db = start_reading(index);

    visit_tallies(db, SQL_PREPARE(db, sql, (uint64_t)day), visitor);
    return finish_reading(index, db, err);
}

int index_read_tally(struct index *index, uint64_t policy_key, const struct index_visitor *visitor,
                     struct error *err)
{
    static const char sql[] =
        "SELECT " TALLY_COLUMNS " FROM tallies WHERE policy_key = ? ORDER BY day DESC LIMIT 1";
    struct sql *db = start_reading(index);

    visit_tallies(db, SQL_PREPARE(db, sql, policy_key), visitor);
    return finish_reading(index, db, err);
}

void index_add_tally(struct index *index, const struct tally_row *row)
{
    sqlite3_stmt *put = SQL_PREPARE(
        &index->writer,
        "INSERT INTO tallies (" TALLY_COLUMNS ") VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
        " ON CONFLICT (policy_key, day) DO UPDATE SET bytes = max(bytes, ?3),"
        " requests = requests + ?4, is_public = ?5, key = ?6, variant = ?7, meta = ?8",
        row->tally.key, (uint64_t)row->day, row->tally.size, row->tally.requests, row->is_public);

    if (!put)
        return;
    sqlite3_bind_text(put, KEY + 1, row->name.key, -1, SQLITE_STATIC);
    sqlite3_bind_text(put, VARIANT + 1, row->name.variant, -1, SQLITE_STATIC);
    sqlite3_bind_blob64(put, META + 1, row->name.meta, row->name.meta_bytes, SQLITE_STATIC);
    sql_step(&index->writer, put);
}

void index_delete_tallies(struct index *index, int64_t before_day)
{
    struct sql *db = &index->writer;

    sql_step(db, SQL_PREPARE(db, "DELETE FROM tallies WHERE day < ?", (uint64_t)before_day));
}
