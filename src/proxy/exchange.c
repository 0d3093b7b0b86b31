/* Every state of a request and every transition, in the order in which a request meets them.
 * docs/architecture.md has the diagram.
 *
 * All progress is made by the current state's handler, called from the transaction's own task. It
 * returns the next state, or WAIT. Whatever it waits for only posts that task, so a handler must
 * expect to be called for no reason. One transition is open to every state: once the transaction
 * has an answer of lfcd's own, the next state is ANSWER. */
#include "proxy/exchange.h"

#include <assert.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "cache/checksum.h"
#include "cache/collapse.h"
#include "cache/confirm.h"
#include "cache/derive.h"
#include "cache/lookup.h"
#include "cache/miss.h"
#include "cache/peer_fetch.h"
#include "cache/publish.h"
#include "http/status.h"
#include "proxy/check.h"
#include "proxy/delivery.h"
#include "proxy/relay.h"
#include "proxy/rewrite.h"
#include "proxy/tunnel.h"
#include "proxy/worker.h"
#include "rules/ruling.h"

/* A waiter waits for this many leaders before it asks for itself, and for `stall-timeout` in all.
 * It waits only briefly for a checksum, and not again after a leader that failed slowly. */
enum { MAX_WAITS = 3, BRIEF_WAIT_MS = 5000 };

/* An origin may be silent this long while a fallback or a stored index could take its place, and
 * less if it has just kept the request's leader waiting for nothing. */
enum { HASTY_PATIENCE_MS = 5000, SPENT_PATIENCE_MS = 1000 };

/* Of those that a module asks for. */
enum { MAX_RETRIES = 8 };

enum state {
    WAIT = -1,
    ROUTE,
    IDENTIFY,
    LOOK_UP,
    JUDGE,
    COLLAPSE,
    ASK_PEERS,
    CONFIRM,
    ASK_ORIGIN,
    AWAIT_HEAD,
    DEDUPLICATE,
    PUBLISH,
    RELAY,
    REWRITE,
    OPEN,
    DERIVE,
    FIND_GAPS,
    AWAIT_SOURCE,
    SEND_HEAD,
    SEND_BODY,
    FILL_GAP,
    VERIFY,
    CONNECT,
    TUNNEL,
    ANSWER,
    FLUSH,
    DONE,
};

struct exchange {
    struct transaction transaction;
    struct config_lease *lease; /* of the transaction's configuration */
    struct sink *sink;
    enum state state;
    const struct module *const *candidate; /* the next to be asked for a route */
    const struct module *owner;            /* never NULL */

    struct lookup *lookup;
    struct collapse_member member;
    unsigned waits;
    int64_t gives_up_ms;
    struct peer_fetch *peer_fetch;

    struct miss miss;
    unsigned retries;
    struct fetch *fetch;
    struct deduplication *deduplication;
    struct rewrite rewrite;

    struct derivation *derivation;
    bool is_derived; /* the stored response is what the transform made */
    enum arrival arrival;
    struct span claim;
    struct delivery *delivery;
    struct checksum *checksum;

    int origin_fd; /* or -1 */
    struct tunnel *tunnel;
};

static const struct module no_module;

/* Steps that several states share */

#define fail(exchange, ...) (transaction_fail(&(exchange)->transaction, __VA_ARGS__), ANSWER)

static enum state fail_like_fetch(struct exchange *exchange)
{
    return fail(exchange, exchange->fetch->failure_status, "%s", exchange->fetch->failure.text);
}

static enum state fail_by_transform(struct exchange *exchange, const struct error *err)
{
    return fail(exchange, 502, "bad index from %s: %s", exchange->transaction.request.url.host,
                err->text);
}

/* Whether the origin has given an answer, or none, that is not worth queueing for again. */
static bool has_asked_in_vain(const struct exchange *exchange)
{
    const struct transaction *transaction = &exchange->transaction;
    const struct fetch *fetch = exchange->fetch;

    if (!fetch || (!fetch->has_head && fetch->state != FETCH_FAILED))
        return false;
    if ((fetch->response.status == 404 || fetch->response.status == 410) &&
        !rule_pools_urls(transaction->rule))
        return true;
    return (clock_unix_seconds() - transaction->started_at) * 1000 >= BRIEF_WAIT_MS;
}

/* Lets those go who wait for this request's answer, here and on other nodes. */
static void release_waiters(struct exchange *exchange)
{
    peer_fetch_settle(exchange->peer_fetch);
    if (has_asked_in_vain(exchange))
        collapse_dismiss_waiters(exchange->transaction.cache->collapser, &exchange->member);
    collapse_leave(exchange->transaction.cache->collapser, &exchange->member);
}

/* Lets go of all that a reply could come from, so that another way can be tried. */
static void release_sources(struct exchange *exchange)
{
    lookup_cancel(&exchange->lookup);
    release_waiters(exchange);
    checksum_cancel(&exchange->checksum);
    delivery_close(&exchange->delivery);
    derivation_close(&exchange->derivation);
    deduplication_close(&exchange->deduplication);
    buffer_free(&exchange->rewrite.out);
    fetch_close(&exchange->fetch);
    stored_release(&exchange->transaction.stored);
    fields_free(&exchange->transaction.personal);
    exchange->arrival = ARRIVED_EARLIER;
    exchange->is_derived = false;
}

