#include "proxy/confirm.h"

#include <stdlib.h>
#include <string.h>

#include "proxy/deliver.h"
#include "proxy/fetch.h"
#include "proxy/forward.h"
#include "proxy/gateway/intercept.h"
#include "rules/ruling.h"
#include "store/blob.h"

static bool is_the_stored_file(const struct exchange *exchange)
{
    const struct fetch *fetch = exchange->fetch;
    const struct record *record = exchange->stored.record;
    char *version = ruled_version(exchange->rule, &fetch->response.fields);
    uint64_t length = blob_length(record->blob);
    struct content content;
    bool is_same = version && record->version ? strcmp(version, record->version) == 0 : !version;

    free(version);
    return is_same && response_content(&fetch->response, fetch->body_bytes, &content) &&
           (content.length == length || length == LENGTH_UNKNOWN);
}

static void take_head(struct exchange *exchange)
{
    unsigned status = exchange->fetch->response.status;
    struct outcome *outcome = &exchange->outcome;

    if (status < 300 && is_the_stored_file(exchange)) {
        fetch_close(&exchange->fetch);
        exchange_enter(exchange, deliver_begin);
        return;
    }
    outcome->forwarded = "request";
    outcome->is_collapsed = false;
    if (status < 300 || status == 416) {
        exchange_release_sources(exchange);
        outcome->refusal = exchange->request.is_head ? REFUSAL_METHOD : REFUSAL_NONE;
        exchange_enter(exchange, forward_begin);
    } else {
        outcome->origin_status = status;
        outcome->refusal = REFUSAL_STATUS;
        relay_begin(exchange, NULL);
    }
}

static void await_head(struct exchange *exchange)
{
    const struct fetch *fetch = exchange->fetch;

    if (fetch->has_head)
        take_head(exchange);
    else if (fetch->state == FETCH_FAILED)
        exchange_fail(exchange, fetch->failure_status, "%s", fetch->failure.text);
}

void confirm_begin(struct exchange *exchange)
{
    static const char *const conditions[] = {"If-Match", "If-Modified-Since",   "If-None-Match",
                                             "If-Range", "If-Unmodified-Since", NULL};
    struct fetch_plan plan = {
        .method = exchange->request.method, /* a signature may cover it */
        .url = &exchange->request.url,
        .fields = &exchange->forwarded,
        .client = exchange->from,
        .poses_as_client = intercept_poses(exchange),
        .follows_redirects = exchange->is_routed,
        .rule = exchange->rule,
    };

    if (exchange->directives.only_if_cached) {
        exchange_fail(exchange, 504, "the request says only-if-cached, and rule %s asks the origin",
                      exchange->rule->name);
        return;
    }
    fields_free(&exchange->forwarded);
    exchange->forwarded = forward_fields(exchange);
    fields_remove_each(&exchange->forwarded, conditions);
    if (exchange->request.is_get)
        fields_set(&exchange->forwarded, "Range", "bytes=0-0");
    exchange->fetch = fetch_start(exchange->worker, exchange->config, &plan, &exchange->wake);
    exchange_enter(exchange, await_head);
}
