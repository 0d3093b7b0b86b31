/* What the cache knows of one URL. */
#include <stdlib.h>
#include <string.h>

#include "admin/answers.h"
#include "admin/refusals.h"
#include "admin/subject.h"
#include "base/clock.h"
#include "base/json.h"
#include "http/validator.h"
#include "modules/prefetch/prefetch.h"
#include "rules/ruling.h"
#include "stats/history.h"
#include "store/manage.h"

static bool is_unlisted(const char *variant, const void *context)
{
    const struct buffer *listed = context;

    for (size_t at = 0; at < listed->length; at += strlen(listed->data + at) + 1)
        if (strcmp(listed->data + at, variant) == 0)
            return false;
    return true;
}

static void write_freshness(struct buffer *out, const struct rule *rule,
                            const struct record *record)
{
    const struct fields no_fields = {0};
    const struct directives request = directives_of_request(&no_fields);
    struct response response = {0};

    if (!response_decode(record->meta, record->meta_bytes, &response))
        return;

    struct freshness freshness = ruled_freshness(rule, &response, clock_unix_seconds());
    json_add_text(out, "validator", validator_strong(&response.fields));
    json_add_bool(out, "fresh", freshness_satisfies(&freshness, &request));
    json_add_number(out, "age", (uint64_t)MAX(freshness.age, 0));
    if (freshness.lifetime < UINT32_MAX)
        json_add_number(out, "lifetime", (uint64_t)MAX(freshness.lifetime, 0));
    response_free(&response);
}

static void write_variant(struct buffer *out, const struct rule *rule, const struct record *record,
                          const struct store_item *item)
{
    json_open(out, NULL, '{');
    json_add_text(out, "variant", *record->variant ? record->variant : NULL);
    if (item->length != STORE_LENGTH_UNKNOWN) {
        json_add_number(out, "size", item->length);
        json_add_number(out, "blocks", howmany(item->length, STORE_BLOCK_BYTES));
    }
    json_add_number(out, "blocks_present", howmany(item->bytes_present, STORE_BLOCK_BYTES));
    json_add_bool(out, "complete", item->bytes_present == item->length);
    json_add_number(out, "hits", item->hits);
    write_freshness(out, rule, record);
    json_close(out, '}');
}

/* Returns whether there are any. */
static bool write_variants(struct buffer *out, struct store *store, const struct subject *subject)
{
    struct buffer listed = {0};
    const struct store_query query = {subject->key, is_unlisted, &listed, .may_block = true};
    bool is_stored = false;

    json_open(out, "variants", '[');
    for (const struct record *record; store_find(store, &query, &record) == STORE_FOUND;) {
        struct store_item item = record_describe(record);

        if (item.is_kept)
            write_variant(out, subject->rule, record, &item);
        is_stored |= item.is_kept;
        buffer_add(&listed, record->variant, strlen(record->variant) + 1);
        record_release(&record);
    }
    json_close(out, ']');
    buffer_free(&listed);
    return is_stored;
}

static void write_verdict(struct buffer *out, struct verdict verdict)
{
    if (verdict.status)
        json_add_number(out, "status", verdict.status);
    json_add_text(out, "reason", verdict.is_error ? "error" : refusal_name(verdict.refusal));
    refusal_write(verdict, out);
}

static void write_group(struct buffer *out, struct server *server, const char *key)
{
    struct follower followers[GROUP_MAX_SIZE - 1];
    size_t count = prefetch_group_of(server, key, followers);

    json_open(out, "group", '[');
    for (size_t i = 0; i < count; i++) {
        json_open(out, NULL, '{');
        json_add_text(out, "url", followers[i].url);
        json_add_number(out, "size", followers[i].bytes);
        json_add_real(out, "probability", followers[i].probability);
        json_close(out, '}');
        free(followers[i].url);
    }
    json_close(out, ']');
}

int answer_explain(struct inquiry *inquiry, struct error *err)
{
    struct store *store = inquiry->server->store;
    struct buffer *out = &inquiry->out;
    struct subject subject;

    if (subject_of_inquiry(&subject, inquiry, err) < 0)
        return -1;
    json_open(out, NULL, '{');
    json_add_text(out, "url", subject.url.text);
    json_add_text(out, "rule", subject.rule ? subject.rule->name : NULL);
    json_add_text(out, "key", subject.key);
    json_add_bool(out, "pinned", store_is_pinned(store, subject.key));

    bool is_stored = write_variants(out, store, &subject);
    json_add_bool(out, "stored", is_stored);
    if (!is_stored)
        write_verdict(out, history_verdict(inquiry->server->history, subject.key));
    write_group(out, inquiry->server, subject.key);
    inquiry_end_line(inquiry);
    subject_free(&subject);
    return 0;
}