static void release_owner(struct exchange *exchange)
{
    if (exchange->owner->release)
        exchange->owner->release(&exchange->transaction);
    exchange->transaction.module_state = NULL;
    exchange->transaction.transform = NULL;
    exchange->owner = &no_module;
}

/* The client's request as it goes upstream. Only with HOOK_DONE is there a plan to free. */
static enum hook_result make_plan(struct exchange *exchange, bool is_for_cache,
                                  struct fetch_plan *plan, struct error *err)
{
    struct transaction *transaction = &exchange->transaction;
    struct request *request = &transaction->request;
    const char *name = transaction->worker->server->name;
    const struct url *url =
        fallbacks_current(&transaction->fallbacks, &request->url, transaction->upstream->health);
    char via[sizeof "1.1 " + sizeof transaction->worker->server->name];
    enum hook_result result = HOOK_PASS;

    *plan = (struct fetch_plan){
        .method = request->is_get ? "GET" : request->method, /* a fill outlives the request */
        .url = url_copy(&request->url),
        .fields = fields_copy(&request->fields),
        .client = transaction->from,
        .service = service_number(transaction_service(transaction)),
        .is_for_cache = is_for_cache,
        .is_about_server = request->is_about_server,
        .may_upgrade = request->upgrade,
        .follows_redirects =
            transaction->is_mirrored && (request->is_get || request->is_head) && !request->has_body,
        .upload = request->has_body ? &request->upload : NULL,
        .upload_bytes = request->body_bytes,
    };
    snprintf(via, sizeof via, "1.%d %s", !request->is_http_1_0, name);
    fields_add(&plan->fields, "Via", via);
    if (request->upgrade) {
        fields_add(&plan->fields, "Connection", "Upgrade");
        fields_add(&plan->fields, "Upgrade", request->upgrade);
    }
    if (url != &request->url)
        plan_redirect(plan, url_copy(url));
    if (exchange->owner->upstream_request)
        result = exchange->owner->upstream_request(transaction, plan, err);
    if (transaction->answer.status)
        result = HOOK_WAIT;
    if (result == HOOK_PASS || result == HOOK_DONE)
        return HOOK_DONE;
    plan_free(plan);
    return result;
}

static void start_fetch(struct exchange *exchange, struct fetch_plan plan)
{
    struct transaction *transaction = &exchange->transaction;

    assert(!exchange->fetch);
    exchange->fetch =
        fetch_start(transaction->upstream, transaction->config, plan, &transaction->wake);
}

/* Returns whether a fallback has taken the origin's place. */
static bool note_origin(struct exchange *exchange, bool has_failed)
{
    struct transaction *transaction = &exchange->transaction;

    return fallbacks_note(&transaction->fallbacks, &transaction->request.url,
                          transaction->upstream->health, has_failed);
}

static void begin_reply(struct exchange *exchange, unsigned status, struct fields *fields,
                        uint64_t length)
{
    struct transaction *transaction = &exchange->transaction;

    for (const struct module *const *each = transaction->worker->server->modules; *each; each++)
        if ((*each)->reply_head)
            (*each)->reply_head(transaction, *each == exchange->owner, status, fields);
    sink_begin(exchange->sink, status, fields, length);
}

static enum state finish(struct exchange *exchange)
{
    release_sources(exchange);
    return FLUSH;
}

/* Where it goes, and what it is for */

static enum state route_by_default(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;
    const struct request *request = &transaction->request;

    if (exchange->fetch) /* it is for lfcd itself, and no module wants it */
        return fail_like_fetch(exchange);
    if (request->is_connect)
        return CONNECT;
    if (transaction_addresses_lfcd(transaction))
        return fail(exchange, request->is_get || request->is_head ? 404 : 400,
                    "this is a proxy, and no mirror, registry or rule covers %.*s; set it as the "
                    "client's proxy, or use status-listen for the status page and metrics",
                    (int)strcspn(request->url.text, "?"), request->url.text);
    check_max_forwards(transaction);
    return IDENTIFY;
}

static enum state route(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;

    check_for_loop(transaction, transaction->worker->server->name);
    for (; *exchange->candidate && !transaction->answer.status; exchange->candidate++) {
        if (!(*exchange->candidate)->route)
            continue;
        exchange->owner = *exchange->candidate;

        enum hook_result result = exchange->owner->route(transaction);

        if (result == HOOK_WAIT || transaction->answer.status)
            return WAIT;
        if (result == HOOK_DONE) {
            fetch_close(&exchange->fetch);
            return transaction->request.is_connect ? CONNECT : IDENTIFY;
        }
        release_owner(exchange);
    }
    return transaction->answer.status ? ANSWER : route_by_default(exchange);
}

