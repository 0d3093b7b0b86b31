/* A stored index of any age is searched first, since files do not change. If it lacks the file, or
 * its upstream has failed since, the origin is asked for the index. */
#include <string.h>

#include "base/alloc.h"
#include "modules/registry/index/listing.h"
#include "modules/registry/pull.h"
#include "store/blob.h"

enum reach { REACH_STORE, REACH_BOTH, REACH_ORIGIN };

struct finder {
    struct internal_request request;
    struct transaction *parent;
    size_t upstream; /* whose turn it was */

    struct index_form forms[2];
    size_t form;
    enum reach reach;
    bool asks_origin, seeks_pattern, is_running, is_done;

    struct listing_search search;
    unsigned status; /* of the latest index */
    struct error failure;
    char *url;
};

void finder_free(struct finder *finder)
{
    if (!finder)
        return;
    internal_request_cancel(&finder->request);
    listing_search_free(&finder->search);
    free(finder->url);
    free(finder);
}

static void search_piece(struct internal_request *request, const void *data, size_t bytes)
{
    struct finder *finder = container_of(request, struct finder, request);
    struct error ignored;

    if (request->sink.transaction->outcome.status == 200 &&
        finder->search.splitter.record.length <= MAX_RECORD_BYTES)
        splitter_feed(&finder->search.splitter, data, bytes, &ignored);
}

static void note_end(struct internal_request *request, const struct transaction *transaction)
{
    struct finder *finder = container_of(request, struct finder, request);
    const struct outcome *outcome = &transaction->outcome;

    finder->status = outcome->is_complete ? outcome->status : 502;
    if (outcome->error)
        error_set(&finder->failure, "%s", outcome->error);
    else
        error_set(&finder->failure, "the origin answers %u for its index", finder->status);
    fields_free(&request->fields);
    finder->is_running = false;
    transaction_wake(finder->parent);
}

static void read_index(struct finder *finder, const struct pull *pull)
{
    const struct index_form *form = &finder->forms[finder->form];
    struct internal_request *request = &finder->request;

    listing_search_free(&finder->search);
    listing_search_init(&finder->search, pull->resource.path);
    *request = pull_related(pull, form->path, form->accept, ASPECT_LISTING, pull->is_private);
    fields_add(&request->request.fields, "Cache-Control",
               finder->asks_origin ? "max-age=0" : "only-if-cached, max-stale");
    request->purpose = PURPOSE_SUBREQUEST;
    request->from = finder->parent->from;
    request->keys_read = finder->parent->keys_read;
    request->max_body_bytes = SIZE_MAX;
    request->receive = search_piece;
    request->ended = note_end;
    finder->is_running = true;
    internal_request_start(request, finder->parent->worker);
}

static void begin(struct finder *finder, const struct pull *pull, bool seeks_pattern)
{
    const struct resource *file = &pull->resource;

    memcpy(finder->forms, file->index, sizeof finder->forms);
    if (seeks_pattern)
        memcpy(finder->forms, (struct index_form[2]){{file->pattern_index, NULL}},
               sizeof finder->forms);
    finder->form = 0;
    finder->seeks_pattern = seeks_pattern;
    finder->asks_origin = finder->reach == REACH_ORIGIN;
    read_index(finder, pull);
}

/* Returns false if there is nothing more to try. */
static bool try_again(struct finder *finder, const struct pull *pull)
{
    const struct index_form *next = finder->form ? NULL : &finder->forms[1];

    if (next && next->path &&
        (!finder->asks_origin ||
         (finder->status != 200 && strcmp(next->path, finder->forms->path) != 0))) {
        finder->form++;
    } else if (!finder->asks_origin && finder->reach == REACH_BOTH) {
        finder->form = 0;
        finder->asks_origin = true;
    } else {
        return false;
    }
    read_index(finder, pull);
    return true;
}

static char *url_by_pattern(const struct pull *pull, const char *pattern)
{
    if (pull->kind->expand)
        return pull->kind->expand(pattern, &pull->resource);
    return xasprintf("%s%s%s", pattern, path_matches(pattern, "*/") ? "" : "/",
                     last_segment(pull->resource.path));
}

