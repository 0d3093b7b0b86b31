#include "cache/checksum.h"

#include <string.h>

#include "base/alloc.h"
#include "base/message.h"
#include "base/pool.h"
#include "cache/collapse.h"
#include "store/blob.h"
#include "store/content.h"
#include "upstream/verifier.h"

enum { READ_BYTES = 16 * STORE_BLOCK_BYTES, SAVING_LOOK_MS = 10 };

struct checksum {
    struct job job;
    struct cache *cache;
    struct collapse_member leader;
    struct stored stored;
    struct digest expected;
    char *source;
    struct error failure; /* no text if it matches */

    struct transaction *transaction; /* that waits; or NULL */
    bool is_done;
};

static struct digest expected_digest(const struct transaction *transaction)
{
    struct digest digest = transaction->digest;

    if (!digest.length && transaction->rule)
        digest_from_hex(rule_checksum_in(transaction->rule, &transaction->request.url), &digest);
    return digest;
}

bool checksum_is_due(const struct transaction *transaction)
{
    const struct stored *stored = &transaction->stored;

    if (stored->response.status != 200 || stored->response.matches_checksum ||
        !expected_digest(transaction).length)
        return false;
    uint64_t length = blob_length(stored->record->blob);
    return length != STORE_LENGTH_UNKNOWN && blob_has(stored->record->blob, 0, length);
}

/* Returns whether the file could be read. */
static bool compare(struct checksum *check)
{
    const struct record *record = check->stored.record;
    struct digest found = {.length = STORE_DIGEST_BYTES};

    /* The store remembers a SHA-256, and may have other uses for it. */
    if (check->expected.length == found.length && record_digest(record, found.bytes)) {
        digest_compare(&found, &check->expected, &check->failure);
        return true;
    }

    uint64_t length = blob_length(record->blob);
    struct verifier *verifier = verifier_create(&check->expected, length);
    void *piece = xmalloc(READ_BYTES);
    bool is_readable = true;

    for (uint64_t at = 0; is_readable && at < length; at += READ_BYTES) {
        size_t bytes = MIN(length - at, READ_BYTES);

        is_readable =
            record_copy(record, at, piece, bytes) && verifier_add(verifier, at, piece, bytes);
    }
    if (is_readable)
        verifier_finish(verifier, &check->failure);
    verifier_free(&verifier);
    free(piece);
    return is_readable;
}

static void checksum_free(struct checksum *check)
{
    collapse_leave(check->cache->collapser, &check->leader);
    stored_release(&check->stored);
    free((char *)check->leader.key);
    free(check->source);
    free(check);
}

static void run_check(struct job *job)
{
    struct checksum *check = container_of(job, struct checksum, job);

    if (!compare(check)) {
        error_set(&check->failure, "it cannot be read back to check its hash");
    } else if (*check->failure.text) {
        cache_forget(check->cache, check->stored.record);
        message("%s is not kept: %s", check->source, check->failure.text);
    } else {
        check->stored.response.matches_checksum = true;
        stored_amend(&check->stored);
    }
    if (!job->done.run)
        checksum_free(check);
}

static struct checksum *checksum_create(const struct transaction *transaction)
{
    const struct url *url = &transaction->request.url;
    struct checksum *check = xmalloc(sizeof *check);

    *check = (struct checksum){
        .job.work = run_check,
        .cache = transaction->cache,
        .leader.key = xstrdup(transaction->key),
        .stored = {record_acquire(transaction->stored.record),
                   response_copy(&transaction->stored.response)},
        .expected = expected_digest(transaction),
        .source = xstrndup(url->text, strcspn(url->text, "?")),
    };
    return check;
}

void checksum_start(const struct transaction *transaction)
{
    struct checksum *check = checksum_create(transaction);

    if (collapse_lead(check->cache->collapser, &check->leader))
        pool_submit(check->cache->checkers, &check->job, NULL);
    else
        checksum_free(check);
}

static void check_done(struct task *task)
{
    struct checksum *check = container_of(task, struct checksum, job.done);

    check->is_done = true;
    if (check->transaction)
        transaction_wake(check->transaction);
    else
        checksum_free(check);
}

/* By the fill, which hashes a file that it gets in one piece, or by another request's check. */
static bool has_been_marked(const struct transaction *transaction)
{
    const struct record *own = transaction->stored.record;
    const struct record *latest = cache_find_name(transaction->cache, own->key, own->variant);
    struct response head = {0};
    bool is_marked = latest && latest->blob == own->blob &&
                     response_decode(latest->meta, latest->meta_bytes, &head) &&
                     head.matches_checksum;

    response_free(&head);
    record_release(&latest);
    return is_marked;
}

enum checksum_verdict checksum_await(struct transaction *transaction, struct checksum **pending,
                                     struct error *err)
{
    struct checksum *check = *pending;

    if (check && check->is_done) {
        *err = check->failure;
        checksum_cancel(pending);
        return *err->text ? CHECKSUM_FAILS : CHECKSUM_MATCHES;
    }
    if (check)
        return CHECKSUM_PENDING;
    if (has_been_marked(transaction))
        return CHECKSUM_MATCHES;
    if (blob_is_filling(transaction->stored.record->blob)) {
        transaction_wake_in(transaction, SAVING_LOOK_MS);
        return CHECKSUM_PENDING;
    }
    *pending = check = checksum_create(transaction);
    check->job.done.run = check_done;
    check->transaction = transaction;
    pool_submit(check->cache->checkers, &check->job, transaction_loop(transaction));
    return CHECKSUM_PENDING;
}

void checksum_cancel(struct checksum **pending)
{
    if (*pending && (*pending)->is_done)
        checksum_free(*pending);
    else if (*pending)
        (*pending)->transaction = NULL;
    *pending = NULL;
}
