#include "cache/derive.h"

#include <inttypes.h>
#include <string.h>
#include <xxhash.h>

#include "base/alloc.h"
#include "cache/collapse.h"
#include "cache/copy.h"
#include "store/blob.h"

/* For each variant of an index. Any client can make up a base URL, so their number is bounded. */
enum { MAX_DERIVED = 16, SUMS_AT_ONCE = 512 };

struct derivation {
    struct transaction *transaction;
    struct transform *transform;
    const struct record *predecessor;
    char *variant;
    struct response head;          /* of the output */
    struct collapse_member member; /* its key is the derivation's own */
    struct copy *copy;
    bool is_restoring; /* the predecessor */
    struct error refusal;
};

static uint64_t hash_of_name(const struct transform *transform)
{
    return XXH3_64bits(transform->name, strlen(transform->name));
}

struct derivation *derivation_start(struct transaction *transaction, struct transform *transform,
                                    const struct record *predecessor)
{
    struct derivation *derivation = xmalloc(sizeof *derivation);
    char *variant =
        xasprintf("%s" DERIVED_MARK ":%" PRIu64 "\n", transaction->stored.record->variant,
                  transform->is_internal ? MAX_DERIVED : hash_of_name(transform) % MAX_DERIVED);

    *derivation = (struct derivation){
        .transaction = transaction,
        .transform = transform,
        .predecessor = predecessor ? record_acquire(predecessor) : NULL,
        .variant = variant,
        .member = {.key = xasprintf("%s\n%s", transaction->key, variant),
                   .loop = transaction_loop(transaction),
                   .wake = &transaction->wake},
    };
    return derivation;
}

/* The output's validator comes from the input's bytes, so it needs none from the origin. False
 * until those are all there. */
static bool set_tag(struct derivation *derivation)
{
    struct blob *input = derivation->transaction->stored.record->blob;
    uint64_t length = blob_length(input), sums[SUMS_AT_ONCE];
    uint64_t hash = hash_of_name(derivation->transform);

    if (length == STORE_LENGTH_UNKNOWN || !blob_has(input, 0, length))
        return false;
    for (uint64_t block = 0, end = howmany(length, STORE_BLOCK_BYTES); block < end;) {
        size_t count = MIN(end - block, SUMS_AT_ONCE);

        blob_block_sums(input, block, count, sums);
        hash = XXH3_64bits_withSeed(sums, count * sizeof *sums, hash);
        block += count;
    }

    char *tag = xasprintf("\"lfcache-%" PRIx64 "-%016" PRIx64 "\"", length, hash);

    fields_set(&derivation->head.fields, "ETag", tag);
    free(tag);
    return true;
}

/* Takes the record over. */
static void serve(struct derivation *derivation, const struct record *output)
{
    struct stored *stored = &derivation->transaction->stored;

    stored_release(stored);
    *stored = (struct stored){output, derivation->head};
    derivation->head = (struct response){0};
}

/* The input must stay as long as the output is wanted, so the request counts for both. */
static void count_input(const struct derivation *derivation)
{
    struct transaction *transaction = derivation->transaction;
    struct policy_access access = transaction_access(transaction, 0);
    struct blob_reader *reader =
        blob_reader_open(transaction->stored.record, 0, 0, &access, transaction_loop(transaction),
                         &transaction->wake);

    blob_reader_close(&reader);
}

static bool serve_stored_output(struct derivation *derivation)
{
    struct transaction *transaction = derivation->transaction;
    const struct record *output =
        cache_find_name(transaction->cache, transaction->key, derivation->variant);
    struct response head = {0};
    const char *tag = NULL;

    if (output && response_decode(output->meta, output->meta_bytes, &head))
        tag = fields_get(&head.fields, "ETag");

    bool is_current = tag && set_tag(derivation) &&
                      strcmp(tag, fields_get(&derivation->head.fields, "ETag")) == 0 &&
                      blob_has(output->blob, 0, blob_length(output->blob));

    response_free(&head);
    if (is_current) {
        count_input(derivation);
        serve(derivation, output);
    } else {
        record_release(&output);
    }
    return is_current;
}

