/* What database.c, which keeps an index's file and connections, gives to the queries of index.c. */
#pragma once

#include <pthread.h>
#include <sqlite3.h>
#include <stdatomic.h>

#include "store/index.h"

enum { MAX_STATEMENTS = 32 };

struct connection {
    sqlite3 *database;
    struct {
        const char *sql;
        sqlite3_stmt *statement;
    } prepared[MAX_STATEMENTS];
    int failure; /* the first since connection_finish() */
};

struct index {
    char *path;
    struct connection writer, reader;
    pthread_mutex_t reader_lock;
    atomic_bool is_writable, is_corrupt;
};

/* The statement for `sql`, a string constant, with `count` integers bound to its first parameters.
 * After a failure it is NULL, which connection_step() takes in its stride. */
sqlite3_stmt *connection_prepare(struct connection *connection, const char *sql, size_t count,
                                 const uint64_t numbers[]);

/* connection_prepare(), with the integers to bind as further arguments. */
#define PREPARE(connection, sql, ...)                                                              \
    connection_prepare(connection, sql, ARRAY_LENGTH(((const uint64_t[]){__VA_ARGS__})),           \
                       (const uint64_t[]){__VA_ARGS__})

static inline uint64_t number_at(sqlite3_stmt *row, int column)
{
    return (uint64_t)sqlite3_column_int64(row, column);
}

static inline const char *text_at(sqlite3_stmt *row, int column)
{
    return (const char *)sqlite3_column_text(row, column);
}

/* Whether there is another row. Call it until there is not. */
bool connection_step(struct connection *connection, sqlite3_stmt *statement);

/* Runs a constant statement that has no parameters, and returns the integer that it yields. */
int64_t connection_ask(struct connection *connection, const char *sql);

/* Reports and forgets the first failure, and rolls back a transaction that it left open. */
int connection_finish(struct index *index, struct connection *connection, struct error *err);

/* One transaction on the connection that all threads share for reading. */
struct connection *start_reading(struct index *index);
int finish_reading(struct index *index, struct error *err);
