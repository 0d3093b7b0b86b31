/* The directory's state in one SQLite file. `rich` counts the holders of units that have several,
 * and its index yields the RobinHood victim. Fills are too short-lived to be worth a write to
 * disk. */
#include <string.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "peer/directory/state.h"
#include "peer/directory/state_file.h"

enum { FORGET_BATCH = 256 };

static const char tables[] =
    "CREATE TABLE progress (roster INTEGER, epoch INTEGER);"
    "INSERT INTO progress VALUES (random(), 0);"
    "CREATE TABLE member (generation INTEGER PRIMARY KEY, seen_ms INTEGER,"
    "  address BLOB UNIQUE, record BLOB);"
    "CREATE TRIGGER joined AFTER INSERT ON member BEGIN UPDATE progress SET roster = random(); END;"
    "CREATE TRIGGER gone AFTER DELETE ON member BEGIN UPDATE progress SET roster = random(); END;"
    "CREATE TABLE notice (id INTEGER PRIMARY KEY, serial INTEGER UNIQUE, record BLOB);"
    "CREATE TABLE holding (unit INTEGER, holder INTEGER, rank INTEGER, size INTEGER,"
    "  PRIMARY KEY (unit, holder)) WITHOUT ROWID;"
    "CREATE INDEX holding_by_holder ON holding (holder);"
    "CREATE TABLE rich (unit INTEGER PRIMARY KEY, holders INTEGER);"
    "CREATE INDEX rich_by_holders ON rich (holders)";

/* clang-format off */
enum statement {
    JOIN, SET_RECORD, RAISE_EPOCH, LEAVE, EXPIRE_MEMBERS, PROGRESS, MEMBERS,
    PUBLISH, TRIM_NOTICES, NOTICES,
    GAIN, RESIZE, DROP, HOLDINGS, COUNT, SET_RICH, UNSET_RICH, RICHEST, HOLDERS, HELD_BY,
    LEASE, END_LEASE, EXPIRE_LEASES, FILLER,
};
/* clang-format on */

/* NOLINTBEGIN(bugprone-suspicious-missing-comma): long statements span lines */
static const char *const statements[] = {
    [JOIN] = "REPLACE INTO member (generation, address) VALUES (?1, ?2)",
    [SET_RECORD] = "UPDATE member SET seen_ms = ?2, record = ?3 WHERE generation = ?1",
    [RAISE_EPOCH] = "UPDATE progress SET epoch = ?1 WHERE epoch < ?1",
    [LEAVE] = "DELETE FROM member WHERE generation = ?1",
    [EXPIRE_MEMBERS] = "DELETE FROM member WHERE abs(?1 - seen_ms) >= ?2",
    [PROGRESS] = "SELECT roster, epoch, (SELECT ifnull(max(serial), 1) FROM notice) FROM progress",
    [MEMBERS] = "SELECT record FROM member",
    [PUBLISH] = "INSERT INTO notice (serial, record)"
                " SELECT max(?1, ifnull(max(serial), 0) + 1), ?2 FROM notice",
    [TRIM_NOTICES] = "DELETE FROM notice WHERE id <= (SELECT max(id) FROM notice) - ?1",
    [NOTICES] = "SELECT serial, record FROM notice WHERE serial > ?1 ORDER BY serial LIMIT ?2",
    [GAIN] = "INSERT OR IGNORE INTO holding VALUES (?1, ?2, ?3, ?4)",
    [RESIZE] = "UPDATE holding SET size = ?2 WHERE unit = ?1 AND size != ?2",
    [DROP] = "DELETE FROM holding WHERE unit = ?1 AND holder = ?2",
    [HOLDINGS] = "SELECT holder, size FROM holding WHERE unit = ?1 ORDER BY rank",
    [COUNT] = "SELECT total(~holder & 1), max(rank) FROM holding WHERE unit = ?1",
    [SET_RICH] = "REPLACE INTO rich VALUES (?1, ?2)",
    [UNSET_RICH] = "DELETE FROM rich WHERE unit = ?1",
    [RICHEST] = "SELECT unit FROM rich ORDER BY holders DESC LIMIT 1",
    /* Skips through the index from one holder to the next. */
    [HOLDERS] = "WITH RECURSIVE next (found) AS (SELECT min(holder) FROM holding UNION ALL"
                " SELECT (SELECT min(holder) FROM holding WHERE holder > found) FROM next"
                " WHERE found NOT NULL) SELECT found FROM next WHERE found NOT NULL",
    [HELD_BY] = "SELECT unit FROM holding WHERE holder = ?1 LIMIT ?2",
    [LEASE] = "INSERT INTO fill VALUES (?1, ?2, ?3 + ?4) ON CONFLICT DO UPDATE"
              " SET filler = ?2, until_ms = ?3 + ?4 WHERE filler = ?2 OR until_ms <= ?3",
    [END_LEASE] = "DELETE FROM fill WHERE unit = ?1 AND filler = ?2",
    [EXPIRE_LEASES] = "DELETE FROM fill WHERE until_ms <= ?1",
    [FILLER] = "SELECT filler FROM fill WHERE unit = ?1 AND until_ms > ?2",
};
/* NOLINTEND(bugprone-suspicious-missing-comma) */

