#include "cache/publish.h"

#include <stdlib.h>
#include <string.h>

#include "base/alloc.h"
#include "cache/collapse.h"
#include "cache/fill.h"
#include "http/status.h"
#include "http/vary.h"
#include "peer/node/node.h"
#include "rules/ruling.h"
#include "store/blob.h"

enum { LARGEST_STORED_ERROR_BYTES = 64 * 1024 };

static uint64_t min_file_bytes(const struct transaction *transaction)
{
    return ruled_min_file_bytes(transaction->rule, transaction->config->min_file_bytes);
}

static enum refusal find_refusal(const struct transaction *transaction, const struct fetch *fetch,
                                 const struct content *content)
{
    const struct response *response = &fetch->response;
    enum refusal refusal = ruled_refusal(transaction->rule, response);
    bool is_part = content->span.start > 0 || content->span.end != content->length;
    uint64_t length = content->length;

    if (transaction->is_purged)
        return REFUSAL_BYPASS;
    if (refusal)
        return refusal;
    if (length == LENGTH_UNKNOWN && fetch->state == FETCH_COMPLETE)
        length = fetch_peek(fetch).length;
    if (response->status >= 400 &&
        ((length > LARGEST_STORED_ERROR_BYTES && length != LENGTH_UNKNOWN) ||
         (length == LENGTH_UNKNOWN && min_file_bytes(transaction)) ||
         (transaction->stored.record && status_is_transient(response->status))))
        return REFUSAL_STATUS;
    if (length < min_file_bytes(transaction))
        return REFUSAL_TOO_SMALL;
    /* It may leave out what the client knows already, which others do not. */
    if (response->status == 206 && fields_get(&fetch->plan.fields, "If-Range") &&
        !fields_get(&response->fields, "Content-Type"))
        return REFUSAL_BAD_RANGE;
    if (content->length == LENGTH_UNKNOWN && fetch->is_close_delimited)
        return REFUSAL_NO_LENGTH;
    if (is_part && ruled_has_version(transaction->rule, &response->fields, NULL))
        return REFUSAL_NO_VALIDATOR;
    return REFUSAL_NONE;
}

/* For an error or a redirect, whatever else it lacks is beside the point. */
enum refusal publish_refusal(const struct transaction *transaction, const struct fetch *fetch,
                             const struct content *content)
{
    enum refusal refusal = find_refusal(transaction, fetch, content);

    return refusal && fetch->response.status >= 300 ? REFUSAL_STATUS : refusal;
}

static bool is_public(const struct transaction *transaction)
{
    const struct request *request = &transaction->request;

    return !transaction->is_private && !strchr(request->url.target, '?') &&
           !request->url.userinfo && !fields_get(&request->fields, "Cookie");
}

/* The head that stands for the whole file, and for every client. */
static struct response shared_head(struct transaction *transaction, const struct response *response)
{
    struct response head = response_copy(response);

    if (head.status == 206) {
        static const char *const of_the_part[] = {"Content-Digest", "Content-MD5", NULL};

        head.status = 200;
        fields_remove_each(&head.fields, of_the_part);
    }
    if (head.status == 200 && content_range_counts_bytes(fields_get(&head.fields, "Content-Range")))
        fields_remove(&head.fields, slice_of("Content-Range"));
    response_take_personal(&head, &transaction->personal);
    if (is_public(transaction) && strcmp(transaction->key, transaction->request.url.text) != 0)
        head.source = xstrdup(transaction->request.url.text);
    return head;
}

static void offer_to_store(struct transaction *transaction, struct fetch **fetch,
                           const struct content *content, const struct deduplication *deduplication,
                           struct span *claim)
{
    struct response head = shared_head(transaction, &(*fetch)->response);
    struct buffer meta = {0};
    char *variant = vary_variant(&head.fields, &transaction->request.fields);
    char *version = head.status == 200 ? ruled_version(transaction->rule, &head.fields) : NULL;
    bool is_whole = content->span.start == 0 && content->span.end == content->length;

