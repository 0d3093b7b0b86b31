#include "cache/peer_fetch.h"

#include <string.h>

#include "base/alloc.h"
#include "http/validator.h"
#include "http/vary.h"
#include "peer/node/search.h"
#include "rules/ruling.h"

struct peer_fetch {
    struct transaction *transaction;
    struct seeker seeker;
    struct peer_search *search;
    bool is_answered;
    const struct blob *blob; /* that a peer supplies; only for comparing */
    struct span claim;
};

static char *wanted_variant(struct seeker *seeker, const struct description *file)
{
    struct transaction *transaction = container_of(seeker, struct peer_fetch, seeker)->transaction;
    struct response head = {0};
    char *variant = NULL;

    if (response_decode(file->meta.data, file->meta.length, &head) &&
        transaction_may_see(transaction, &head))
        variant = vary_variant(&head.fields, &transaction->request.fields);
    response_free(&head);
    return variant;
}

/* The first part of the file that the reply will need, which may be none. */
static struct span first_span(const struct transaction *transaction, uint64_t length)
{
    const struct fields *request = &transaction->request.fields;
    const struct response *head = &transaction->stored.response;
    struct span span = {0, length};

    if (head->status != 200 || length == LENGTH_UNKNOWN)
        return span;
    if (validator_evaluate(request, &head->fields) != 200 ||
        (transaction->ranges.count && validator_allows_range(request, &head->fields) &&
         !ranges_resolve(&(struct ranges){transaction->ranges.items, 1}, length, &span)))
        return (struct span){0};
    return span;
}

static void adopt(struct peer_fetch *fetch, const struct description *file)
{
    struct transaction *transaction = fetch->transaction;
    struct store_offer offer = description_offer(file);

    stored_release(&transaction->stored);
    response_decode(offer.meta, offer.meta_bytes, &transaction->stored.response);
    struct span span = first_span(transaction, offer.length);
    offer.start = span.start;
    offer.end = span.end;
    offer.min_length = ruled_min_file_bytes(transaction->rule, transaction->config->min_file_bytes);
    offer.is_unwanted = offer.length < offer.min_length;
    offer.access = transaction_access(
        transaction, span.end - span.start == offer.length ? 0 : span.end - span.start);
    offer.access.offset = span.start;
    transaction->stored.record = search_fill(&fetch->search, &offer, &fetch->claim);
    fetch->blob = transaction->stored.record->blob;
}

static void on_searched(struct seeker *seeker, const struct description *file)
{
    struct peer_fetch *fetch = container_of(seeker, struct peer_fetch, seeker);

    if (file)
        adopt(fetch, file);
    fetch->is_answered = true;
    transaction_wake(fetch->transaction);
}

/* What another lfcd asks for may be the very download that the directory says to wait for. */
static bool may_wait(const struct transaction *transaction)
{
    for (struct field field = {0}; fields_next(&transaction->request.fields, &field);)
        if (strcasecmp(field.name, "Via") == 0 && strstr(field.value, " lfcache-"))
            return false;
    return true;
}

struct peer_fetch *peer_fetch_start(struct transaction *transaction)
{
    if (!transaction->cache->node)
        return NULL;

    struct peer_fetch *fetch = xmalloc(sizeof *fetch);

    *fetch = (struct peer_fetch){transaction,
                                 .seeker = {wanted_variant, on_searched, may_wait(transaction)}};
    fetch->search = search_describe(transaction->cache->node, transaction_loop(transaction),
                                    transaction->key, &fetch->seeker);
    if (fetch->search)
        return fetch;
    free(fetch);
    return NULL;
}

bool peer_fetch_is_answered(const struct peer_fetch *fetch)
{
    return fetch->is_answered;
}

bool peer_fetch_supplies(const struct peer_fetch *fetch, struct span *claim)
{
    if (!fetch || fetch->transaction->stored.record->blob != fetch->blob)
        return false;
    *claim = fetch->claim;
    return true;
}

void peer_fetch_settle(struct peer_fetch *fetch)
{
    if (fetch)
        search_settle(&fetch->search, fetch->transaction->stored.record);
}

void peer_fetch_free(struct peer_fetch *fetch)
{
    peer_fetch_settle(fetch);
    free(fetch);
}

bool peer_fetch_gap(struct transaction *transaction, struct span wanted, struct span *claim)
{
    struct node *node = transaction->cache->node;

    *claim = wanted;
    return node && search_gap(node, transaction_loop(transaction), transaction->stored.record,
                              may_wait(transaction), claim);
}
