/* A connection to an SQLite file, for one thread at a time. It keeps its statements prepared, and
 * remembers the first failure: after one, statements do nothing, so that callers check once, with
 * sql_finish(). Only programs that call these functions need the library. */
#pragma once

#include <sqlite3.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/error.h"
#include "base/macros.h"

enum { SQL_MAX_STATEMENTS = 48 };

/* All zeros is a closed connection, on which every statement fails. */
struct sql {
    sqlite3 *database;
    struct {
        const char *text;
        sqlite3_stmt *statement;
    } prepared[SQL_MAX_STATEMENTS];
    int failure; /* SQLite's code for the first since sql_finish() */
};

struct sql_schema {
    int application_id, version;
    const char *tables;
};

enum sql_content { SQL_EMPTY, SQL_CURRENT, SQL_OLDER, SQL_NEWER, SQL_FOREIGN };

/* `options` is the query of an SQLite URI, such as "mode=ro". `vfs` is NULL for the default. */
void sql_open(struct sql *db, const char *path, const char *options, const char *vfs);
void sql_close(struct sql *db);

/* Keeps sql_close() from writing the log into the file. */
void sql_leave_untouched(struct sql *db);

/* Whose file it is, and of which version. After a failure the answer means nothing. */
enum sql_content sql_identify(struct sql *db, const struct sql_schema *schema);
void sql_create(struct sql *db, const struct sql_schema *schema);

/* Renames a closed database to `aside` and deletes its logs. Returns 1, or 0 if the file is gone,
 * or -1 with errno set and nothing changed. */
int sql_set_aside(const char *path, const char *aside);

/* The statement for `text`, a string constant, with `count` integers bound to its first parameters.
 * After a failure it is NULL, which the functions below accept. */
sqlite3_stmt *sql_prepare(struct sql *db, const char *text, size_t count, const uint64_t numbers[]);

/* sql_prepare(), with the integers to bind as further arguments. */
#define SQL_PREPARE(db, text, ...)                                                                 \
    sql_prepare(db, text, ARRAY_LENGTH(((const uint64_t[]){__VA_ARGS__})),                         \
                (const uint64_t[]){__VA_ARGS__})

/* Whether there is another row. Call it until there is not. */
bool sql_step(struct sql *db, sqlite3_stmt *statement);

static inline uint64_t sql_number(sqlite3_stmt *row, int column)
{
    return (uint64_t)sqlite3_column_int64(row, column);
}

static inline const char *sql_text(sqlite3_stmt *row, int column)
{
    return (const char *)sqlite3_column_text(row, column);
}

/* These run a statement to its end. The first returns how many rows it changed; the second whether
 * it gave any, with the number in the last of them. */
int sql_run(struct sql *db, sqlite3_stmt *statement);
bool sql_value(struct sql *db, sqlite3_stmt *statement, uint64_t *number);

/* Runs a constant statement that has no parameters, and returns the integer that it yields. */
int64_t sql_ask(struct sql *db, const char *text);

/* Runs any number of statements, without keeping them. */
void sql_script(struct sql *db, const char *text);

/* Counts an SQLite result as the connection's own. */
void sql_note(struct sql *db, int result);

/* Whether the failure lies in the file's contents, so that trying again cannot help. */
bool sql_is_damaged(const struct sql *db);

/* Reports and forgets the first failure, and rolls back a transaction that it left open. */
int sql_finish(struct sql *db, const char *path, struct error *err);