static enum state identify(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;

    if (!transaction->key)
        check_identity(transaction);
    if (transaction->answer.status ||
        (exchange->owner->cache_key && exchange->owner->cache_key(transaction) == HOOK_WAIT) ||
        transaction->answer.status)
        return WAIT;
    if (exchange->owner->transform_body &&
        (transaction->transform = exchange->owner->transform_body(transaction))) {
        fields_remove(&transaction->request.fields, slice_of("Range"));
        transaction->ranges.count = 0;
    }
    return check_cacheable(transaction) ? LOOK_UP : ASK_ORIGIN;
}

/* Whether the store will do */

static enum state look_up(struct exchange *exchange)
{
    return lookup_find(&exchange->transaction, &exchange->lookup) ? JUDGE : WAIT;
}

/* Returns false if the request is to go on alone. */
static bool collapse(struct exchange *exchange, int64_t patience_ms)
{
    struct transaction *transaction = &exchange->transaction;
    struct loop *loop = transaction_loop(transaction);

    if (exchange->member.role == COLLAPSE_LEADER || exchange->waits >= MAX_WAITS)
        return false;
    exchange->member =
        (struct collapse_member){.key = transaction->key, .loop = loop, .wake = &transaction->wake};
    if (collapse_join(transaction->cache->collapser, &exchange->member) == COLLAPSE_WAITER) {
        if (!exchange->waits++)
            exchange->gives_up_ms = loop_now_ms(loop) + patience_ms;
        transaction_wake_in(transaction, exchange->gives_up_ms - loop_now_ms(loop));
    }
    return exchange->member.role != COLLAPSE_ALONE;
}

/* The store may serve such a request, but takes nothing from the origin's answer to it. */
static enum refusal refusal_by_request(const struct transaction *transaction)
{
    if (transaction->request.is_head)
        return REFUSAL_METHOD;
    if (transaction->directives.no_store)
        return REFUSAL_NO_STORE;
    if (!transaction->ranges.count && fields_get(&transaction->request.fields, "Range"))
        return REFUSAL_BAD_RANGE; /* the origin may make more of it than lfcd */
    return REFUSAL_NONE;
}

static enum state judge_miss(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;
    struct outcome *outcome = &transaction->outcome;

    if (transaction->directives.only_if_cached) {
        outcome->forwarded = NULL;
        return fail(exchange, 504, "the request says only-if-cached, and this is not cached");
    }
    if ((outcome->refusal = refusal_by_request(transaction)))
        return ASK_ORIGIN;
    if (collapse(exchange, transaction->config->stall_timeout_ms))
        return COLLAPSE;
    if (exchange->member.role == COLLAPSE_LEADER && !exchange->peer_fetch &&
        !transaction->stored.record && (exchange->peer_fetch = peer_fetch_start(transaction)))
        return ASK_PEERS;
    return ASK_ORIGIN;
}

static enum state judge(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;
    struct outcome *outcome = &transaction->outcome;

    if (transaction->stored.record && checksum_is_due(transaction)) {
        release_waiters(exchange);
        checksum_start(transaction);
        if (collapse(exchange, BRIEF_WAIT_MS))
            return COLLAPSE;
    }

    enum lookup_verdict verdict = lookup_judge(transaction, exchange->waits);

    if (verdict == LOOKUP_MISS)
        return judge_miss(exchange);
    outcome->needs_revalidation = verdict == LOOKUP_STALE_BUT_USABLE;
    outcome->is_stale |= outcome->needs_revalidation;
    outcome->is_collapsed = exchange->waits;
    if (!outcome->is_collapsed)
        outcome->forwarded = NULL;
    release_waiters(exchange);
    return transaction->rule && transaction->rule->confirms ? CONFIRM : OPEN;
}

/* A new leader looks again as well, since the last one may have left since it looked. */
static enum state await_leader(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;
    struct loop *loop = transaction_loop(transaction);

    if (exchange->member.role == COLLAPSE_LEADER)
        return LOOK_UP;
    if (loop_now_ms(loop) >= exchange->gives_up_ms)
        exchange->waits = MAX_WAITS;
    else if (collapse_is_waiting(transaction->cache->collapser, &exchange->member))
        return WAIT;
    loop_cancel_timer(loop, &transaction->alarm);
    release_waiters(exchange);
    if (exchange->member.is_dismissed)
        exchange->waits = MAX_WAITS;
    return LOOK_UP;
}

static enum state await_peers(struct exchange *exchange)
{
    return peer_fetch_is_answered(exchange->peer_fetch) ? JUDGE : WAIT;
}

/* Asking the origin */

/* With `part`, the response is trimmed to the client's range. */
static enum state start_relay(struct exchange *exchange, const struct content *part)
{
    struct transaction *transaction = &exchange->transaction;
    struct response *response = &exchange->fetch->response;
    struct error err;

    release_waiters(exchange);
    stored_release(&transaction->stored);

    uint64_t length = relay_prepare(transaction, exchange->fetch, part);
    int rewrites = transaction->transform && response->status == 200
                       ? transform_begin(transaction->transform, &response->fields, &err)
                       : 0;

