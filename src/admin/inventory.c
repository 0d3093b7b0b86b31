/* Answers about the whole of the cache. */
#include <string.h>

#include "admin/answers.h"
#include "admin/listed.h"
#include "admin/subject.h"
#include "base/clock.h"
#include "base/json.h"
#include "rules/advice.h"
#include "store/manage.h"

enum { MAX_FILES_FOR_ADVICE = 200000 };

struct listing {
    struct inquiry *inquiry;
    struct key_prefixes prefixes;
    double now;
};

static bool list_file(const struct store_item *item, void *context)
{
    const struct listing *listing = context;
    struct buffer *out = &listing->inquiry->out;

    if (!item->is_kept || !key_prefixes_cover(&listing->prefixes, item->name.key))
        return true;
    json_open(out, NULL, '{');
    listed_write(&item->name, !listing->inquiry->config->log_queries, out);
    json_add_text(out, "variant", item->name.variant);
    if (item->length != STORE_LENGTH_UNKNOWN)
        json_add_number(out, "size", item->length);
    json_add_number(out, "bytes_stored", item->bytes_present);
    json_add_bool(out, "complete", item->bytes_present == item->length);
    json_add_number(out, "hits", item->hits);
    json_add_number(out, "idle", (uint64_t)MAX(listing->now - item->last_used, 0));
    json_add_bool(out, "pinned", item->is_pinned);
    return inquiry_end_line(listing->inquiry);
}

int answer_files(struct inquiry *inquiry, struct error *err)
{
    const char *prefix = inquiry_argument(inquiry, "prefix");
    struct listing listing = {
        inquiry, key_prefixes_of(inquiry->server, inquiry->config, prefix ? prefix : ""),
        clock_unix_seconds()};
    int rc = store_walk(inquiry->server->store, list_file, &listing, err);

    key_prefixes_free(&listing.prefixes);
    return rc;
}

/* The store merges files whose SHA-256 is equal, so a blob's number serves as its digest. */
static bool note_file(const struct store_item *item, void *advisor)
{
    uint8_t identity[ADVICE_DIGEST_BYTES] = {0};
    struct error ignored;
    struct url url;

    if (item->length == STORE_LENGTH_UNKNOWN || url_parse(item->name.key, &url, &ignored) < 0)
        return true;
    memcpy(identity, &item->blob_id, sizeof item->blob_id);
    advisor_note(advisor, &url, item->length,
                 item->bytes_present == item->length ? identity : NULL);
    url_free(&url);
    return true;
}

int answer_suggestions(struct inquiry *inquiry, struct error *err)
{
    struct advisor *advisor = advisor_create(MAX_FILES_FOR_ADVICE);
    int rc = store_walk(inquiry->server->store, note_file, advisor, err);
    size_t count;
    struct advice *advice = advisor_advise(advisor, inquiry->config->rules, &count);

    for (size_t i = 0; i < count; i++) {
        json_open(&inquiry->out, NULL, '{');
        json_add_text(&inquiry->out, "name", advice[i].name);
        json_add_number(&inquiry->out, "files", advice[i].files);
        json_add_number(&inquiry->out, "bytes_saved", advice[i].saved_bytes);
        json_add_text(&inquiry->out, "text", advice[i].text);
        inquiry_end_line(inquiry);
    }
    advice_free(advice, count);
    advisor_free(advisor);
    return rc;
}
