/* An index's file and connections, for the queries of index.c. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "base/sqlite.h"
#include "store/index.h"

struct index {
    char *path;
    struct sql writer, reader;
    pthread_mutex_t reader_lock;
    atomic_bool is_writable, is_corrupt;
};

/* sql_finish(), which also notes that the index is corrupt. */
int index_finish(struct index *index, struct sql *db, struct error *err);

/* One transaction on the connection that all threads share for reading. */
struct sql *start_reading(struct index *index);
int finish_reading(struct index *index, struct error *err);