    if (rewrites < 0)
        return fail_by_transform(exchange, &err);
    if (rewrites && !transaction->request.is_head && !exchange->sink->discards)
        return REWRITE;
    if (rewrites)
        length = LENGTH_UNKNOWN;
    begin_reply(exchange, response->status, &response->fields, length);
    return exchange->sink->discards || !sink_has_body(exchange->sink) || !length ? finish(exchange)
                                                                                 : RELAY;
}

static enum state confirm(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;
    struct fetch_plan plan;
    struct error err;

    if (transaction->directives.only_if_cached)
        return fail(exchange, 504, "the request says only-if-cached, and rule %s asks the origin",
                    transaction->rule->name);
    if (!exchange->fetch) {
        enum hook_result result = make_plan(exchange, true, &plan, &err);

        if (result != HOOK_DONE)
            return result == HOOK_WAIT ? WAIT : fail(exchange, 502, "%s", err.text);
        confirm_prepare(transaction, &plan);
        start_fetch(exchange, plan);
    }
    if (!exchange->fetch->has_head)
        return exchange->fetch->state == FETCH_FAILED ? fail_like_fetch(exchange) : WAIT;

    switch (confirm_judge(transaction, exchange->fetch)) {
    case CONFIRMATION_GIVEN:
        fetch_close(&exchange->fetch);
        return OPEN;
    case CONFIRMATION_OTHER_FILE:
        release_sources(exchange);
        transaction->outcome.refusal = refusal_by_request(transaction);
        return ASK_ORIGIN;
    default:
        return start_relay(exchange, NULL);
    }
}

/* The origin has answered `status`, or nothing if that is 0. WAIT means that there is no way out.
 */
static enum state fail_over(struct exchange *exchange, unsigned status)
{
    if (note_origin(exchange, true)) {
        fetch_close(&exchange->fetch);
        return ASK_ORIGIN;
    }
    if (!lookup_may_serve_stale(&exchange->transaction, status))
        return WAIT;
    release_waiters(exchange);
    fetch_close(&exchange->fetch);
    exchange->transaction.outcome.is_stale = true;
    return OPEN;
}

static bool has_stored_index(const struct transaction *transaction)
{
    return transaction->stored.record && rule_is_index(transaction->rule);
}

static void note_silence(struct exchange *exchange, bool is_silent)
{
    health_note(exchange->transaction.upstream->health,
                health_name_silence(&exchange->fetch->plan.url), is_silent);
}

/* A client asks for many indexes, and should wait for a silent origin only once. */
static bool skips_origin(struct transaction *transaction)
{
    const struct health *health = transaction->upstream->health;

    if (!has_stored_index(transaction) || !lookup_may_serve_stale(transaction, 0))
        return false;

    const struct url *url =
        fallbacks_current(&transaction->fallbacks, &transaction->request.url, health);

    return health_has_failed(health, health_name_silence(url));
}

static enum state ask_origin(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;
    struct fetch_plan plan;
    struct error err;

    if (skips_origin(transaction))
        return fail_over(exchange, 0);

    enum hook_result result = make_plan(exchange, !transaction->outcome.refusal, &plan, &err);

    if (result == HOOK_WAIT)
        return WAIT;
    if (result == HOOK_FAIL_OVER) {
        enum state next = fail_over(exchange, 0);

        return next != WAIT ? next : fail(exchange, 502, "%s", err.text);
    }
    miss_prepare(transaction, &exchange->miss, &plan.fields);
    if (fallbacks_have_untried(&transaction->fallbacks) || has_stored_index(transaction))
        plan.patience_ms = exchange->member.is_dismissed && transaction->stored.record
                               ? SPENT_PATIENCE_MS
                               : HASTY_PATIENCE_MS;
    transaction->is_purged = false;
    start_fetch(exchange, plan);
    return AWAIT_HEAD;
}

/* The failed fetch is kept, in case no module has a route for the URL. */
static enum state route_again(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;

    release_waiters(exchange);
    release_owner(exchange);
    stored_release(&transaction->stored);
    free(transaction->key);
    transaction->key = NULL;
    transaction->is_for_lfcd = true;
    exchange->candidate = transaction->worker->server->modules;
    return ROUTE;
}

static enum state take_failure(struct exchange *exchange)
{
    const struct transaction *transaction = &exchange->transaction;
    enum fetch_fault fault = exchange->fetch->fault;

    if (fault == FAULT_LOOP && transaction->client && !transaction->is_for_lfcd &&
        !transaction->is_mirrored)
        return route_again(exchange);
    if (exchange->fetch->failure_status == 504 && has_stored_index(transaction) &&
        !*transaction->upstream->is_offline)
        note_silence(exchange, true);

    enum state next = fault == FAULT_UNAVAILABLE ? fail_over(exchange, 0) : WAIT;

    return next != WAIT ? next : fail_like_fetch(exchange);
}

static enum state start_tunnel(struct exchange *exchange, unsigned status, struct fields *fields)
{
    struct transaction *transaction = &exchange->transaction;
    struct slice early = {"", 0};
    int fd = exchange->origin_fd;