    response_encode(&head, &meta);
    struct store_offer offer = {
        .key = transaction->key,
        .variant = variant,
        .meta = meta.data,
        .meta_bytes = meta.length,
        .version = version,
        .length = content->length,
        .start = MIN(roundup(content->span.start, STORE_BLOCK_BYTES), content->span.end),
        .end = content->span.end,
        .min_length = min_file_bytes(transaction),
        .is_public = is_public(transaction),
        .access =
            transaction_access(transaction, is_whole ? 0 : content->span.end - content->span.start),
    };
    offer.access.offset = content->span.start;
    offer.access.refill |= transaction->transform != NULL; /* its rewriting needs it stored */
    /* The store joins an offer to its predecessor's blob only while somebody holds that. */
    const struct record *predecessor = cache_find_name(transaction->cache, offer.key, variant);

    stored_release(&transaction->stored);
    transaction->stored.response = head;
    transaction->stored.record = deduplication_adopt(deduplication, &offer);
    if (!transaction->stored.record)
        transaction->stored.record = fill_publish(transaction, &offer, fetch, content, claim);
    fetch_close(fetch);
    if (predecessor)
        cache_note_successor(transaction->cache, predecessor, transaction->stored.record);
    record_release(&predecessor);
    buffer_free(&meta);
    free(variant);
    free(version);
}

bool publish_response(struct transaction *transaction, struct fetch **fetch,
                      const struct content *content, const struct deduplication *deduplication,
                      struct span *claim)
{
    struct outcome *outcome = &transaction->outcome;
    unsigned status = (*fetch)->response.status;
    bool tells_about_the_url = status < 400 ? status != 304 : status == 404 || status == 410;

    if (rule_pools_urls(transaction->rule))
        tells_about_the_url = status == 200 || status == 206;
    outcome->refusal = publish_refusal(transaction, *fetch, content);
    if (tells_about_the_url && !transaction->is_purged) {
        if (status < 400) /* other clients may be waiting for the file to appear */
            collapser_learn(transaction->cache->collapser, transaction->key, !outcome->refusal);
        /* What is not the file is no reason to give up a copy that may be good. */
        if (transaction->stored.record &&
            (transaction->replaces_stored ? !outcome->refusal : outcome->refusal))
            cache_forget(transaction->cache, transaction->stored.record);
    }
    if (outcome->refusal)
        return false;

    *claim = (struct span){0};
    offer_to_store(transaction, fetch, content, deduplication, claim);
    enum blob_fate fate = blob_fate(transaction->stored.record->blob);
    outcome->is_stored = fate == BLOB_KEPT;
    if (!outcome->is_stored)
        outcome->refusal = fate == BLOB_TOO_LARGE ? REFUSAL_TOO_LARGE : REFUSAL_NOT_ADMITTED;
    return true;
}

void publish_not_modified(struct transaction *transaction, const struct response *not_modified)
{
    struct stored *stored = &transaction->stored;

    response_update(&stored->response, not_modified);
    response_take_personal(&stored->response, &transaction->personal);
    char *variant = vary_variant(&stored->response.fields, &transaction->request.fields);
    bool is_still_shared = !ruled_refusal(transaction->rule, &stored->response) &&
                           strcmp(variant, stored->record->variant) == 0;
    free(variant);
    if (is_still_shared)
        stored_amend(stored);
    else
        cache_forget(transaction->cache, stored->record);
}

static void invalidate(const struct transaction *transaction, const struct url *url)
{
    struct cache *cache = transaction->cache;
    char *key;

    if (!rule_is_fixed(rules_match(transaction->config->rules, url, &key))) {
        store_remove(cache->store, key);
        if (cache->node)
            node_invalidate(cache->node, key);
    }
    free(key);
}

void publish_invalidation(const struct transaction *transaction, const struct response *response)
{
    static const char *const names[] = {"Location", "Content-Location"};
    const struct url *base = &transaction->request.url;

    invalidate(transaction, base);
    for (size_t i = 0; i < ARRAY_LENGTH(names); i++) {
        const char *reference = fields_get(&response->fields, names[i]);
        struct error err;
        struct url url;

        if (!reference || url_resolve(base, reference, &url, &err) < 0)
            continue;
        if (url_same_origin(base, &url))
            invalidate(transaction, &url);
        url_free(&url);
    }
}
