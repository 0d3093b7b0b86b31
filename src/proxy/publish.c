#include "proxy/publish.h"

#include <stdlib.h>
#include <string.h>

#include "base/alloc.h"
#include "http/vary.h"
#include "proxy/deliver.h"
#include "proxy/fetch.h"
#include "proxy/fill.h"
#include "proxy/twin.h"
#include "rules/ruling.h"

enum { LARGEST_STORED_ERROR_BYTES = 64 * 1024 };

static bool is_passing_trouble(unsigned status)
{
    return status >= 500 || status == 429 || status == 408;
}

static uint64_t min_file_bytes(const struct exchange *exchange)
{
    return ruled_min_file_bytes(exchange->rule, exchange->config->min_file_bytes);
}

static bool has_version(const struct exchange *exchange)
{
    char *version = ruled_version(exchange->rule, &exchange->fetch->response.fields);
    bool has_one = version != NULL;

    free(version);
    return has_one;
}

static enum refusal find_refusal(const struct exchange *exchange, const struct content *content)
{
    const struct fetch *fetch = exchange->fetch;
    const struct response *response = &fetch->response;
    enum refusal refusal = ruled_refusal(exchange->rule, response);
    bool is_part = content->span.start > 0 || content->span.end != content->length;
    uint64_t length = content->length;

    if (refusal)
        return refusal;
    if (length == LENGTH_UNKNOWN && fetch->state == FETCH_COMPLETE)
        length = fetch_peek(fetch).length;
    if (response->status >= 400 &&
        ((length > LARGEST_STORED_ERROR_BYTES && length != LENGTH_UNKNOWN) ||
         (length == LENGTH_UNKNOWN && min_file_bytes(exchange)) ||
         (exchange->stored.record && is_passing_trouble(response->status))))
        return REFUSAL_STATUS;
    if (length < min_file_bytes(exchange))
        return REFUSAL_TOO_SMALL;
    /* It may leave out what the client knows already, which others do not. */
    if (response->status == 206 && fields_get(&exchange->forwarded, "If-Range") &&
        !fields_get(&response->fields, "Content-Type"))
        return REFUSAL_BAD_RANGE;
    if (content->length == LENGTH_UNKNOWN && fetch->is_close_delimited)
        return REFUSAL_NO_LENGTH;
    return is_part && !has_version(exchange) ? REFUSAL_NO_VALIDATOR : REFUSAL_NONE;
}

static bool is_public(const struct request *request)
{
    return !strchr(request->url.target, '?') && !request->url.userinfo &&
           !fields_get(&request->fields, "Cookie");
}

static uint64_t round_up_to_block(uint64_t offset)
{
    return (offset + STORE_BLOCK_BYTES - 1) / STORE_BLOCK_BYTES * STORE_BLOCK_BYTES;
}

static bool is_variant(const char *variant, const void *wanted)
{
    return strcmp(variant, wanted) == 0;
}

/* The store joins an offer to its predecessor's blob only while somebody holds that. */
static const struct record *hold_predecessor(struct store *store, const struct store_offer *offer)
{
    struct store_query query = {offer->key, is_variant, offer->variant, false};
    const struct record *record = NULL;

    store_find(store, &query, &record);
    return record;
}

/* The head that stands for the whole file, and for every client. */
static struct response shared_head(struct exchange *exchange)
{
    struct response head = response_copy(&exchange->fetch->response);

    if (head.status == 206) {
        static const char *const of_the_part[] = {"Content-Digest", "Content-MD5", NULL};

        head.status = 200;
        fields_remove_each(&head.fields, of_the_part);
    }
    if (head.status == 200 && content_range_counts_bytes(fields_get(&head.fields, "Content-Range")))
        fields_remove(&head.fields, slice_of("Content-Range"));
    response_take_personal(&head, &exchange->personal);
    if (is_public(&exchange->request) && strcmp(exchange->key, exchange->request.url.text) != 0)
        head.source = xstrdup(exchange->request.url.text);
    return head;
}