    exchange->origin_fd = -1;
    if (exchange->fetch) {
        fd = fetch_take_socket(exchange->fetch);
        early = fetch_peek(exchange->fetch);
        transaction->outcome.server = exchange->fetch->response.server;
    }
    if (fd < 0)
        return fail(exchange, 503, "this proxy has no descriptors left for a tunnel");
    transaction->outcome.is_tunnel = true;
    if (!transaction->request.is_opaque)
        begin_reply(exchange, status, fields, LENGTH_UNKNOWN);
    exchange->tunnel = tunnel_open(exchange->sink, fd, early);
    fetch_close(&exchange->fetch);
    return exchange->tunnel ? TUNNEL : DONE;
}

static enum state take_response(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;
    struct fetch *fetch = exchange->fetch;

    switch (miss_judge(transaction, &exchange->miss, fetch)) {
    case MISS_RELAY:
        return start_relay(exchange, NULL);
    case MISS_ASK_AGAIN:
        fetch_close(&exchange->fetch);
        return ASK_ORIGIN;
    case MISS_NOT_MODIFIED:
        publish_not_modified(transaction, &fetch->response);
        release_waiters(exchange);
        fetch_close(&exchange->fetch);
        return OPEN;
    case MISS_STORABLE:
        if (!publish_refusal(transaction, fetch, &exchange->miss.content))
            exchange->deduplication =
                deduplication_start(transaction, fetch, &exchange->miss.content);
        return exchange->deduplication ? DEDUPLICATE : PUBLISH;
    default:
        return fail(exchange, 502, "bad response from %s: a part, where the whole was asked for",
                    transaction->request.url.host);
    }
}

static enum state take_head(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;
    struct response *response = &exchange->fetch->response;
    enum hook_result result = HOOK_PASS;

    note_silence(exchange, false);
    if (response->status == 101) {
        fields_add(&response->fields, "Connection", "Upgrade");
        fields_add(&response->fields, "Upgrade", transaction->request.upgrade);
        return start_tunnel(exchange, 101, &response->fields);
    }
    if (exchange->owner->upstream_response)
        result = exchange->owner->upstream_response(transaction, exchange->fetch);
    transaction->outcome.origin_status = response->status;
    transaction->outcome.server = response->server;
    if (transaction->answer.status)
        return ANSWER;
    if (result == HOOK_RETRY && exchange->retries++ < MAX_RETRIES) {
        fetch_close(&exchange->fetch);
        return ASK_ORIGIN;
    }
    if (result == HOOK_FAIL_OVER ||
        (result == HOOK_PASS && status_is_transient(response->status))) {
        enum state next = fail_over(exchange, result == HOOK_PASS ? response->status : 0);

        if (next != WAIT)
            return next;
    } else {
        note_origin(exchange, false);
    }
    return take_response(exchange);
}

static enum state await_head(struct exchange *exchange)
{
    struct fetch *fetch = exchange->fetch;
    struct sink *sink = exchange->sink;

    if (sink->ops->interim)
        sink->ops->interim(sink, &fetch->interim);
    buffer_free(&fetch->interim);
    if (fetch->has_head)
        return take_head(exchange);
    if (fetch->state == FETCH_FAILED)
        return take_failure(exchange);
    fetch_offer_upload(fetch);
    return WAIT;
}

static enum state deduplicate(struct exchange *exchange)
{
    return deduplication_advance(exchange->deduplication) ? PUBLISH : WAIT;
}

static enum state publish(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;
    const struct record *old = transaction->stored.record;
    const struct record *predecessor = old && transaction->transform ? record_acquire(old) : NULL;
    bool is_shared = publish_response(transaction, &exchange->fetch, &exchange->miss.content,
                                      exchange->deduplication, &exchange->claim);

    deduplication_close(&exchange->deduplication);
    release_waiters(exchange);
    if (is_shared && predecessor && transaction->stored.response.status == 200)
        exchange->derivation = derivation_start(transaction, transaction->transform, predecessor);
    record_release(&predecessor);
    if (is_shared) {
        exchange->arrival = ARRIVING_FROM_ORIGIN;
        return OPEN;
    }
    if (exchange->fetch->response.status != 206)
        return start_relay(exchange, NULL);
    if (transaction->ranges.count == 1)
        return start_relay(exchange, &exchange->miss.content);
    fetch_close(&exchange->fetch);
    exchange->miss.asking = ASK_AS_THE_CLIENT_DID;
    return ASK_ORIGIN;
}

static enum state relay(struct exchange *exchange)
{
    fetch_offer_upload(exchange->fetch);
    switch (relay_send(exchange->sink, exchange->fetch)) {
    case RELAY_WAITING:
        return WAIT;
    case RELAY_DONE:
        return finish(exchange);
    default:
        return fail_like_fetch(exchange);
    }
}

