#include "proxy/lookup.h"

#include "base/alloc.h"
#include "base/clock.h"
#include "base/pool.h"
#include "http/path.h"
#include "http/vary.h"
#include "proxy/checksum.h"
#include "proxy/confirm.h"
#include "proxy/deliver.h"
#include "proxy/errand.h"
#include "proxy/exchange.h"
#include "proxy/forward.h"
#include "proxy/guard.h"
#include "rules/ruling.h"

/* A follower waits this long in all, and for this many leaders, before it asks for itself. */
enum { MAX_WAIT_MS = 5000, MAX_WAITS = 3 };

/* A look-up that has to wait for the index. It may outlive its exchange. */
struct search {
    struct job job;
    struct exchange *exchange; /* or NULL */
    struct store *store;
    char *key;
    struct fields request;
    enum store_answer answer;
    const struct record *record;
};

static void judge(struct exchange *exchange);

void stored_release(struct stored *stored)
{
    record_release(&stored->record);
    response_free(&stored->response);
}

static bool is_variant_for(const char *variant, const void *request)
{
    return vary_matches(variant, request);
}

bool lookup_may_see(const struct exchange *exchange, const struct response *response)
{
    return response->server.any.sa_family == AF_UNSPEC ||
           !guard_objection(exchange->worker->server, exchange->config, &exchange->from,
                            &response->server);
}

static void take_answer(struct exchange *exchange, enum store_answer answer,
                        const struct record *record)
{
    struct stored *stored = &exchange->stored;

    stored->record = record;
    exchange->lookup.answer = answer;
    if (record && !(response_decode(record->meta, record->meta_bytes, &stored->response) &&
                    lookup_may_see(exchange, &stored->response)))
        stored_release(stored);
}

static void search_index(struct job *job)
{
    struct search *search = container_of(job, struct search, job);
    struct store_query query = {search->key, is_variant_for, &search->request, .may_block = true};

    search->answer = store_find(search->store, &query, &search->record);
}

static void search_done(struct task *task)
{
    struct search *search = container_of(task, struct search, job.done);
    struct exchange *exchange = search->exchange;

    if (exchange) {
        exchange->lookup.search = NULL;
        take_answer(exchange, search->answer, search->record);
        exchange_wake(exchange);
    } else {
        record_release(&search->record);
    }
    fields_free(&search->request);
    free(search->key);
    free(search);
}

static void search_off_the_loop(struct exchange *exchange)
{
    struct server *server = exchange->worker->server;
    struct search *search = xmalloc(sizeof *search);

    *search = (struct search){
        .job = {.work = search_index, .done.run = search_done},
        .exchange = exchange,
        .store = server->store,
        .key = xstrdup(exchange->key),
        .request = fields_copy(&exchange->request.fields),
    };
    exchange->lookup.search = search;
    pool_submit(server->helpers, &search->job, exchange->worker->loop);
}

void lookup_begin(struct exchange *exchange)
{
    struct store_query query = {exchange->key, is_variant_for, &exchange->request.fields, false};
    const struct record *record = NULL;

    stored_release(&exchange->stored);
    enum store_answer answer = store_find(exchange->worker->server->store, &query, &record);
    if (answer == STORE_WOULD_BLOCK)
        search_off_the_loop(exchange);
    else
        take_answer(exchange, answer, record);
    exchange_enter(exchange, judge);
}

void lookup_end(struct exchange *exchange)
{
    struct lookup *lookup = &exchange->lookup;

    if (lookup->search)
        lookup->search->exchange = NULL;
    lookup->search = NULL;
    borrow_end(exchange);
    crowd_leave(exchange->worker->server->crowds, &lookup->member);
}

static void follow(struct exchange *exchange)
{
    struct lookup *lookup = &exchange->lookup;
    struct loop *loop = exchange->worker->loop;

    if (loop_now_ms(loop) >= lookup->gives_up_ms)
        lookup->waits = MAX_WAITS;
    else if (crowd_is_waiting(exchange->worker->server->crowds, &lookup->member))
        return;
    loop_cancel_timer(loop, &exchange->alarm);
    lookup_end(exchange);
    exchange_enter(exchange, lookup_begin);
}