static void offer_to_store(struct exchange *exchange, const struct content *content)
{
    struct response head = shared_head(exchange);
    struct buffer meta = {0};
    char *variant = vary_variant(&head.fields, &exchange->request.fields);
    char *version = head.status == 200 ? ruled_version(exchange->rule, &head.fields) : NULL;
    bool is_whole = content->span.start == 0 && content->span.end == content->length;

    response_encode(&head, &meta);
    struct store_offer offer = {
        .key = exchange->key,
        .variant = variant,
        .meta = meta.data,
        .meta_bytes = meta.length,
        .version = version,
        .length = content->length,
        .start = MIN(round_up_to_block(content->span.start), content->span.end),
        .end = content->span.end,
        .min_length = min_file_bytes(exchange),
        .is_public = is_public(&exchange->request),
        .access = lookup_access(exchange, is_whole ? 0 : content->span.end - content->span.start),
    };
    offer.access.offset = content->span.start;
    const struct record *predecessor = hold_predecessor(exchange->worker->server->store, &offer);
    struct span claim = {0};

    stored_release(&exchange->stored);
    exchange->stored.response = head;
    exchange->stored.record = twin_adopt(exchange, &offer);
    if (!exchange->stored.record)
        exchange->stored.record = fill_publish(exchange, &offer, content, &claim);
    delivery_open_published(exchange, claim);
    if (predecessor)
        borrow_note_successor(exchange->worker->server, predecessor, exchange->stored.record);
    record_release(&predecessor);
    buffer_free(&meta);
    free(variant);
    free(version);
}

bool publish_would_store(const struct exchange *exchange, const struct content *content)
{
    return !find_refusal(exchange, content);
}

enum refusal publish_response(struct exchange *exchange, const struct content *content)
{
    unsigned status = exchange->fetch->response.status;
    enum refusal refusal = find_refusal(exchange, content);
    bool tells_about_the_url = status < 400 ? status != 304 : status == 404 || status == 410;

    if (rule_pools_urls(exchange->rule))
        tells_about_the_url = status == 200 || status == 206;
    if (tells_about_the_url)
        crowds_learn(exchange->worker->server->crowds, exchange->key, !refusal);
    if (refusal) {
        if (exchange->stored.record && tells_about_the_url)
            borrow_forget_everywhere(exchange->worker->server, exchange->stored.record);
        return refusal;
    }

    offer_to_store(exchange, content);
    enum blob_fate fate = blob_fate(exchange->stored.record->blob);
    exchange->outcome.is_from_store = true;
    exchange->outcome.is_stored = fate == BLOB_KEPT;
    if (fate == BLOB_KEPT)
        return REFUSAL_NONE;
    return fate == BLOB_TOO_LARGE ? REFUSAL_TOO_LARGE : REFUSAL_NOT_ADMITTED;
}

void publish_confirmation(struct exchange *exchange)
{
    struct stored *stored = &exchange->stored;
    struct buffer meta = {0};

    response_update(&stored->response, &exchange->fetch->response);
    response_take_personal(&stored->response, &exchange->personal);
    char *variant = vary_variant(&stored->response.fields, &exchange->request.fields);
    bool is_still_shared = !ruled_refusal(exchange->rule, &stored->response) &&
                           strcmp(variant, stored->record->variant) == 0;
    free(variant);
    if (!is_still_shared) {
        borrow_forget_everywhere(exchange->worker->server, stored->record);
        return;
    }
    response_encode(&stored->response, &meta);
    const struct record *amended = store_amend(stored->record, meta.data, meta.length);
    record_release(&stored->record);
    stored->record = amended;
    buffer_free(&meta);
}

static void invalidate(const struct exchange *exchange, const struct url *url)
{
    struct server *server = exchange->worker->server;
    char *key;

    if (!rule_is_fixed(rules_match(exchange->config->rules, url, &key))) {
        store_remove(server->store, key);
        if (server->node)
            node_invalidate(server->node, key);
    }
    free(key);
}

void publish_invalidation(struct exchange *exchange)
{
    static const char *const names[] = {"Location", "Content-Location"};
    const struct url *base = &exchange->request.url;

    invalidate(exchange, base);
    for (size_t i = 0; i < ARRAY_LENGTH(names); i++) {
        const char *reference = fields_get(&exchange->fetch->response.fields, names[i]);
        struct error err;
        struct url url;

        if (!reference || url_resolve(base, reference, &url, &err) < 0)
            continue;
        if (url_same_origin(base, &url))
            invalidate(exchange, &url);
        url_free(&url);
    }
}