static enum state rewrite(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;
    struct error err;

    switch (rewrite_advance(&exchange->rewrite, transaction->transform, exchange->fetch,
                            exchange->sink, &err)) {
    case REWRITE_WAITING:
        return WAIT;
    case REWRITE_READY:
        if (transaction->outcome.status)
            return finish(exchange);
        begin_reply(exchange, 200, &exchange->fetch->response.fields,
                    rewrite_length(&exchange->rewrite));
        transaction_wake(transaction);
        return WAIT;
    case REWRITE_REFUSED:
        return fail_by_transform(exchange, &err);
    default:
        return fail_like_fetch(exchange);
    }
}

/* Serving from the store */

static enum state open_stored(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;

    if (exchange->arrival == ARRIVED_EARLIER &&
        peer_fetch_supplies(exchange->peer_fetch, &exchange->claim))
        exchange->arrival = ARRIVING_FROM_PEER;
    if (transaction->transform && transaction->stored.response.status == 200 &&
        !exchange->is_derived)
        return DERIVE;
    exchange->delivery = delivery_plan(exchange->sink, exchange->arrival, exchange->claim);

    enum extent extent = delivery_extent(exchange->delivery);

    for (const struct module *const *each = transaction->worker->server->modules; *each; each++)
        if ((*each)->serving)
            (*each)->serving(transaction, extent);
    if (extent == EXTENT_NONE)
        return SEND_HEAD;
    delivery_open(exchange->delivery);
    if (exchange->arrival == ARRIVING_FROM_ORIGIN)
        return SEND_HEAD;
    return exchange->arrival == ARRIVING_FROM_PEER && exchange->claim.end ? AWAIT_SOURCE
                                                                          : FIND_GAPS;
}

/* The stored bytes will not come. If the client has seen nothing yet, the origin gets the request
 * afresh; the second time, it is relayed past the store. */
static enum state give_up_on_store(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;
    struct outcome *outcome = &transaction->outcome;
    bool is_second_time = exchange->arrival == ARRIVING_FROM_ORIGIN;

    if (!sink_retract(exchange->sink))
        return fail(exchange, 502, "the rest of the file cannot be had from the origin");
    release_sources(exchange);
    outcome->is_from_store = outcome->is_stored = outcome->is_collapsed = outcome->is_stale = false;
    outcome->is_multipart = outcome->needs_revalidation = false;
    outcome->refusal = is_second_time ? REFUSAL_BYPASS : refusal_by_request(transaction);
    outcome->forwarded = "miss";
    return ASK_ORIGIN;
}

static enum state derive(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;
    struct error err;

    if (!exchange->derivation)
        exchange->derivation = derivation_start(transaction, transaction->transform, NULL);
    switch (derivation_advance(exchange->derivation, &err)) {
    case DERIVATION_WAITING:
        return WAIT;
    case DERIVATION_DONE:
        derivation_close(&exchange->derivation);
        exchange->is_derived = true;
        exchange->claim = (struct span){0, LENGTH_UNKNOWN}; /* it counts as its input does */
        return OPEN;
    case DERIVATION_REFUSED:
        return fail_by_transform(exchange, &err);
    default:
        return give_up_on_store(exchange);
    }
}

/* Returns `if_started` or `if_not`, unless a module has another idea. */
static enum state start_fill(struct exchange *exchange, enum state if_started, enum state if_not)
{
    struct fetch_plan plan;
    struct error err;
    enum hook_result result = make_plan(exchange, true, &plan, &err);

    if (result != HOOK_DONE)
        return result == HOOK_WAIT ? WAIT : give_up_on_store(exchange);

    bool has_started = delivery_fill(exchange->delivery, &plan);

    plan_free(&plan);
    return has_started ? if_started : if_not;
}

static enum state find_gaps(struct exchange *exchange)
{
    if (!delivery_has_gaps(exchange->delivery))
        return SEND_HEAD;
    if (exchange->transaction.directives.only_if_cached)
        return fail(exchange, 504, "the request says only-if-cached, and a part is missing");
    return start_fill(exchange, AWAIT_SOURCE, SEND_HEAD);
}

static enum state await_source(struct exchange *exchange)
{
    switch (delivery_await_source(exchange->delivery)) {
    case DELIVERY_WAITING:
        return WAIT;
    case DELIVERY_READY:
        return SEND_HEAD;
    case DELIVERY_GAP:
        return FIND_GAPS;
    default:
        return give_up_on_store(exchange);
    }
}

static enum state send_head(struct exchange *exchange)
{
    struct fields fields;
    uint64_t length;
    unsigned status = delivery_head(exchange->delivery, &fields, &length);

    begin_reply(exchange, status, &fields, length);
    fields_free(&fields);
    return delivery_extent(exchange->delivery) != EXTENT_NONE && sink_has_body(exchange->sink)
               ? SEND_BODY
               : finish(exchange);
}

static enum state send_body(struct exchange *exchange)
{
    switch (delivery_send(exchange->delivery)) {
    case DELIVERY_WAITING:
        return WAIT;
    case DELIVERY_GAP:
        return FILL_GAP;
    case DELIVERY_UNCHECKED:
        return VERIFY;
    case DELIVERY_READY:
        if (checksum_is_due(&exchange->transaction))
            checksum_start(&exchange->transaction);
        return finish(exchange);
    default:
        return give_up_on_store(exchange);
    }
}

