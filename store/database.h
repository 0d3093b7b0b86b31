/* What database.c, which keeps an index's file and connections, gives to the queries of index.c. */
#pragma once

#include <pthread.h>
#include <sqlite3.h>
#include <stdatomic.h>

#include "store/index.h"

enum { MOST_STATEMENTS = 24 };

struct connection {
    sqlite3 *database;
    struct {
        const char *sql;
        sqlite3_stmt *statement;
    } prepared[MOST_STATEMENTS];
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

/* Whether there is another row. Call it until there is not. */
bool connection_step(struct connection *connection, sqlite3_stmt *statement);

/* Runs a constant statement that has no parameters. */
void connection_run(struct connection *connection, const char *sql);

/* Reports and forgets the first failure, and rolls back a transaction that it left open. */
int connection_finish(struct index *index, struct connection *connection, struct error *err);
