#include "peer/database.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/message.h"

/* The exclusive lock spares each read its system calls, and keeps a second host out. Nothing is
 * synced: a killed process loses no commit, and what a power cut loses has expired by the time the
 * machine is back. */
static const char settings[] = "PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF;"
                               "PRAGMA cache_size = -131072; PRAGMA temp_store = MEMORY;"
                               "PRAGMA journal_size_limit = 16777216;";

struct database {
    const struct database_schema *schema;
    char *path;
    pthread_mutex_t lock;
    sqlite3 *sqlite; /* NULL while the file cannot be opened */
    sqlite3_stmt **statements;
    int fd; /* stays open, because closing it would release SQLite's lock */
    bool damaged;
    int fault; /* the first in this step */
};

static void note(struct database *database, int result)
{
    if (database->fault == SQLITE_OK && result != SQLITE_ROW && result != SQLITE_DONE)
        database->fault = result;
    database->damaged |= result == SQLITE_CORRUPT || result == SQLITE_NOTADB;
}

static void execute(struct database *database, const char *sql)
{
    if (database->fault == SQLITE_OK)
        note(database, sqlite3_exec(database->sqlite, sql, NULL, NULL, NULL));
}

static uint64_t read_number(struct database *database, const char *sql)
{
    sqlite3_stmt *query = NULL;
    uint64_t number = 0;

    note(database, sqlite3_prepare_v2(database->sqlite, sql, -1, &query, NULL));
    database_value(database, query, &number);
    sqlite3_finalize(query);
    return number;
}

static void detach(struct database *database)
{
    for (size_t i = 0; i < database->schema->statement_count; i++) {
        sqlite3_finalize(database->statements[i]);
        database->statements[i] = NULL;
    }
    sqlite3_close(database->sqlite);
    database->sqlite = NULL;
    if (database->fd >= 0)
        close(database->fd);
    database->fd = -1;
}

/* Returns false, having changed nothing, for a database that is some other program's. */
static bool prepare(struct database *database)
{
    const struct database_schema *schema = database->schema;

    execute(database, "PRAGMA locking_mode = EXCLUSIVE");
    bool empty = !read_number(database, "SELECT count(*) FROM sqlite_schema");
    if (!empty &&
        read_number(database, "PRAGMA application_id") != (uint64_t)schema->application_id)
        return false;
    if (!empty && read_number(database, "PRAGMA user_version") != (uint64_t)schema->version)
        note(database, SQLITE_NOTADB);
    execute(database, settings);
    if (empty) {
        char *sql = xasprintf("BEGIN; PRAGMA application_id = %d; PRAGMA user_version = %d; %s;"
                              "COMMIT",
                              schema->application_id, schema->version, schema->tables);
        execute(database, sql);
        free(sql);
    }
    execute(database, schema->temporary_tables);
    for (size_t i = 0; i < schema->statement_count && database->fault == SQLITE_OK; i++)
        note(database, sqlite3_prepare_v2(database->sqlite, schema->statements[i], -1,
                                          &database->statements[i], NULL));
    return true;
}

static int describe_fault(const struct database *database, struct error *err)
{
    return error_set(err, "cannot use %s: %s", database->path,
                     database->fault == SQLITE_BUSY ? "another process has it open"
                                                    : sqlite3_errstr(database->fault));
}