static enum state fill_gap(struct exchange *exchange)
{
    return start_fill(exchange, SEND_BODY, SEND_BODY);
}

static enum state verify(struct exchange *exchange)
{
    struct error err;

    switch (checksum_await(&exchange->transaction, &exchange->checksum, &err)) {
    case CHECKSUM_PENDING:
        return WAIT;
    case CHECKSUM_MATCHES:
        delivery_release(exchange->delivery);
        return SEND_BODY;
    default:
        return fail(exchange, 502, "the file is withheld: %s", err.text);
    }
}

/* Tunnels */

static enum state connect_to_origin(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;
    struct fields none = {0};
    struct fetch_plan plan;
    struct error err;

    if (!exchange->fetch && exchange->origin_fd < 0) {
        check_connect_port(transaction);

        enum hook_result result = make_plan(exchange, false, &plan, &err);

        if (result != HOOK_DONE)
            return result == HOOK_WAIT ? WAIT : fail(exchange, 502, "%s", err.text);
        transaction->outcome.forwarded = "method";
        start_fetch(exchange, plan);
    }
    if (exchange->fetch && exchange->fetch->state != FETCH_COMPLETE)
        return exchange->fetch->state == FETCH_FAILED ? fail_like_fetch(exchange) : WAIT;

    enum state next = start_tunnel(exchange, 200, &none);

    fields_free(&none);
    return next;
}

static enum state tunnel(struct exchange *exchange)
{
    return tunnel_move(exchange->tunnel) ? WAIT : DONE;
}

/* The end */

/* If it is too late for a reply of lfcd's own, the one that has begun is left visibly incomplete.
 */
static enum state answer(struct exchange *exchange)
{
    struct transaction *transaction = &exchange->transaction;
    struct answer *own = &transaction->answer;
    unsigned status = own->status;

    if (transaction->outcome.error && exchange->owner->error_body)
        exchange->owner->error_body(transaction);
    own->status = 0;
    if (transaction->request.is_opaque || !sink_retract(exchange->sink))
        return DONE;
    transaction->outcome.is_own_answer = true;
    begin_reply(exchange, status, &own->fields,
                status == 200 && transaction->request.is_head && transaction->outcome.has_size
                    ? transaction->outcome.size
                    : own->body.length);
    sink_queue(exchange->sink, buffer_text(&own->body), own->body.length);
    return finish(exchange);
}

static enum state flush(struct exchange *exchange)
{
    exchange->transaction.outcome.is_complete = exchange->sink->ops->flush(exchange->sink, true);
    return exchange->transaction.outcome.is_complete ? DONE : WAIT;
}

/* The machine */

/* What a state must hold when it is entered, or must not. */
enum holding { KEY = 1, STORED = 2, FETCH = 4, DELIVERY = 8, REPLY = 16 };

#define TO(state) (1U << (state))
#define TO_RELAY (TO(RELAY) | TO(REWRITE) | TO(FLUSH))

/* clang-format off */
static const struct {
    enum state (*handle)(struct exchange *exchange);
    unsigned has, lacks; /* of enum holding */
    unsigned successors; /* apart from ANSWER */
} states[] = {
    [ROUTE] = {route, 0, KEY | STORED | REPLY, TO(IDENTIFY) | TO(CONNECT)},
    [IDENTIFY] = {identify, 0, FETCH | REPLY, TO(LOOK_UP) | TO(ASK_ORIGIN)},
    [LOOK_UP] = {look_up, KEY, FETCH | REPLY, TO(JUDGE)},
    [JUDGE] = {judge, KEY, FETCH | REPLY,
               TO(COLLAPSE) | TO(ASK_PEERS) | TO(CONFIRM) | TO(ASK_ORIGIN) | TO(OPEN)},
    [COLLAPSE] = {await_leader, KEY, FETCH | REPLY, TO(LOOK_UP)},
    [ASK_PEERS] = {await_peers, KEY, FETCH | REPLY, TO(JUDGE)},
    [CONFIRM] = {confirm, STORED, FETCH | REPLY, TO(OPEN) | TO(ASK_ORIGIN) | TO_RELAY},
    [ASK_ORIGIN] = {ask_origin, KEY, FETCH | DELIVERY | REPLY,
                    TO(AWAIT_HEAD) | TO(ASK_ORIGIN) | TO(OPEN)},
    [AWAIT_HEAD] = {await_head, FETCH, DELIVERY | REPLY,
                    TO(DEDUPLICATE) | TO(PUBLISH) | TO(OPEN) | TO_RELAY |
                    TO(ASK_ORIGIN) | TO(ROUTE) | TO(TUNNEL) | TO(DONE)},
    [DEDUPLICATE] = {deduplicate, FETCH, REPLY, TO(PUBLISH)},
    [PUBLISH] = {publish, FETCH, REPLY, TO(OPEN) | TO_RELAY | TO(ASK_ORIGIN)},
    [RELAY] = {relay, FETCH | REPLY, STORED, TO(FLUSH)},
    [REWRITE] = {rewrite, FETCH, STORED | REPLY, TO(FLUSH)},
    [OPEN] = {open_stored, STORED, FETCH | DELIVERY | REPLY,
              TO(DERIVE) | TO(FIND_GAPS) | TO(AWAIT_SOURCE) | TO(SEND_HEAD)},
    [DERIVE] = {derive, STORED, FETCH | DELIVERY | REPLY, TO(OPEN) | TO(ASK_ORIGIN)},
    [FIND_GAPS] = {find_gaps, STORED | DELIVERY, REPLY,
                   TO(AWAIT_SOURCE) | TO(SEND_HEAD) | TO(ASK_ORIGIN)},
    [AWAIT_SOURCE] = {await_source, STORED | DELIVERY, REPLY,
                      TO(SEND_HEAD) | TO(FIND_GAPS) | TO(ASK_ORIGIN)},
    [SEND_HEAD] = {send_head, STORED | DELIVERY, REPLY, TO(SEND_BODY) | TO(FLUSH)},
    [SEND_BODY] = {send_body, STORED | DELIVERY | REPLY, FETCH,
                   TO(FILL_GAP) | TO(VERIFY) | TO(FLUSH) | TO(ASK_ORIGIN)},
    [FILL_GAP] = {fill_gap, STORED | DELIVERY | REPLY, FETCH, TO(SEND_BODY) | TO(ASK_ORIGIN)},
    [VERIFY] = {verify, STORED | DELIVERY | REPLY, FETCH, TO(SEND_BODY)},
    [CONNECT] = {connect_to_origin, 0, FETCH | STORED | REPLY, TO(TUNNEL) | TO(DONE)},
    [TUNNEL] = {tunnel, 0, FETCH | STORED, TO(DONE)},
    [ANSWER] = {answer, 0, 0, TO(FLUSH) | TO(DONE)},
    [FLUSH] = {flush, REPLY, FETCH | STORED | DELIVERY, TO(DONE)},
    [DONE] = {NULL, 0, 0, 0},
};
/* clang-format on */

