#include "store/database.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/buffer.h"
#include "base/message.h"
#include "store/io.h"

enum { APPLICATION_ID = 0x6c666364 /* "lfcd" */, FORMAT = 1, BUSY_TIMEOUT_MS = 2000 };

static const char schema[] =
    "BEGIN;"
    "CREATE TABLE blobs (id INTEGER PRIMARY KEY, policy_key INTEGER, bytes INTEGER,"
    " last_used REAL, standing REAL, policy INTEGER, hits INTEGER, length INTEGER,"
    " is_public INTEGER, is_shared INTEGER, fingerprint INTEGER, digest BLOB);"
    "CREATE INDEX blobs_by_digest ON blobs (length, digest) WHERE bytes = length AND is_public;"
    "CREATE INDEX blobs_by_fingerprint ON blobs (fingerprint) WHERE fingerprint NOT NULL;"
    "CREATE TABLE names (blob INTEGER, key_hash INTEGER, variant_hash INTEGER, serial INTEGER,"
    " checksum INTEGER, key TEXT, variant TEXT, version TEXT, meta BLOB,"
    " UNIQUE (blob, key_hash, variant_hash));"
    "CREATE INDEX names_by_key ON names (key_hash);"
    "CREATE TABLE pages (blob INTEGER, number INTEGER, sums BLOB, UNIQUE (blob, number));"
    "CREATE TABLE lessons (checksum INTEGER, image BLOB);"
    "CREATE TABLE pins (key TEXT);"
    "CREATE TABLE tallies (policy_key INTEGER, day INTEGER, bytes INTEGER, requests INTEGER,"
    " is_public INTEGER, key TEXT, variant TEXT, meta BLOB, UNIQUE (policy_key, day));"
    "PRAGMA application_id = %d; PRAGMA user_version = %d;"
    "COMMIT";

static void note_result(struct connection *connection, int result)
{
    if (!connection->failure && result != SQLITE_ROW && result != SQLITE_DONE)
        connection->failure = result;
}

sqlite3_stmt *connection_prepare(struct connection *connection, const char *sql, size_t count,
                                 const uint64_t numbers[])
{
    size_t slot = 0;

    if (!connection->database)
        note_result(connection, SQLITE_CANTOPEN);
    if (connection->failure)
        return NULL;
    while (connection->prepared[slot].sql && connection->prepared[slot].sql != sql) {
        slot++;
        assert(slot < MAX_STATEMENTS);
    }
    sqlite3_stmt **statement = &connection->prepared[slot].statement;
    connection->prepared[slot].sql = sql;
    if (!*statement)
        note_result(connection, sqlite3_prepare_v2(connection->database, sql, -1, statement, NULL));
    for (size_t i = 0; *statement && i < count; i++)
        sqlite3_bind_int64(*statement, (int)i + 1, (int64_t)numbers[i]);
    return *statement;
}

bool connection_step(struct connection *connection, sqlite3_stmt *statement)
{
    if (!statement)
        return false;
    int result = sqlite3_step(statement);
    if (result == SQLITE_ROW)
        return true;
    note_result(connection, result);
    sqlite3_reset(statement);
    sqlite3_clear_bindings(statement);
    return false;
}

int64_t connection_ask(struct connection *connection, const char *sql)
{
    sqlite3_stmt *statement = connection_prepare(connection, sql, 0, NULL);
    int64_t answer = 0;

    while (connection_step(connection, statement))
        answer = sqlite3_column_int64(statement, 0);
    return answer;
}

static void run_once(struct connection *connection, const char *sql)
{
    if (!connection->failure)
        note_result(connection, sqlite3_exec(connection->database, sql, NULL, NULL, NULL));
}

int connection_finish(struct index *index, struct connection *connection, struct error *err)
{
    int failure = connection->failure;

    if (!failure)
        return 0;
    /* Our statements are sound, so a plain error means that the schema is not. */
    if (failure == SQLITE_CORRUPT || failure == SQLITE_NOTADB || failure == SQLITE_ERROR)
        index->is_corrupt = true;
    if (connection->database && !sqlite3_get_autocommit(connection->database))
        sqlite3_exec(connection->database, "ROLLBACK", NULL, NULL, NULL);
    connection->failure = 0;
    return error_set(err, "cannot use %s: %s", index->path, sqlite3_errstr(failure));
}

struct connection *start_reading(struct index *index)
{
    pthread_mutex_lock(&index->reader_lock);
    connection_ask(&index->reader, "BEGIN");
    return &index->reader;
}

int finish_reading(struct index *index, struct error *err)
{
    connection_ask(&index->reader, "COMMIT");
    int rc = connection_finish(index, &index->reader, err);
    pthread_mutex_unlock(&index->reader_lock);
    return rc;
}

static void disconnect(struct connection *connection)
{
    for (size_t i = 0; i < MAX_STATEMENTS; i++)
        sqlite3_finalize(connection->prepared[i].statement);
    sqlite3_close(connection->database);
    *connection = (struct connection){0};
}

static void connect_to(struct connection *connection, const char *path, const char *options)
{
    struct buffer uri = {0};

    buffer_add_text(&uri, "file:");
    for (; *path; path++)
        buffer_printf(&uri, "%%%02x", (unsigned char)*path);
    buffer_printf(&uri, "?%s", options);
    note_result(connection, sqlite3_open_v2(uri.data, &connection->database,
                                            SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE |
                                                SQLITE_OPEN_URI | SQLITE_OPEN_NOMUTEX,
                                            store_io.sqlite_vfs));
    if (!connection->failure)
        sqlite3_busy_timeout(connection->database, BUSY_TIMEOUT_MS);
    buffer_free(&uri);
}