static const struct sql_schema schema = {0x6c666364 /* "lfcd" */, 1, tables};
static const char temporary_tables[] =
    "CREATE TEMP TABLE fill (unit INTEGER PRIMARY KEY, filler INTEGER, until_ms INTEGER);"
    "CREATE INDEX temp.fill_by_end ON fill (until_ms)";

struct sqlite_state {
    struct state state;
    struct state_file *file;
};

#define QUERY(db, statement, ...) SQL_PREPARE(db, statements[statement], __VA_ARGS__)
#define RUN(db, ...) sql_run(db, QUERY(db, __VA_ARGS__))

static struct state_file *file_of(struct state *state)
{
    return container_of(state, struct sqlite_state, state)->file;
}

static struct sql *begin(struct state *state, bool transaction)
{
    return state_file_begin(file_of(state), transaction);
}

static int end(struct state *state, struct error *err)
{
    return state_file_end(file_of(state), err);
}

/* Binds the statement's last parameter. `record` must last until the statement has run. */
static sqlite3_stmt *with_record(sqlite3_stmt *query, const struct buffer *record)
{
    if (query)
        sqlite3_bind_blob(query, sqlite3_bind_parameter_count(query), record->data,
                          (int)record->length, SQLITE_STATIC);
    return query;
}

static uint64_t unix_ms(void)
{
    return (uint64_t)(clock_unix_seconds() * 1e3);
}

static void sqlite_close(struct state *state)
{
    state_file_close(file_of(state));
    free(state);
}

static int sqlite_tend(struct state *state, int64_t silence_ms, struct error *err)
{
    if (state_file_check(file_of(state), err) < 0)
        return -1;
    struct sql *db = begin(state, true);
    RUN(db, EXPIRE_MEMBERS, unix_ms(), silence_ms);
    RUN(db, EXPIRE_LEASES, clock_monotonic_ms());
    return end(state, err);
}

static bool save_member(struct sql *db, struct directory_member *member)
{
    struct buffer record = state_member_record(member);
    sqlite3_stmt *query = QUERY(db, SET_RECORD, member->node.generation, unix_ms());
    bool known = sql_run(db, with_record(query, &record)) > 0;

    buffer_free(&record);
    return known;
}

static int sqlite_join(struct state *state, struct directory_member *member, struct error *err)
{
    struct address_text address = address_format(&member->node.address);
    struct buffer text = {.data = address.text, .length = strlen(address.text)};
    struct sql *db = begin(state, true);

    sql_run(db, with_record(QUERY(db, JOIN, member->node.generation), &text));
    save_member(db, member);
    return end(state, err);
}

static int sqlite_beat(struct state *state, struct directory_member *member, uint64_t epoch,
                       bool *known, struct error *err)
{
    struct sql *db = begin(state, true);

    *known = save_member(db, member);
    RUN(db, RAISE_EPOCH, epoch);
    return end(state, err);
}

static int sqlite_leave(struct state *state, uint64_t generation, struct error *err)
{
    struct sql *db = begin(state, false);

    RUN(db, LEAVE, generation);
    return end(state, err);
}

static int sqlite_progress(struct state *state, struct directory_progress *progress,
                           struct error *err)
{
    struct sql *db = begin(state, false);
    sqlite3_stmt *query = sql_prepare(db, statements[PROGRESS], 0, NULL);

    while (sql_step(db, query))
        *progress = (struct directory_progress){.roster = sql_number(query, 0),
                                                .epoch = sql_number(query, 1),
                                                .notice_serial = sql_number(query, 2)};
    return end(state, err);
}

static int sqlite_members(struct state *state, struct directory_reply *reply, struct error *err)
{
    struct sql *db = begin(state, false);
    sqlite3_stmt *query = sql_prepare(db, statements[MEMBERS], 0, NULL);

    while (sql_step(db, query))
        state_add_member(reply, sqlite3_column_blob(query, 0), sqlite3_column_bytes(query, 0));
    return end(state, err);
}

static int sqlite_publish(struct state *state, struct directory_notice *notice, struct error *err)
{
    struct buffer record = state_notice_record(notice);
    struct sql *db = begin(state, true);

    sql_run(db, with_record(QUERY(db, PUBLISH, unix_ms() * 1000), &record));
    RUN(db, TRIM_NOTICES, STATE_NOTICES_KEPT);
    buffer_free(&record);
    return end(state, err);
}

static int sqlite_notices(struct state *state, uint64_t after, struct directory_reply *reply,
                          struct error *err)
{
    struct sql *db = begin(state, false);
    sqlite3_stmt *query = QUERY(db, NOTICES, after, DIRECTORY_MAX_NOTICES);

