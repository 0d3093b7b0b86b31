#include "cache/miss.h"

#include <string.h>

#include "cache/publish.h"
#include "http/validator.h"
#include "rules/read_ahead.h"
#include "rules/ruling.h"

static bool may_store(const struct transaction *transaction)
{
    return transaction->outcome.refusal == REFUSAL_NONE;
}

/* The one range that stands for all of the client's. Gap fills fetch the others. */
static struct range first_range(const struct ranges *ranges)
{
    struct range first = ranges->items[0];

    /* This choice is satisfiable if any is. */
    for (size_t i = 1; i < ranges->count; i++) {
        struct range range = ranges->items[i];

        if (range.is_suffix
                ? range.span.end > 0
                : (first.is_suffix ? !first.span.end : range.span.start < first.span.start))
            first = range;
    }
    return first;
}

static bool asks_for_ranges(const struct transaction *transaction, const struct miss *miss)
{
    return transaction->ranges.count && miss->asking != ASK_FOR_THE_WHOLE;
}

/* Whether the origin is asked for only the beginning of an open range, as befits a seek. */
static bool asks_for_less(const struct transaction *transaction, const struct miss *miss)
{
    const struct range *range = transaction->ranges.items;

    return miss->asking == ASK_ROUNDED && transaction->ranges.count == 1 && !range->is_suffix &&
           range->span.end == LENGTH_UNKNOWN && range->span.start > 0 &&
           range->span.start < INT64_MAX - 2 * FIRST_READ_AHEAD_BYTES;
}

static struct range asked_range(const struct transaction *transaction, const struct miss *miss)
{
    struct range range = first_range(&transaction->ranges);

    if (miss->asking != ASK_ROUNDED || (range.is_suffix && !range.span.end))
        return range;
    if (asks_for_less(transaction, miss))
        range.span.end = range.span.start + FIRST_READ_AHEAD_BYTES;
    return range_round_out(range, STORE_BLOCK_BYTES);
}

void miss_prepare(struct transaction *transaction, struct miss *miss, struct fields *fields)
{
    if (!may_store(transaction)) {
        miss->asking = MAX(miss->asking, ASK_AS_THE_CLIENT_DID);
        if (!transaction->request.is_head)
            stored_release(&transaction->stored);
    }
    if (transaction->replaces_stored)
        validator_remove_conditions(fields);
    else if (transaction->stored.record)
        ruled_ask_about(transaction->rule, &transaction->stored.response.fields, fields);
    if (miss->asking == ASK_FOR_THE_WHOLE)
        fields_remove_each(fields, (const char *const[]){"Range", "If-Range", NULL});
    else if (miss->asking == ASK_ROUNDED && transaction->ranges.count)
        fields_set(fields, "Range", range_format(asked_range(transaction, miss)).text);
}

/* Some origins send the range that was asked for and call it 200. */
static bool may_be_fragment(const struct transaction *transaction, const struct miss *miss,
                            const struct fetch *fetch)
{
    struct range range = asked_range(transaction, miss);

    if (!response_may_be_fragment(&fetch->response))
        return false;
    if (range.is_suffix || range.span.start == 0)
        return range.span.end != LENGTH_UNKNOWN &&
               (fetch->body_bytes == range.span.end || fetch->body_bytes == LENGTH_UNKNOWN);
    return fetch->body_bytes <= range.span.end - range.span.start ||
           fetch->body_bytes == LENGTH_UNKNOWN;
}

/* Whether a 206 begins no later than the range that it answers, and reaches into it. */
static bool answers_range(const struct transaction *transaction, const struct content *content)
{
    struct range range = first_range(&transaction->ranges);
    struct span wanted;

    if (!ranges_resolve(&(struct ranges){&range, 1}, content->length, &wanted))
        return true; /* the rounding made it satisfiable */
    return content->span.start <= wanted.start && wanted.start < content->span.end;
}

/* Returns whether the body can be trusted to be what it puts in miss->content. */
static bool read_content(const struct transaction *transaction, struct miss *miss,
                         const struct fetch *fetch)
{
    struct content *content = &miss->content;
    unsigned status = fetch->response.status;

    if (!response_content(&fetch->response, fetch->body_bytes, content))
        return false;
    if (status == 206)
        return asks_for_ranges(transaction, miss) && answers_range(transaction, content);
    return !asks_for_ranges(transaction, miss) || !may_be_fragment(transaction, miss, fetch);
}

