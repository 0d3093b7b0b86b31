#include "proxy/relay.h"

#include <stdlib.h>

#include "http/validator.h"
#include "rules/ruling.h"

/* What an origin leaves out of the end of a range is asked for as if it had broken off. */
static struct span trim(const struct transaction *transaction, struct response *response,
                        const struct content *part, bool can_resume)
{
    static const char *const of_the_untrimmed[] = {"Content-Digest", "Content-MD5", NULL};
    struct span span = {0};

    if (!ranges_resolve(&transaction->ranges, part->length, &span))
        response->status = 416;
    else if (!can_resume)
        span.end = MIN(span.end, part->span.end);
    if (span.start != part->span.start || span.end != part->span.end)
        fields_remove_each(&response->fields, of_the_untrimmed);
    fields_set(&response->fields, "Content-Range", content_range_format(span, part->length).text);
    return span;
}

uint64_t relay_prepare(struct transaction *transaction, struct fetch *fetch,
                       const struct content *part)
{
    struct response *response = &fetch->response;
    struct outcome *outcome = &transaction->outcome;
    struct content content;

    if ((response->status != 200 && response->status != 206) ||
        !response_content(response, fetch->body_bytes, &content))
        return fetch->body_bytes;

    bool is_download = transaction->request.is_get && !transaction->request.has_body;
    bool has_length = (is_download ? content.length : fetch->body_bytes) != LENGTH_UNKNOWN;
    char *version = is_download && has_length ? ruled_version(NULL, &response->fields) : NULL;
    struct span span = part ? trim(transaction, response, part, version) : content.span;
    struct known_file file = {.version = version,
                              .if_range = validator_strong(&response->fields),
                              .length = content.length};

    if (response->status != 416) {
        outcome->has_offset = true;
        outcome->offset = span.start;
        outcome->has_size = content.length != LENGTH_UNKNOWN;
        outcome->size = content.length;
    }
    if (response->status != 416 && is_download)
        fetch_follow(fetch, &file, &content, span, &transaction->digest);
    free(version);
    return has_length ? span.end - span.start : LENGTH_UNKNOWN;
}

enum relay_news relay_send(struct sink *sink, struct fetch *fetch)
{
    struct outcome *outcome = &sink->transaction->outcome;
    struct slice body = fetch_peek(fetch);
    size_t offered = MIN(body.length, outcome->length - outcome->bytes);

    /* Before anything is sent, so that the failure may still have a status. */
    if (fetch->state == FETCH_FAILED && !offered)
        return RELAY_FAILED;

    size_t sent = sink_send(sink, body.text, offered);

    outcome->from_origin += sent;
    fetch_consume(fetch, sent);
    if (sent < offered)
        return RELAY_WAITING;
    if (outcome->bytes == outcome->length || fetch->state == FETCH_COMPLETE)
        return RELAY_DONE;
    sink->ops->flush(sink, false);
    return fetch->state == FETCH_FAILED ? RELAY_FAILED : RELAY_WAITING;
}
