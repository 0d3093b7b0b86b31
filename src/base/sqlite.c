#include "base/sqlite.h"

#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/buffer.h"

void sql_note(struct sql *db, int result)
{
    if (!db->failure && result != SQLITE_ROW && result != SQLITE_DONE)
        db->failure = result;
}

static bool is_usable(struct sql *db)
{
    if (!db->database)
        sql_note(db, SQLITE_CANTOPEN);
    return !db->failure;
}

/* The path is escaped, since SQLite gives ":memory:", "?" and "%" a meaning of their own. */
void sql_open(struct sql *db, const char *path, const char *options, const char *vfs)
{
    enum {
        FLAGS = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_URI | SQLITE_OPEN_NOMUTEX
    };
    struct buffer uri = {0};

    assert(!db->database);
    buffer_add_text(&uri, *path == '/' ? "file:" : "file:./");
    for (; *path; path++)
        buffer_printf(&uri, "%%%02x", (unsigned char)*path);
    buffer_printf(&uri, "?%s", options);
    sql_note(db, sqlite3_open_v2(uri.data, &db->database, FLAGS, vfs));
    buffer_free(&uri);
}

void sql_close(struct sql *db)
{
    for (size_t i = 0; i < SQL_MAX_STATEMENTS; i++)
        sqlite3_finalize(db->prepared[i].statement);
    sqlite3_close(db->database);
    *db = (struct sql){0};
}

void sql_leave_untouched(struct sql *db)
{
    if (db->database)
        sqlite3_db_config(db->database, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
}

enum sql_content sql_identify(struct sql *db, const struct sql_schema *schema)
{
    bool is_ours = sql_ask(db, "PRAGMA application_id") == schema->application_id;
    int64_t version = sql_ask(db, "PRAGMA user_version");

    if (is_ours && version > schema->version)
        return SQL_NEWER;
    if (!sql_ask(db, "SELECT count(*) FROM sqlite_master"))
        return SQL_EMPTY;
    if (!is_ours)
        return SQL_FOREIGN;
    return version == schema->version ? SQL_CURRENT : SQL_OLDER;
}

void sql_create(struct sql *db, const struct sql_schema *schema)
{
    char *text =
        xasprintf("BEGIN; %s; PRAGMA application_id = %d; PRAGMA user_version = %d; COMMIT",
                  schema->tables, schema->application_id, schema->version);

    sql_script(db, text);
    free(text);
}

int sql_set_aside(const char *path, const char *aside)
{
    static const char *const logs[] = {"-wal", "-shm", "-journal"};
    bool is_moved = rename(path, aside) == 0;

    if (!is_moved && errno != ENOENT)
        return -1;
    for (size_t i = 0; i < ARRAY_LENGTH(logs); i++) {
        char *log = xasprintf("%s%s", path, logs[i]);

        unlink(log);
        free(log);
    }
    return is_moved;
}

sqlite3_stmt *sql_prepare(struct sql *db, const char *text, size_t count, const uint64_t numbers[])
{
    size_t slot = 0;

    if (!is_usable(db))
        return NULL;
    while (db->prepared[slot].text && db->prepared[slot].text != text) {
        slot++;
        assert(slot < SQL_MAX_STATEMENTS);
    }
    sqlite3_stmt **statement = &db->prepared[slot].statement;
    db->prepared[slot].text = text;
    if (!*statement)
        sql_note(db, sqlite3_prepare_v2(db->database, text, -1, statement, NULL));
    for (size_t i = 0; *statement && i < count; i++)
        sqlite3_bind_int64(*statement, (int)i + 1, (int64_t)numbers[i]);
    return *statement;
}

bool sql_step(struct sql *db, sqlite3_stmt *statement)
{
    if (!statement)
        return false;
    int result = db->failure ? SQLITE_DONE : sqlite3_step(statement);
    if (result == SQLITE_ROW)
        return true;
    sql_note(db, result);
    sqlite3_reset(statement);
    sqlite3_clear_bindings(statement);
    return false;
}

bool sql_value(struct sql *db, sqlite3_stmt *statement, uint64_t *number)
{
    bool found = false;

    for (; sql_step(db, statement); found = true)
        *number = sql_number(statement, 0);
    return found;
}

int sql_run(struct sql *db, sqlite3_stmt *statement)
{
    sql_value(db, statement, &(uint64_t){0});
    return db->failure ? 0 : sqlite3_changes(db->database);
}

int64_t sql_ask(struct sql *db, const char *text)
{
    uint64_t answer = 0;

    sql_value(db, sql_prepare(db, text, 0, NULL), &answer);
    return (int64_t)answer;
}

void sql_script(struct sql *db, const char *text)
{
    if (is_usable(db))
        sql_note(db, sqlite3_exec(db->database, text, NULL, NULL, NULL));
}

/* Our statements are sound, so a plain error means that the schema is not. */
bool sql_is_damaged(const struct sql *db)
{
    return db->failure == SQLITE_CORRUPT || db->failure == SQLITE_NOTADB ||
           db->failure == SQLITE_ERROR;
}

int sql_finish(struct sql *db, const char *path, struct error *err)
{
    int failure = db->failure;

    if (!failure)
        return 0;
    if (db->database && !sqlite3_get_autocommit(db->database))
        sqlite3_exec(db->database, "ROLLBACK", NULL, NULL, NULL);
    db->failure = 0;
    return error_set(err, "cannot use %s: %s", path,
                     failure == SQLITE_BUSY ? "another process has it open"
                                            : sqlite3_errstr(failure));
}
