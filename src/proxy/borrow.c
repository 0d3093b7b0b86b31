#include "proxy/borrow.h"

#include "http/validator.h"
#include "http/vary.h"
#include "proxy/exchange.h"
#include "rules/ruling.h"

static struct exchange *exchange_of(struct seeker *seeker)
{
    return container_of(seeker, struct exchange, borrowing.seeker);
}

static char *wanted_variant(struct seeker *seeker, const struct description *file)
{
    struct exchange *exchange = exchange_of(seeker);
    struct response head = {0};
    char *variant = NULL;

    if (response_decode(file->meta.data, file->meta.length, &head) &&
        lookup_may_see(exchange, &head))
        variant = vary_variant(&head.fields, &exchange->request.fields);
    response_free(&head);
    return variant;
}

/* The first part of the file that the reply will need, which may be none. */
static struct span first_span(const struct exchange *exchange, uint64_t length)
{
    const struct fields *request = &exchange->request.fields;
    const struct response *head = &exchange->stored.response;
    struct span span = {0, length};

    if (head->status != 200 || length == LENGTH_UNKNOWN)
        return span;
    if (validator_evaluate(request, &head->fields) != 200 ||
        (exchange->ranges.count && validator_allows_range(request, &head->fields) &&
         !ranges_resolve(&(struct ranges){exchange->ranges.items, 1}, length, &span)))
        return (struct span){0};
    return span;
}

static void adopt(struct exchange *exchange, const struct description *file)
{
    struct borrowing *borrowing = &exchange->borrowing;
    struct store_offer offer = description_offer(file);

    stored_release(&exchange->stored);
    response_decode(offer.meta, offer.meta_bytes, &exchange->stored.response);
    struct span span = first_span(exchange, offer.length);
    offer.start = span.start;
    offer.end = span.end;
    offer.min_length = ruled_min_file_bytes(exchange->rule, exchange->config->min_file_bytes);
    offer.is_unwanted = offer.length < offer.min_length;
    offer.access =
        lookup_access(exchange, span.end - span.start == offer.length ? 0 : span.end - span.start);
    offer.access.offset = span.start;
    exchange->stored.record = search_fill(&borrowing->search, &offer, &borrowing->claim);
    borrowing->blob = exchange->stored.record->blob;
}

static void on_searched(struct seeker *seeker, const struct description *file)
{
    struct exchange *exchange = exchange_of(seeker);

    if (file)
        adopt(exchange, file);
    exchange_enter(exchange, exchange->borrowing.next);
    exchange_wake(exchange);
}

static void await_peers(UNUSED struct exchange *exchange)
{
}

bool borrow_begin(struct exchange *exchange, exchange_phase *next)
{
    struct borrowing *borrowing = &exchange->borrowing;
    struct node *node = exchange->worker->server->node;

    if (!node || borrowing->has_asked || exchange->stored.record)
        return false;
    *borrowing = (struct borrowing){{wanted_variant, on_searched}, .next = next, .has_asked = true};
    borrowing->search =
        search_describe(node, exchange->worker->loop, exchange->key, &borrowing->seeker);
    if (borrowing->search)
        exchange_enter(exchange, await_peers);
    return borrowing->search;
}

void borrow_end(struct exchange *exchange)
{
    search_settle(&exchange->borrowing.search, exchange->stored.record);
}

bool borrow_is_source(const struct exchange *exchange)
{
    return exchange->stored.record->blob == exchange->borrowing.blob;
}

bool borrow_gap(struct exchange *exchange, struct span wanted, struct span *claim)
{
    struct node *node = exchange->worker->server->node;

    *claim = wanted;
    return node && search_gap(node, exchange->worker->loop, exchange->stored.record, claim);
}

void borrow_note_successor(struct server *server, const struct record *old,
                           const struct record *successor)
{
    if (server->node && parcel_edition(old) != parcel_edition(successor))
        node_tell_changed(server->node, old->key, successor);
}

void borrow_forget_everywhere(struct server *server, const struct record *record)
{
    store_forget(record);
    if (server->node)
        node_tell_changed(server->node, record->key, NULL);
}
