#include "store/index/connections.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/message.h"
#include "store/io.h"

enum { APPLICATION_ID = 0x6c666364 /* "lfcd" */, FORMAT = 1, BUSY_TIMEOUT_MS = 2000 };

static const char tables[] =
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
    " is_public INTEGER, key TEXT, variant TEXT, meta BLOB, UNIQUE (policy_key, day))";

static const struct sql_schema schema = {APPLICATION_ID, FORMAT, tables};

int index_finish(struct index *index, struct sql *db, struct error *err)
{
    if (sql_is_damaged(db))
        index->is_corrupt = true;
    return sql_finish(db, index->path, err);
}

/* An idle one, or else each in turn. */
static struct index_reader *take_reader(struct index *index)
{
    for (size_t i = 0; i < INDEX_READERS; i++)
        if (pthread_mutex_trylock(&index->readers[i].lock) == 0)
            return &index->readers[i];
    struct index_reader *reader = &index->readers[index->next_reader++ % INDEX_READERS];
    pthread_mutex_lock(&reader->lock);
    return reader;
}

struct sql *start_reading(struct index *index)
{
    struct sql *db = &take_reader(index)->db;

    sql_ask(db, "BEGIN");
    return db;
}

int finish_reading(struct index *index, struct sql *db, struct error *err)
{
    sql_ask(db, "COMMIT");
    int rc = index_finish(index, db, err);
    pthread_mutex_unlock(&container_of(db, struct index_reader, db)->lock);
    return rc;
}

static void lock_readers(struct index *index)
{
    for (size_t i = 0; i < INDEX_READERS; i++)
        pthread_mutex_lock(&index->readers[i].lock);
}

static void unlock_readers(struct index *index)
{
    for (size_t i = 0; i < INDEX_READERS; i++)
        pthread_mutex_unlock(&index->readers[i].lock);
}

static void disconnect(struct index *index)
{
    for (size_t i = 0; i < INDEX_READERS; i++)
        sql_close(&index->readers[i].db);
    sql_close(&index->writer);
    index->is_writable = false;
}

static void connect_to(struct sql *db, const char *path, const char *options)
{
    sql_open(db, path, options, store_io.sqlite_vfs);
    if (!db->failure)
        sqlite3_busy_timeout(db->database, BUSY_TIMEOUT_MS);
}

/* Checks whose file this is, and gives an empty one its tables. */
static int prepare_writer(struct index *index, bool for_writing, struct error *err)
{
    struct sql *writer = &index->writer;
    enum sql_content content = sql_identify(writer, &schema);

    if (content == SQL_NEWER) {
        error_set(err, "%s was written by a newer version of lfcd: it has format %lld, not %d",
                  index->path, (long long)sql_ask(writer, "PRAGMA user_version"), FORMAT);
        sql_leave_untouched(writer);
        err->code = EPROTO;
        return -1;
    }
    if (content == SQL_OLDER || content == SQL_FOREIGN)
        sql_note(writer, SQLITE_NOTADB);
    if (for_writing && !writer->failure && sqlite3_db_readonly(writer->database, "main"))
        sql_note(writer, SQLITE_READONLY);
    if (for_writing)
        sql_script(writer, "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                           "PRAGMA journal_size_limit = 8388608");
    if (content == SQL_EMPTY)
        sql_create(writer, &schema);
    return index_finish(index, writer, err);
}

static int connect_all(struct index *index, const char *options, bool for_writing,
                       struct error *err)
{
    disconnect(index);
    connect_to(&index->writer, index->path, options);
    int rc = prepare_writer(index, for_writing, err);
    for (size_t i = 0; rc == 0 && i < INDEX_READERS; i++) {
        connect_to(&index->readers[i].db, index->path, options);
        rc = index_finish(index, &index->readers[i].db, err);
    }
    if (rc < 0)
        disconnect(index);
    index->is_writable = rc == 0 && for_writing;
    return rc;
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
    if (connect_all(index, "mode=rwc", true, err) == 0)
        return 0;
    if (err->code == EPROTO || index->is_corrupt)
        return -1;
    if (connect_all(index, "mode=ro", false, &ignored) == 0 ||
        connect_all(index, "mode=ro&immutable=1", false, &ignored) == 0)
        return 0;
    index->is_corrupt = false; /* what it lacks may be in the log that could not be read */
    return -1;
}

static int set_aside(struct index *index, struct error *err)
{
    char *aside = xasprintf("%s.corrupt", index->path);

    disconnect(index);
    index->is_corrupt = false;
    int moved = sql_set_aside(index->path, aside);
    if (moved > 0)
        message("the index is corrupt: it is now %s, and a new one begins", aside);
    else if (moved == 0)
        message("the index %s is missing: a new one begins", index->path);
    else
        error_sys(err, errno, "%s is corrupt, and cannot be set aside", index->path);
    free(aside);
    return moved < 0 ? -1 : 0;
}

int index_start_over(struct index *index, struct error *err)
{
    lock_readers(index);
    int rc = set_aside(index, err) < 0 ? -1 : reconnect(index, err);
    unlock_readers(index);
    return rc;
}

struct index *index_create(const char *directory)
{
    struct index *index = xcalloc(1, sizeof *index);

    index->path = xasprintf("%s/index.db", directory);
    for (size_t i = 0; i < INDEX_READERS; i++)
        pthread_mutex_init(&index->readers[i].lock, NULL);
    return index;
}

int index_open(struct index *index, bool is_expected, struct error *err)
{
    bool is_missing = is_expected && access(index->path, F_OK) < 0 && errno == ENOENT;

    lock_readers(index);
    index->is_corrupt = false;
    int rc = is_missing ? -1 : reconnect(index, err);
    unlock_readers(index);
    return is_missing || index->is_corrupt ? index_start_over(index, err) : rc;
}

void index_close(struct index *index)
{
    lock_readers(index);
    disconnect(index);
    unlock_readers(index);
}

void index_free(struct index *index)
{
    disconnect(index);
    for (size_t i = 0; i < INDEX_READERS; i++)
        pthread_mutex_destroy(&index->readers[i].lock);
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

    lock_readers(index);
    reconnect(index, &ignored);
    unlock_readers(index);
}

int index_sync(struct index *index, struct error *err)
{
    if (sql_ask(&index->writer, "PRAGMA wal_checkpoint(FULL)") < 0)
        sql_note(&index->writer, SQLITE_BUSY);
    return index_finish(index, &index->writer, err);
}