    while (sql_step(db, query))
        state_add_notice(reply, sql_number(query, 0), sqlite3_column_blob(query, 1),
                         sqlite3_column_bytes(query, 1));
    return end(state, err);
}

struct tally {
    uint64_t holders; /* of the whole unit */
    uint64_t last_rank;
};

static struct tally count_holders(struct sql *db, uint64_t unit)
{
    sqlite3_stmt *query = QUERY(db, COUNT, unit);
    struct tally tally = {0};

    while (sql_step(db, query))
        tally = (struct tally){sql_number(query, 0), sql_number(query, 1)};
    return tally;
}

static void gain(struct sql *db, const struct directory_change *change)
{
    struct tally before = count_holders(db, change->unit);
    bool added = RUN(db, GAIN, change->unit, change->holder, before.last_rank + 1, change->size);

    if (!before.last_rank)
        return;
    RUN(db, RESIZE, change->unit, change->size);
    if (added && before.holders && !(change->holder & DIRECTORY_PART))
        RUN(db, SET_RICH, change->unit, before.holders + 1);
}

static bool drop(struct sql *db, uint64_t unit, uint64_t holder)
{
    if (!RUN(db, DROP, unit, holder))
        return false;
    uint64_t left = count_holders(db, unit).holders;
    if (left > 1)
        RUN(db, SET_RICH, unit, left);
    else if (left == 1)
        RUN(db, UNSET_RICH, unit);
    return true;
}

static int sqlite_change(struct state *state, const struct directory_change *changes, size_t count,
                         int64_t lease_ms, struct error *err)
{
    struct sql *db = begin(state, true);

    for (const struct directory_change *change = changes; count--; change++) {
        if (change->kind == DIRECTORY_GAINED)
            gain(db, change);
        if (change->kind == DIRECTORY_DROPPED)
            drop(db, change->unit, change->holder);
        else if (change->kind == DIRECTORY_FILLING)
            RUN(db, LEASE, change->unit, change->holder, clock_monotonic_ms(), lease_ms);
        else
            RUN(db, END_LEASE, change->unit, change->holder);
    }
    return end(state, err);
}

static int sqlite_look_up(struct state *state, const struct state_query *asked,
                          struct state_entry *entry, struct error *err)
{
    struct sql *db = begin(state, false);
    sqlite3_stmt *query = QUERY(db, HOLDINGS, asked->unit);
    int64_t now_ms = clock_monotonic_ms();
    bool held = false;

    while (sql_step(db, query)) {
        generations_add(&entry->holders, sql_number(query, 0));
        held |= sql_number(query, 0) != asked->asker;
        entry->size = sql_number(query, 1);
    }
    if (asked->intent == DIRECTORY_INSIST || (asked->intent == DIRECTORY_LEASE && !held))
        RUN(db, LEASE, asked->unit, asked->asker, now_ms, asked->lease_ms);
    sql_value(db, QUERY(db, FILLER, asked->unit, now_ms), &entry->filler);
    return end(state, err);
}

static int sqlite_richest(struct state *state, uint64_t *unit, bool *found, struct error *err)
{
    struct sql *db = begin(state, false);

    *found = sql_value(db, sql_prepare(db, statements[RICHEST], 0, NULL), unit);
    return end(state, err);
}

static int sqlite_take(struct state *state, uint64_t unit, uint64_t holder, bool *taken,
                       struct error *err)
{
    struct sql *db = begin(state, true);

    *taken = count_holders(db, unit).holders > 1 && drop(db, unit, holder);
    return end(state, err);
}

static int sqlite_holders(struct state *state, struct generations *list, struct error *err)
{
    struct sql *db = begin(state, false);
    sqlite3_stmt *query = sql_prepare(db, statements[HOLDERS], 0, NULL);

    while (sql_step(db, query))
        generations_add(list, sql_number(query, 0));
    return end(state, err);
}

static int sqlite_forget(struct state *state, uint64_t generation, bool *more, struct error *err)
{
    struct sql *db = begin(state, true);
    sqlite3_stmt *query = QUERY(db, HELD_BY, generation, FORGET_BATCH);
    uint64_t units[FORGET_BATCH];
    size_t count = 0;

    while (sql_step(db, query))
        units[count++] = sql_number(query, 0);
    for (size_t i = 0; i < count; i++)
        drop(db, units[i], generation);
    *more = count == FORGET_BATCH;
    return end(state, err);
}

struct state *state_open_sqlite(const char *path, struct error *err)
{
    static const struct state_ops ops = STATE_OPS(sqlite);
    struct sqlite_state opened = {{.ops = &ops},
                                  state_file_open(path, &schema, temporary_tables, err)};

    return opened.file ? xmemdup(&opened, sizeof opened) : NULL;
}
