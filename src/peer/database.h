/* An SQLite file of soft state, owned by one process: when it is damaged or deleted, an empty one
 * takes its place. Work is done in steps, one thread at a time. After the first fault in a step
 * its statements do nothing, so that callers check once, with database_end(). */
#pragma once

#include <sqlite3.h>
#include <stdbool.h>

#include "base/buffer.h"
#include "base/error.h"

struct database_schema {
    int application_id, version;
    const char *tables;           /* run on a new file */
    const char *temporary_tables; /* run on every opening */
    const char *const *statements;
    size_t statement_count;
};

struct database;

struct database *database_open(const char *path, const struct database_schema *schema,
                               struct error *err);
void database_close(struct database *database);

/* Starts afresh if the file is gone, replaced or damaged. */
int database_check(struct database *database, struct error *err);

/* With `transaction`, the step's statements take effect together or not at all. */
void database_begin(struct database *database, bool transaction);
int database_end(struct database *database, struct error *err);

/* Binds numbers to ?1, ?2... of a statement, for database_row(). */
#define database_query(database, statement, ...)                                                   \
    database_bind(database, statement, (const uint64_t[]){__VA_ARGS__},                            \
                  sizeof((const uint64_t[]){__VA_ARGS__}) / sizeof(uint64_t))
sqlite3_stmt *database_bind(struct database *database, size_t statement, const uint64_t *numbers,
                            size_t count);

/* Binds the statement's last parameter. `record` must last until the statement has run. */
sqlite3_stmt *database_with_record(sqlite3_stmt *query, const struct buffer *record);

/* Moves to the next row. Call it until it returns false. */
bool database_row(struct database *database, sqlite3_stmt *query);
uint64_t database_number(sqlite3_stmt *query, int column);

/* Runs a statement to its end. The first returns how many rows it changed; the second whether it
 * gave any, with the number in the last of them. */
int database_run(struct database *database, sqlite3_stmt *query);
bool database_value(struct database *database, sqlite3_stmt *query, uint64_t *number);