/* Checks whose file this is, and gives an empty one its tables. */
static int prepare_writer(struct index *index, bool for_writing, struct error *err)
{
    struct connection *writer = &index->writer;
    int64_t application = connection_ask(writer, "PRAGMA application_id");
    int64_t format = connection_ask(writer, "PRAGMA user_version");
    bool is_empty = !connection_ask(writer, "SELECT count(*) FROM sqlite_master");

    if (application == APPLICATION_ID && format > FORMAT) {
        sqlite3_db_config(writer->database, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
        error_set(err, "%s was written by a newer version of lfcd: it has format %lld, not %d",
                  index->path, (long long)format, FORMAT);
        err->code = EPROTO;
        return -1;
    }
    if (!is_empty && (application != APPLICATION_ID || format != FORMAT))
        note_result(writer, SQLITE_NOTADB);
    if (for_writing && !writer->failure && sqlite3_db_readonly(writer->database, "main"))
        note_result(writer, SQLITE_READONLY);
    if (for_writing)
        run_once(writer, "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                         "PRAGMA journal_size_limit = 8388608");
    if (is_empty) {
        char *sql = xasprintf(schema, APPLICATION_ID, FORMAT);

        run_once(writer, sql);
        free(sql);
    }
    return connection_finish(index, writer, err);
}

static int connect_both(struct index *index, const char *options, bool for_writing,
                        struct error *err)
{
    disconnect(&index->reader);
    disconnect(&index->writer);
    index->is_writable = false;
    connect_to(&index->writer, index->path, options);
    if (prepare_writer(index, for_writing, err) < 0) {
        disconnect(&index->writer);
        return -1;
    }
    connect_to(&index->reader, index->path, options);
    if (connection_finish(index, &index->reader, err) < 0) {
        disconnect(&index->reader);
        return -1;
    }
    index->is_writable = for_writing;
    return 0;
}

/* Keys can hold tokens. SQLite would let everyone read the file, and gives its log the same mode.
 */
static void create_privately(const char *path)
{
    int fd = store_io.open(AT_FDCWD, path, O_WRONLY | O_CREAT | O_EXCL);

    if (fd >= 0)
        close(fd);
}

/* On a disk that is full or read-only, SQLite cannot make its shared-memory file. It can then still
 * read the main one as immutable, which it is, since we have the directory's lock. */
static int reconnect(struct index *index, struct error *err)
{
    struct error ignored;

    create_privately(index->path);
    if (connect_both(index, "mode=rwc", true, err) == 0)
        return 0;
    if (err->code == EPROTO || index->is_corrupt)
        return -1;
    if (connect_both(index, "mode=ro", false, &ignored) == 0 ||
        connect_both(index, "mode=ro&immutable=1", false, &ignored) == 0)
        return 0;
    index->is_corrupt = false; /* what it lacks may be in the log that could not be read */
    return -1;
}

static int set_aside(struct index *index, struct error *err)
{
    static const char *const companions[] = {"-wal", "-shm", "-journal"};
    char *aside = xasprintf("%s.corrupt", index->path);
    int rc = 0;

    disconnect(&index->reader);
    disconnect(&index->writer);
    index->is_writable = index->is_corrupt = false;
    if (rename(index->path, aside) == 0)
        message("the index is corrupt: it is now %s, and a new one begins", aside);
    else if (errno == ENOENT)
        message("the index %s is missing: a new one begins", index->path);
    else
        rc = error_sys(err, errno, "%s is corrupt, and cannot be set aside", index->path);
    for (size_t i = 0; rc == 0 && i < ARRAY_LENGTH(companions); i++) {
        char *path = xasprintf("%s%s", index->path, companions[i]);

        unlink(path);
        free(path);
    }
    free(aside);
    return rc;
}

int index_start_over(struct index *index, struct error *err)
{
    pthread_mutex_lock(&index->reader_lock);
    int rc = set_aside(index, err) < 0 ? -1 : reconnect(index, err);
    pthread_mutex_unlock(&index->reader_lock);
    return rc;
}

struct index *index_open(const char *directory, bool is_expected, struct error *err)
{
    struct index *index = xcalloc(1, sizeof *index);

    index->path = xasprintf("%s/index.db", directory);
    pthread_mutex_init(&index->reader_lock, NULL);
    bool is_missing = is_expected && access(index->path, F_OK) < 0 && errno == ENOENT;
    if ((!is_missing && reconnect(index, err) == 0) ||
        ((is_missing || index->is_corrupt) && index_start_over(index, err) == 0))
        return index;
    index_close(index);
    return NULL;
}

void index_close(struct index *index)
{
    disconnect(&index->reader);
    disconnect(&index->writer);
    pthread_mutex_destroy(&index->reader_lock);
    free(index->path);
    free(index);
}

bool index_is_writable(const struct index *index)
{
    return index->is_writable;
}

bool index_is_corrupt(const struct index *index)
{
    return index->is_corrupt;
}

bool index_is_gone(const struct index *index)
{
    return index->is_writable && access(index->path, F_OK) < 0 && errno == ENOENT;
}

void index_retry_writing(struct index *index)
{
    struct error ignored;

    pthread_mutex_lock(&index->reader_lock);
    reconnect(index, &ignored);
    pthread_mutex_unlock(&index->reader_lock);
}

int index_sync(struct index *index, struct error *err)
{
    if (connection_ask(&index->writer, "PRAGMA wal_checkpoint(FULL)") < 0)
        note_result(&index->writer, SQLITE_BUSY);
    return connection_finish(index, &index->writer, err);
}
