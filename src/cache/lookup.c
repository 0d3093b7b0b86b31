#include "cache/lookup.h"

#include "base/alloc.h"
#include "base/clock.h"
#include "base/pool.h"
#include "cache/refetch.h"
#include "http/path.h"
#include "http/status.h"
#include "http/vary.h"
#include "peer/node/node.h"
#include "rules/ruling.h"
#include "store/blob.h"

/* A request for a range cannot have a larger file than this thrown away. */
enum { MAX_REPLACED_BY_RANGE_BYTES = 256 << 20 };

/* It may outlive its transaction. */
struct lookup {
    struct job job;
    struct transaction *transaction; /* or NULL */
    bool is_done;
    const struct cache *cache;
    char *key;
    struct fields request;
    bool takes_any_variant;
    enum store_answer answer;
    const struct record *record;
};

static bool is_variant_for(const char *variant, const void *request)
{
    return vary_matches(variant, request);
}

/* Without a `request`, any variant will do. */
static enum store_answer find(const struct cache *cache, const char *key,
                              const struct fields *request, bool may_block,
                              const struct record **record)
{
    struct store_query query = {.key = key,
                                .matches = request ? is_variant_for : NULL,
                                .context = request,
                                .may_block = may_block};

    return cache->node ? node_find_stored(cache->node, &query, record)
                       : store_find(cache->store, &query, record);
}

static void lookup_free(struct lookup *lookup)
{
    record_release(&lookup->record);
    fields_free(&lookup->request);
    free(lookup->key);
    free(lookup);
}

static void search_index(struct job *job)
{
    struct lookup *lookup = container_of(job, struct lookup, job);

    lookup->answer =
        find(lookup->cache, lookup->key, lookup->takes_any_variant ? NULL : &lookup->request, true,
             &lookup->record);
}

static void search_done(struct task *task)
{
    struct lookup *lookup = container_of(task, struct lookup, job.done);

    lookup->is_done = true;
    if (lookup->transaction)
        transaction_wake(lookup->transaction);
    else
        lookup_free(lookup);
}

static struct lookup *lookup_create(struct transaction *transaction, const char *key)
{
    struct lookup *lookup = xmalloc(sizeof *lookup);

    *lookup = (struct lookup){
        .job = {.work = search_index, .done.run = search_done},
        .transaction = transaction,
        .cache = transaction->cache,
        .key = xstrdup(key),
    };
    return lookup;
}

static void search_off_the_loop(struct lookup *lookup)
{
    pool_submit(lookup->cache->searchers, &lookup->job, transaction_loop(lookup->transaction));
}

void lookup_cancel(struct lookup **pending)
{
    if (*pending && (*pending)->is_done)
        lookup_free(*pending);
    else if (*pending)
        (*pending)->transaction = NULL;
    *pending = NULL;
}

bool lookup_find(struct transaction *transaction, struct lookup **pending)
{
    struct stored *stored = &transaction->stored;
    enum store_answer answer;

    if (*pending && !(*pending)->is_done)
        return false;
    stored_release(stored);
    if (*pending) {
        answer = (*pending)->answer;
        stored->record = (*pending)->record;
        (*pending)->record = NULL;
        lookup_cancel(pending);
    } else {
        answer = find(transaction->cache, transaction->key, &transaction->request.fields, false,
                      &stored->record);
    }
    if (answer == STORE_WOULD_BLOCK) {
        *pending = lookup_create(transaction, transaction->key);
        (*pending)->request = fields_copy(&transaction->request.fields);
        search_off_the_loop(*pending);
        return false;
    }
    if (stored->record &&
        !(response_decode(stored->record->meta, stored->record->meta_bytes, &stored->response) &&
          transaction_may_see(transaction, &stored->response)))
        stored_release(stored);
    if (!stored->record)
        transaction->outcome.forwarded = answer == STORE_NO_VARIANT ? "vary-miss" : "uri-miss";
    return true;
}

enum presence lookup_presence(struct transaction *transaction, const char *key,
                              struct lookup **kept)
{
    struct lookup *lookup = *kept;
    struct response head = {0};