/* Returns false if the request is to go on alone. */
static bool join_crowd(struct exchange *exchange)
{
    struct lookup *lookup = &exchange->lookup;
    struct loop *loop = exchange->worker->loop;

    if (lookup->member.role == CROWD_LEADER || lookup->waits >= MAX_WAITS)
        return false;
    lookup->member =
        (struct crowd_member){.key = exchange->key, .loop = loop, .wake = &exchange->wake};
    switch (crowd_join(exchange->worker->server->crowds, &lookup->member)) {
    case CROWD_LEADER: /* the last leader may have left since this request looked */
        exchange_enter(exchange, lookup_begin);
        return true;
    case CROWD_FOLLOWER:
        if (!lookup->waits++)
            lookup->gives_up_ms = loop_now_ms(loop) + MAX_WAIT_MS;
        loop_set_timer(loop, &exchange->alarm, lookup->gives_up_ms - loop_now_ms(loop));
        exchange_enter(exchange, follow);
        return true;
    default:
        return false;
    }
}

static void miss(struct exchange *exchange, const char *reason)
{
    struct outcome *outcome = &exchange->outcome;

    if (exchange->directives.only_if_cached) {
        exchange_fail(exchange, 504, "the request says only-if-cached, and this is not cached");
        return;
    }
    outcome->forwarded = reason;
    if (exchange->request.is_head)
        outcome->refusal = REFUSAL_METHOD;
    else if (exchange->directives.no_store)
        outcome->refusal = REFUSAL_NO_STORE;
    else if (!exchange->ranges.count && fields_get(&exchange->request.fields, "Range"))
        outcome->refusal = REFUSAL_BAD_RANGE; /* the origin may make more of it than lfcd */
    else if (join_crowd(exchange) ||
             (exchange->lookup.member.role == CROWD_LEADER && borrow_begin(exchange, judge)))
        return;
    exchange_enter(exchange, forward_begin);
}

/* Returns whether the request has to wait for the verdict. */
static bool awaits_checksum(struct exchange *exchange)
{
    if (!checksum_is_due(exchange))
        return false;
    lookup_end(exchange);
    checksum_start(exchange);
    return join_crowd(exchange);
}

static void hit(struct exchange *exchange)
{
    exchange->outcome.is_collapsed = exchange->lookup.waits;
    if (!exchange->outcome.is_collapsed)
        exchange->outcome.forwarded = NULL;
    lookup_end(exchange);
    exchange_enter(exchange,
                   exchange->rule && exchange->rule->confirms ? confirm_begin : deliver_begin);
}

static struct freshness stored_freshness(const struct exchange *exchange)
{
    struct freshness freshness =
        ruled_freshness(exchange->rule, &exchange->stored.response, clock_unix_seconds());

    /* Repositories do replace packages under their names, and clients do not ask for a check. */
    if (!freshness.is_stated && !rule_is_fixed(exchange->rule) &&
        path_names_package(path_of_target(exchange->request.url.target)))
        freshness.lifetime = 0;
    return freshness;
}

static void judge(struct exchange *exchange)
{
    static const struct directives indifferent = {
        .max_age = DIRECTIVE_ABSENT, .max_stale = DIRECTIVE_ABSENT, .min_fresh = DIRECTIVE_ABSENT};
    const struct response *stored = &exchange->stored.response;

    if (exchange->lookup.search)
        return;
    if (!exchange->stored.record) {
        miss(exchange, exchange->lookup.answer == STORE_NO_VARIANT ? "vary-miss" : "uri-miss");
        return;
    }
    if (awaits_checksum(exchange))
        return;

    struct freshness freshness = stored_freshness(exchange);
    const struct directives *asked =
        rule_is_fixed(exchange->rule) ? &indifferent : &exchange->directives;
    bool is_newer_than_request =
        exchange->lookup.waits && stored->received_at >= exchange->started_at;
    if (is_newer_than_request || freshness_satisfies(&freshness, asked)) {
        hit(exchange);
    } else if (exchange->client &&
               freshness_excuses(&freshness, &exchange->directives, STALE_WHILE_REVALIDATING)) {
        errand_revalidate(exchange);
        exchange->outcome.is_stale = true;
        hit(exchange);
    } else {
        miss(exchange, freshness_satisfies(&freshness, &indifferent) ? "request" : "stale");
    }
}

struct policy_access lookup_access(const struct exchange *exchange, uint64_t bytes)
{
    size_t count;
    const uint8_t *host = address_bytes(&exchange->from, &count);

    return (struct policy_access){
        .time = exchange->started_at,
        .client = table_hash(host, count),
        .bytes = bytes,
        .speculative = exchange->errand && exchange->errand->is_speculative,
        .refill = exchange->errand && exchange->errand->is_refill,
    };
}