static void enter(struct exchange *exchange, enum state next)
{
    const struct transaction *transaction = &exchange->transaction;
    unsigned held = (transaction->key ? KEY : 0) | (transaction->stored.record ? STORED : 0) |
                    (exchange->fetch ? FETCH : 0) | (exchange->delivery ? DELIVERY : 0) |
                    (transaction->outcome.status ? REPLY : 0);

    assert((states[exchange->state].successors | TO(ANSWER)) & TO(next));
    assert((held & (states[next].has | states[next].lacks)) == states[next].has);
    exchange->state = next;
}

static void advance(struct task *task)
{
    struct exchange *exchange = container_of(task, struct exchange, transaction.wake);
    const struct answer *own = &exchange->transaction.answer;
    struct sink *sink = exchange->sink;

    if (own->status)
        enter(exchange, ANSWER);
    while (exchange->state != DONE && !sink->is_broken) {
        enum state next = states[exchange->state].handle(exchange);

        if (next == WAIT && !own->status)
            break;
        enter(exchange, own->status ? ANSWER : next);
    }
    if (exchange->state == DONE || sink->is_broken)
        exchange_end(&exchange->transaction);
    else
        sink->ops->progress(sink);
}

static void ring(struct timer *timer)
{
    transaction_wake(container_of(timer, struct transaction, alarm));
}

struct transaction *exchange_start(struct worker *worker, struct sink *sink, struct request request,
                                   enum purpose purpose)
{
    struct exchange *exchange = xmalloc(sizeof *exchange);

    *exchange = (struct exchange){
        .transaction = {.worker = worker,
                        .cache = &worker->server->cache,
                        .upstream = &worker->upstream,
                        .config = worker->config,
                        .wake.run = advance,
                        .alarm.expired = ring,
                        .purpose = purpose,
                        .started_at = clock_unix_seconds(),
                        .request = request},
        .lease = worker_lease_config(worker),
        .sink = sink,
        .state = ROUTE,
        .candidate = worker->server->modules,
        .owner = &no_module,
        .origin_fd = -1,
    };
    sink->transaction = &exchange->transaction;
    list_push_back(&worker->transactions, &exchange->transaction.link);
    transaction_wake(&exchange->transaction);
    return &exchange->transaction;
}

void exchange_use_connection(struct transaction *transaction, int fd, const struct address *origin)
{
    container_of(transaction, struct exchange, transaction)->origin_fd = fd;
    transaction->outcome.server = *origin;
}

void exchange_end(struct transaction *transaction)
{
    struct exchange *exchange = container_of(transaction, struct exchange, transaction);
    struct sink *sink = exchange->sink;

    tunnel_close(&exchange->tunnel);
    if (exchange->origin_fd >= 0)
        close(exchange->origin_fd);
    release_sources(exchange);
    peer_fetch_free(exchange->peer_fetch);
    sink->ops->ended(sink); /* which may free the sink */
    release_owner(exchange);
    list_remove(&transaction->link);
    transaction_free(transaction);
    config_lease_release(&exchange->lease);
    free(exchange);
}
