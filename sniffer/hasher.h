/* SHA-256 on other threads. Bytes are copied into batches; each digest keeps to one thread, whose
 * batches run in order. When the threads fall behind, the caller waits, so memory stays fixed. All
 * calls come from one thread. */
#pragma once

#include <openssl/types.h>
#include <stdbool.h>

#include "sniffer/budget.h"

struct hasher;

/* A zeroed digest has not begun. */
struct digest {
    EVP_MD_CTX *context;
    struct lane *lane;
    uint64_t batches; /* how many of the lane's must be done before `context` is ours again */
};

/* With no threads, the caller's does the work. */
struct hasher *hasher_create(struct budget *budget, size_t threads);
void hasher_destroy(struct hasher *hasher);

void digest_add(struct hasher *hasher, struct digest *digest, const uint8_t *data, size_t bytes);

/* Whether digest_end() would return at once. */
bool digest_is_ready(const struct digest *digest);

/* Ends a digest, and gives its 32 bytes unless `sum` is NULL. False if it had not begun. */
bool digest_end(struct hasher *hasher, struct digest *digest, uint8_t *sum);