/* It is admitted whatever the policy makes of it: without it the origin would be asked twice. */
static void start_copy(struct derivation *derivation, const struct record *source,
                       struct transform *transform, struct store_offer offer)
{
    offer.key = derivation->transaction->key;
    offer.end = offer.length;
    offer.access = transaction_access(derivation->transaction, 0);
    offer.access.refill = true;
    derivation->copy = copy_start(derivation->transaction, source, transform, &offer);
}

/* The output gets its tag only once it is whole. */
static void start_transform(struct derivation *derivation)
{
    struct buffer meta = {0};

    fields_remove(&derivation->head.fields, slice_of("ETag"));
    response_encode(&derivation->head, &meta);
    start_copy(derivation, derivation->transaction->stored.record, derivation->transform,
               (struct store_offer){.variant = derivation->variant,
                                    .meta = meta.data,
                                    .meta_bytes = meta.length,
                                    .length = STORE_LENGTH_UNKNOWN});
    buffer_free(&meta);
}

static void drop_copy(struct derivation *derivation)
{
    const struct record *result = copy_close(&derivation->copy);

    record_release(&result);
}

static enum derivation_news restore(struct derivation *derivation, struct error *err)
{
    if (derivation->copy && copy_advance(derivation->copy, err) == COPY_WAITING)
        return DERIVATION_WAITING;
    *err = derivation->refusal;
    return DERIVATION_REFUSED;
}

static enum derivation_news refuse(struct derivation *derivation, struct error *err)
{
    const struct record *old = derivation->predecessor;
    const struct record *refused = derivation->transaction->stored.record;

    derivation->refusal = *err;
    derivation->is_restoring = true;
    drop_copy(derivation);
    cache_forget(derivation->transaction->cache, refused);
    if (old && old->blob != refused->blob)
        start_copy(derivation, old, NULL,
                   (struct store_offer){.variant = old->variant,
                                        .meta = old->meta,
                                        .meta_bytes = old->meta_bytes,
                                        .version = old->version,
                                        .length = blob_length(old->blob),
                                        .is_public = blob_is_public(old->blob)});
    return restore(derivation, err);
}

static enum derivation_news transform_input(struct derivation *derivation, struct error *err)
{
    enum copy_news news = copy_advance(derivation->copy, err);

    if (news == COPY_WAITING)
        return DERIVATION_WAITING;
    if (news == COPY_REFUSED)
        return refuse(derivation, err);
    if (news == COPY_FAILED || !set_tag(derivation))
        return DERIVATION_FAILED;
    serve(derivation, copy_close(&derivation->copy));
    stored_amend(&derivation->transaction->stored);
    return DERIVATION_DONE;
}

enum derivation_news derivation_advance(struct derivation *derivation, struct error *err)
{
    struct collapser *collapser = derivation->transaction->cache->collapser;
    struct collapse_member *member = &derivation->member;

    if (derivation->is_restoring)
        return restore(derivation, err);
    if (derivation->copy)
        return transform_input(derivation, err);
    if (!derivation->head.status) {
        derivation->head = response_copy(&derivation->transaction->stored.response);

        int rc = transform_begin(derivation->transform, &derivation->head.fields, err);
        if (rc <= 0)
            return rc < 0 ? refuse(derivation, err) : DERIVATION_DONE;
    }
    if (member->role == COLLAPSE_WAITER && collapse_is_waiting(collapser, member))
        return DERIVATION_WAITING;
    collapse_leave(collapser, member);
    if (serve_stored_output(derivation))
        return DERIVATION_DONE;
    if (collapse_join(collapser, member) == COLLAPSE_WAITER)
        return DERIVATION_WAITING;
    if (serve_stored_output(derivation)) /* the last leader has only just left */
        return DERIVATION_DONE;
    start_transform(derivation);
    return transform_input(derivation, err);
}

void derivation_close(struct derivation **pointer)
{
    struct derivation *derivation = *pointer;

    if (!derivation)
        return;
    drop_copy(derivation);
    collapse_leave(derivation->transaction->cache->collapser, &derivation->member);
    record_release(&derivation->predecessor);
    response_free(&derivation->head);
    free((char *)derivation->member.key);
    free(derivation->variant);
    free(derivation);
    *pointer = NULL;
}