    if (!lookup) {
        lookup = *kept = lookup_create(transaction, key);
        lookup->takes_any_variant = true;
        lookup->is_done =
            find(lookup->cache, key, NULL, false, &lookup->record) != STORE_WOULD_BLOCK;
        if (!lookup->is_done)
            search_off_the_loop(lookup);
    }
    if (!lookup->is_done)
        return PRESENCE_UNKNOWN;

    const struct record *record = lookup->record;
    bool is_file =
        record && response_decode(record->meta, record->meta_bytes, &head) && head.status == 200;

    response_free(&head);
    return is_file ? PRESENCE_YES : PRESENCE_NO;
}

static struct freshness stored_freshness(const struct transaction *transaction)
{
    return ruled_freshness(transaction->rule, &transaction->stored.response, clock_unix_seconds());
}

/* No validator can show that the copy of a fixed file is bad, so there no-cache asks for another.
 */
static bool grants_refetch(const struct transaction *transaction)
{
    const struct stored *stored = &transaction->stored;
    const struct directives *asked = &transaction->directives;

    return (transaction->distrusts_stored ||
            (asked->no_cache && rule_is_fixed(transaction->rule))) &&
           transaction->purpose == PURPOSE_CLIENT && transaction->request.is_get &&
           !asked->no_store && !asked->only_if_cached && !stored->response.matches_checksum &&
           (!transaction->ranges.count ||
            blob_length(stored->record->blob) <= MAX_REPLACED_BY_RANGE_BYTES) &&
           refetches_take(transaction->cache->refetches, transaction->key);
}

/* As one may be that was stored before its rule was written. */
static bool is_empty_fixed_file(const struct transaction *transaction)
{
    return rule_is_fixed(transaction->rule) && transaction->stored.response.status == 200 &&
           !blob_length(transaction->stored.record->blob);
}

enum lookup_verdict lookup_judge(struct transaction *transaction, bool has_waited)
{
    static const struct directives indifferent = {
        .max_age = DIRECTIVE_ABSENT, .max_stale = DIRECTIVE_ABSENT, .min_fresh = DIRECTIVE_ABSENT};

    if (!transaction->stored.record)
        return LOOKUP_MISS;

    bool is_newer =
        has_waited && transaction->stored.response.received_at >= transaction->started_at;

    transaction->replaces_stored =
        !is_newer && (transaction->replaces_stored || is_empty_fixed_file(transaction) ||
                      grants_refetch(transaction));
    if (transaction->replaces_stored) {
        transaction->outcome.forwarded = "request";
        return LOOKUP_MISS;
    }

    struct freshness freshness = stored_freshness(transaction);
    bool is_fixed = rule_is_fixed(transaction->rule);

    /* Repositories do replace packages under their names, and clients do not ask for a check. */
    if (!freshness.is_stated && !is_fixed &&
        path_names_package(path_of_target(transaction->request.url.target)))
        freshness.lifetime = 0;
    if (is_newer ||
        freshness_satisfies(&freshness, is_fixed ? &indifferent : &transaction->directives))
        return LOOKUP_FRESH;
    if (transaction->purpose == PURPOSE_CLIENT &&
        freshness_excuses(&freshness, &transaction->directives, STALE_WHILE_REVALIDATING))
        return LOOKUP_STALE_BUT_USABLE;
    transaction->outcome.forwarded =
        freshness_satisfies(&freshness, &indifferent) ? "request" : "stale";
    return LOOKUP_MISS;
}

bool lookup_may_serve_stale(const struct transaction *transaction, unsigned status)
{
    if (!transaction->stored.record || (status && !status_is_transient(status)))
        return false;
    if ((rule_outlives_origin(transaction->rule) || *transaction->upstream->is_offline) &&
        !(transaction->rule && transaction->rule->confirms))
        return true;

    struct freshness freshness = stored_freshness(transaction);

    return (!status || status == 500 || (status >= 502 && status <= 504)) &&
           freshness_excuses(&freshness, &transaction->directives,
                             status ? STALE_ORIGIN_ERROR : STALE_ORIGIN_UNREACHABLE);
}