static int attach(struct database *database, struct error *err)
{
    struct stat status;

    database->fault = SQLITE_OK;
    database->damaged = false;
    database->fd = open(database->path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (database->fd < 0 || fstat(database->fd, &status) < 0) {
        error_sys(err, errno, "cannot open %s", database->path);
    } else if (!S_ISREG(status.st_mode)) {
        error_set(err, "%s is not a regular file", database->path);
    } else {
        note(database, sqlite3_open_v2(database->path, &database->sqlite,
                                       SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL));
        if (database->fault == SQLITE_OK && !prepare(database))
            error_set(err, "%s is a database of something else", database->path);
        else if (database->fault != SQLITE_OK)
            describe_fault(database, err);
        else
            return 0;
    }
    detach(database);
    return -1;
}

/* A damaged file is set aside rather than deleted, in case it was named by mistake. */
static int start_afresh(struct database *database, struct error *err)
{
    char *aside = xasprintf("%s.damaged", database->path);
    char *log = xasprintf("%s-wal", database->path);

    /* A checkpoint on closing would write into whatever now has the file's name or contents. */
    if (database->sqlite)
        sqlite3_db_config(database->sqlite, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    detach(database);
    if (rename(database->path, aside) == 0)
        message("%s is unusable; keeping it as %s and starting afresh", database->path, aside);
    else
        message("%s is gone; starting afresh", database->path);
    unlink(log);
    free(log);
    free(aside);
    return attach(database, err);
}

static bool is_intact(const struct database *database)
{
    static const char magic[] = "SQLite format 3";
    char head[sizeof magic];
    struct stat named, opened;

    return !database->damaged && stat(database->path, &named) == 0 &&
           fstat(database->fd, &opened) == 0 && named.st_ino == opened.st_ino &&
           pread(database->fd, head, sizeof head, 0) == sizeof head &&
           memcmp(head, magic, sizeof magic) == 0;
}

int database_check(struct database *database, struct error *err)
{
    pthread_mutex_lock(&database->lock);
    int rc = database->sqlite ? 0 : attach(database, err);
    if (database->sqlite ? !is_intact(database) : database->damaged)
        rc = start_afresh(database, err);
    pthread_mutex_unlock(&database->lock);
    return rc;
}

struct database *database_open(const char *path, const struct database_schema *schema,
                               struct error *err)
{
    struct database *database = xcalloc(1, sizeof *database);

    database->schema = schema;
    /* SQLite gives ":memory:" and "file:" a meaning of their own. */
    database->path = xasprintf("%s%s", *path == '/' ? "" : "./", path);
    database->statements = xcalloc(schema->statement_count, sizeof(sqlite3_stmt *));
    pthread_mutex_init(&database->lock, NULL);
    if (database_check(database, err) == 0)
        return database;
    database_close(database);
    return NULL;
}

void database_close(struct database *database)
{
    detach(database);
    pthread_mutex_destroy(&database->lock);
    free(database->statements);
    free(database->path);
    free(database);
}

void database_begin(struct database *database, bool transaction)
{
    pthread_mutex_lock(&database->lock);
    database->fault = database->sqlite ? SQLITE_OK : SQLITE_CANTOPEN;
    if (transaction)
        execute(database, "BEGIN");
}

int database_end(struct database *database, struct error *err)
{
    if (database->sqlite && !sqlite3_get_autocommit(database->sqlite)) {
        execute(database, "COMMIT");
        if (database->fault != SQLITE_OK)
            sqlite3_exec(database->sqlite, "ROLLBACK", NULL, NULL, NULL);
    }
    int rc = database->fault == SQLITE_OK ? 0 : describe_fault(database, err);
    pthread_mutex_unlock(&database->lock);
    return rc;
}

sqlite3_stmt *database_bind(struct database *database, size_t statement, const uint64_t *numbers,
                            size_t count)
{
    sqlite3_stmt *query = database->statements[statement];

    for (size_t i = 0; query && i < count; i++)
        sqlite3_bind_int64(query, (int)i + 1, (sqlite3_int64)numbers[i]);
    return query;
}

sqlite3_stmt *database_with_record(sqlite3_stmt *query, const struct buffer *record)
{
    if (query)
        sqlite3_bind_blob(query, sqlite3_bind_parameter_count(query), record->data,
                          (int)record->length, SQLITE_STATIC);
    return query;
}

bool database_row(struct database *database, sqlite3_stmt *query)
{
    int result = database->fault == SQLITE_OK ? sqlite3_step(query) : SQLITE_DONE;

    note(database, result);
    if (result != SQLITE_ROW)
        sqlite3_reset(query);
    return result == SQLITE_ROW;
}

uint64_t database_number(sqlite3_stmt *query, int column)
{
    return (uint64_t)sqlite3_column_int64(query, column);
}

bool database_value(struct database *database, sqlite3_stmt *query, uint64_t *number)
{
    bool found = false;

    for (; database_row(database, query); found = true)
        *number = database_number(query, 0);
    return found;
}

int database_run(struct database *database, sqlite3_stmt *query)
{
    database_value(database, query, &(uint64_t){0});
    return database->fault == SQLITE_OK ? sqlite3_changes(database->sqlite) : 0;
}
