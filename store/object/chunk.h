/* Small buffers for bytes on their way to the disk, or past it. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "base/list.h"

enum { CHUNK_BYTES = 32 * 1024 };

/* Guarded by the lock of the blob that it belongs to. Bytes once added never change. */
struct chunk {
    struct list link;
    uint64_t start, end; /* in the blob */
    unsigned references;
    _Alignas(16) char data[CHUNK_BYTES];
};

struct chunk_supply {
    pthread_mutex_t lock;
    struct list spares;
    size_t spare_count;
    atomic_size_t bytes_in_use;
};

void chunk_supply_init(struct chunk_supply *supply);
void chunk_supply_free(struct chunk_supply *supply);

/* An empty chunk with one reference. */
struct chunk *chunk_take(struct chunk_supply *supply, uint64_t start);
void chunk_release(struct chunk_supply *supply, struct chunk **chunk); /* which may be NULL */
