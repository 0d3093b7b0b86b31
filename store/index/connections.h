/* An index's file and connections, for the queries of this folder. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "base/sqlite.h"
#include "store/index/index.h"

enum { INDEX_READERS = 4 };

struct index_reader {
    struct sql db;
    pthread_mutex_t lock;
};

struct index {
    char *path;
    struct sql writer;
    struct index_reader readers[INDEX_READERS];
    atomic_uint next_reader;
    atomic_bool is_writable, is_corrupt;
};

/* sql_finish(), which also notes that the index is corrupt. */
int index_finish(struct index *index, struct sql *db, struct error *err);

/* One transaction on one of the connections that all threads share for reading. */
struct sql *start_reading(struct index *index);
int finish_reading(struct index *index, struct sql *db, struct error *err);