/* Some origins call a whole file 206. */
static void correct_status(struct fetch *fetch)
{
    struct response *response = &fetch->response;
    struct content content;

    if (response->status != 206 || !response_content(response, fetch->body_bytes, &content) ||
        content.span.end - content.span.start != content.length ||
        fetch->body_bytes != content.length)
        return;
    response->status = 200;
    fields_remove(&response->fields, slice_of("Content-Range"));
}

/* A page of a list, or a range of a file that is still growing. */
static bool is_part_of_no_file(const struct transaction *transaction, const struct miss *miss,
                               const struct response *response)
{
    const char *range = fields_get(&response->fields, "Content-Range");

    if (response->status != 206 || !range)
        return false;
    return transaction->ranges.count ? asks_for_ranges(transaction, miss) && strstr(range, "/*")
                                     : !content_range_counts_bytes(range);
}

static bool was_rounded(const struct transaction *transaction, const struct miss *miss,
                        const struct fetch *fetch)
{
    return miss->asking == ASK_ROUNDED && transaction->ranges.count &&
           strcmp(fields_get(&fetch->plan.fields, "Range"),
                  fields_get(&transaction->request.fields, "Range")) != 0;
}

static bool was_made_conditional(const struct transaction *transaction)
{
    const struct fields *stored = &transaction->stored.response.fields;

    return fields_get(stored, "ETag") || fields_get(stored, "Last-Modified");
}

static bool is_about_the_stored(const struct transaction *transaction,
                                const struct response *response)
{
    return ruled_confirms(transaction->rule, &response->fields,
                          &transaction->stored.response.fields);
}

static enum miss_verdict ask_again(struct miss *miss, enum asking asking)
{
    miss->asking = asking;
    return MISS_ASK_AGAIN;
}

/* Whether the client wants more than was asked for, and no second request could be joined to this.
 */
static bool falls_short(const struct transaction *transaction, const struct miss *miss,
                        const struct fetch *fetch)
{
    return asks_for_less(transaction, miss) && miss->content.span.end < miss->content.length &&
           ruled_has_version(NULL, &fetch->response.fields, NULL) &&
           publish_refusal(transaction, fetch, &miss->content);
}

static enum miss_verdict judge_content(struct transaction *transaction, struct miss *miss,
                                       struct fetch *fetch)
{
    if (is_part_of_no_file(transaction, miss, &fetch->response)) {
        transaction->outcome.refusal = REFUSAL_BAD_RANGE;
        return was_rounded(transaction, miss, fetch) ? ask_again(miss, ASK_AS_THE_CLIENT_DID)
                                                     : MISS_RELAY;
    }
    if (!asks_for_ranges(transaction, miss))
        correct_status(fetch);
    if (read_content(transaction, miss, fetch))
        return falls_short(transaction, miss, fetch) ? ask_again(miss, ASK_AS_THE_CLIENT_DID)
                                                     : MISS_STORABLE;
    return asks_for_ranges(transaction, miss) ? ask_again(miss, ASK_FOR_THE_WHOLE)
                                              : MISS_UNASKED_PART;
}

enum miss_verdict miss_judge(struct transaction *transaction, struct miss *miss,
                             struct fetch *fetch)
{
    const struct response *response = &fetch->response;

    if (!method_is_safe(transaction->request.method) && response->status < 400 &&
        !transaction->bypasses_cache)
        publish_invalidation(transaction, response);
    if (transaction->request.is_head && response->status == 200 && transaction->stored.record &&
        !is_about_the_stored(transaction, response))
        cache_forget(transaction->cache, transaction->stored.record);

    if (response->status == 304 && was_made_conditional(transaction)) {
        if (is_about_the_stored(transaction, response))
            return MISS_NOT_MODIFIED;
        stored_release(&transaction->stored);
        return MISS_ASK_AGAIN;
    }
    if (response->status == 416 && was_rounded(transaction, miss, fetch))
        return ask_again(miss, ASK_AS_THE_CLIENT_DID); /* it may object to the end alone */
    return may_store(transaction) ? judge_content(transaction, miss, fetch) : MISS_RELAY;
}
