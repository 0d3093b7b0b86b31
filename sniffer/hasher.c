#include "sniffer/hasher.h"

#include <errno.h>
#include <openssl/evp.h>
#include <semaphore.h>
#include <string.h>
#include <unistd.h>

#include "base/message.h"
#include "base/pool.h"

enum {
    BATCH_BYTES = 256 << 10,
    BATCH_RUNS = 1024,
    LANE_BATCHES = 8,
    CONTEXT_BYTES = 256, /* what OpenSSL allocates for a digest */
};

struct batch {
    struct job job;
    sem_t *done;
    size_t run_count, used_bytes;
    struct run {
        EVP_MD_CTX *context;
        size_t bytes;
    } runs[BATCH_RUNS];
    uint8_t data[BATCH_BYTES];
};

/* A thread and its ring of batches. The one after those submitted is being filled. */
struct lane {
    struct pool *thread;
    sem_t done; /* posted for each batch */
    uint64_t submitted, completed;
    struct batch batches[LANE_BATCHES];
};

struct hasher {
    struct budget *budget;
    EVP_MD *sha256;
    size_t lane_count, turn;
    struct lane lanes[];
};

static void hash_batch(struct job *job)
{
    struct batch *batch = container_of(job, struct batch, job);
    const uint8_t *data = batch->data;

    for (size_t i = 0; i < batch->run_count; data += batch->runs[i++].bytes)
        EVP_DigestUpdate(batch->runs[i].context, data, batch->runs[i].bytes);
    batch->run_count = batch->used_bytes = 0;
    sem_post(batch->done);
}

static struct batch *open_batch(struct lane *lane)
{
    return &lane->batches[lane->submitted % LANE_BATCHES];
}

static void await_batches(struct lane *lane, uint64_t count)
{
    for (; lane->completed < count; lane->completed++)
        TEMP_FAILURE_RETRY(sem_wait(&lane->done));
}

static void submit(struct lane *lane)
{
    struct batch *batch = open_batch(lane);

    batch->job.work = hash_batch;
    batch->done = &lane->done;
    pool_submit(lane->thread, &batch->job, NULL);
    if (++lane->submitted >= LANE_BATCHES)
        await_batches(lane, lane->submitted - LANE_BATCHES + 1);
}

static void begin(struct hasher *hasher, struct digest *digest)
{
    digest->context = EVP_MD_CTX_new();
    if (!digest->context || !EVP_DigestInit_ex(digest->context, hasher->sha256, NULL)) {
        message("OpenSSL cannot compute SHA-256: check its configuration and the free memory");
        abort();
    }
    hasher->budget->used_bytes += CONTEXT_BYTES;
    if (hasher->lane_count)
        digest->lane = &hasher->lanes[hasher->turn++ % hasher->lane_count];
}

void digest_add(struct hasher *hasher, struct digest *digest, const uint8_t *data, size_t bytes)
{
    if (!digest->context)
        begin(hasher, digest);
    if (!digest->lane) {
        EVP_DigestUpdate(digest->context, data, bytes);
        return;
    }
    while (bytes) {
        struct batch *batch = open_batch(digest->lane);
        size_t part = MIN(bytes, BATCH_BYTES - batch->used_bytes);

        memcpy(batch->data + batch->used_bytes, data, part);
        batch->runs[batch->run_count++] = (struct run){digest->context, part};
        batch->used_bytes += part;
        digest->batches = digest->lane->submitted + 1;
        if (batch->used_bytes == BATCH_BYTES || batch->run_count == BATCH_RUNS)
            submit(digest->lane);
        data += part;
        bytes -= part;
    }
}

bool digest_is_ready(const struct digest *digest)
{
    struct lane *lane = digest->lane;

    while (lane && lane->completed < digest->batches && sem_trywait(&lane->done) == 0)
        lane->completed++;
    return !lane || lane->completed >= digest->batches;
}

bool digest_end(struct hasher *hasher, struct digest *digest, uint8_t *sum)
{
    if (!digest->context)
        return false;
    if (digest->lane) {
        if (digest->lane->submitted < digest->batches)
            submit(digest->lane);
        await_batches(digest->lane, digest->batches);
    }
    if (sum)
        EVP_DigestFinal_ex(digest->context, sum, NULL);
    EVP_MD_CTX_free(digest->context);
    hasher->budget->used_bytes -= CONTEXT_BYTES;
    *digest = (struct digest){0};
    return true;
}

struct hasher *hasher_create(struct budget *budget, size_t threads)
{
    struct hasher *hasher = budget_alloc(budget, sizeof *hasher + threads * sizeof(struct lane));

    hasher->budget = budget;
    hasher->sha256 = EVP_MD_fetch(NULL, "SHA256", NULL);
    hasher->lane_count = threads;
    for (size_t i = 0; i < threads; i++) {
        sem_init(&hasher->lanes[i].done, 0, 0);
        hasher->lanes[i].thread = pool_create("hash", 1);
    }
    return hasher;
}

void hasher_destroy(struct hasher *hasher)
{
    for (size_t i = 0; i < hasher->lane_count; i++) {
        pool_destroy(hasher->lanes[i].thread);
        sem_destroy(&hasher->lanes[i].done);
    }
    EVP_MD_free(hasher->sha256);
    budget_free(hasher->budget, hasher);
}