static void advance(struct finder *finder, struct pull *pull)
{
    const struct listing_search *search = &finder->search;
    bool is_found =
        finder->status == 200 && (finder->seeks_pattern ? !!search->pattern : search->is_listed);
    bool may_have_expired = !finder->asks_origin && search->url && strchr(search->url, '?');

    if ((!is_found || may_have_expired) && try_again(finder, pull))
        return;
    if (is_found && search->digest.length)
        pull->resource.digest = search->digest;
    if (is_found && !finder->seeks_pattern && pull->resource.pattern_index) {
        begin(finder, pull, true);
        return;
    }
    if (is_found && search->url)
        finder->url = xstrdup(search->url);
    else if (finder->status == 200 && search->pattern)
        finder->url = url_by_pattern(pull, search->pattern);
    finder->is_done = true;
}

static enum hook_result report_absence(struct transaction *transaction, struct error *err)
{
    const struct finder *finder = pull_of(transaction)->finder;

    if (finder->status >= 500 || finder->status == 429) {
        *err = finder->failure;
        return HOOK_FAIL_OVER;
    }
    if (finder->status != 401 && finder->status != 403)
        return pull_fail(transaction, 404, "no index of the registry lists this file");
    transaction_fail(transaction, finder->status, "%s", finder->failure.text);
    if (finder->status == 401)
        fields_add(&transaction->answer.fields, "WWW-Authenticate", "Basic realm=\"registry\"");
    return HOOK_DONE;
}

static void start(struct transaction *transaction, enum reach reach)
{
    struct pull *pull = pull_of(transaction);

    finder_free(pull->finder);
    pull->finder = xmalloc(sizeof *pull->finder);
    *pull->finder = (struct finder){
        .parent = transaction,
        .upstream = transaction->fallbacks.current,
        /* That the origin gives a private index to this client is part of its admission. */
        .reach = pull->is_private ? REACH_ORIGIN : reach,
    };
    begin(pull->finder, pull, !pull->resource.index->path);
}

static enum hook_result await(struct transaction *transaction)
{
    struct pull *pull = pull_of(transaction);

    if (!pull->finder->is_running && !pull->finder->is_done)
        advance(pull->finder, pull);
    if (pull->aspect == ASPECT_CONTENT)
        transaction->digest = pull->resource.digest;
    return pull->finder->is_done ? HOOK_DONE : HOOK_WAIT;
}

enum hook_result finder_find_digest(struct transaction *transaction)
{
    const struct pull *pull = pull_of(transaction);

    if (pull->finder)
        return await(transaction);
    if (!pull->resource.index->path || pull->aspect != ASPECT_CONTENT)
        return HOOK_DONE;

    const struct record *record = cache_find_name(transaction->cache, transaction->key, "");
    struct response head = {0};
    bool is_whole = record && blob_length(record->blob) != STORE_LENGTH_UNKNOWN &&
                    blob_has(record->blob, 0, blob_length(record->blob));
    bool is_checked = is_whole && response_decode(record->meta, record->meta_bytes, &head) &&
                      head.matches_checksum;

    response_free(&head);
    record_release(&record);
    if (is_checked)
        return HOOK_DONE;
    start(transaction, is_whole ? REACH_STORE : REACH_BOTH);
    return HOOK_WAIT;
}

enum hook_result finder_find(struct transaction *transaction, const char **url, struct error *err)
{
    const struct pull *pull = pull_of(transaction);
    const struct resource *file = &pull->resource;

    *url = NULL;
    if (!file->index->path && !file->pattern_index)
        return HOOK_DONE;
    if (!pull->finder || pull->finder->reach == REACH_STORE)
        start(transaction, REACH_BOTH);
    else if (pull->finder->upstream != transaction->fallbacks.current &&
             pull->finder->status == 200)
        start(transaction, REACH_ORIGIN);
    if (await(transaction) == HOOK_WAIT)
        return HOOK_WAIT;
    *url = pull->finder->url;
    return *url || !file->needs_index ? HOOK_DONE : report_absence(transaction, err);
}
