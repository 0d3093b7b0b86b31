/* lfcd's side of lfcctl import. lfcctl reads the other cache's files, which lfcd may not be allowed
 * to, and offers them here in pieces.
 *
 * The argument `name` is a URL, or LABEL/PATH as in lancache's keys. The body holds the response's
 * fields with a Content-Range for the piece, an empty line, and the piece. Without the piece it
 * only asks whether that is wanted. What lfcd has fetched itself is never replaced. */
#include <string.h>

#include "admin/answers.h"
#include "base/alloc.h"
#include "base/clock.h"
#include "base/json.h"
#include "http/date.h"
#include "http/vary.h"
#include "rules/ruling.h"
#include "store/blob.h"

struct import {
    struct store *store;
    const struct rule *rule;
    char *key;
    struct response head;
    struct content content;
    struct slice piece;
    const struct record *record;
};

static int read_body(struct import *import, const struct buffer *body, struct error *err)
{
    struct response *head = &import->head;
    struct content *content = &import->content;
    struct fields personal = {0};
    int64_t date;

    import->piece = (struct slice){buffer_text(body), body->length};
    for (struct slice line; slice_take_line(&import->piece, &line) && line.length;)
        fields_add_line(&head->fields, line);
    if (!content_range_parse(fields_get(&head->fields, "Content-Range"), &content->span,
                             &content->length) ||
        !date_parse(fields_get(&head->fields, "Date"), &date) ||
        (import->piece.length && import->piece.length != content->span.end - content->span.start))
        return error_mistake(err, "a piece needs a Date, and a Content-Range that fits it");

    head->status = 200;
    head->requested_at = head->received_at = MIN((double)MAX(date, 0), clock_unix_seconds());
    fields_remove_hop_by_hop(&head->fields);
    fields_remove_each(&head->fields, (const char *const[]){"Content-Length", "Content-Range",
                                                            "Content-Digest", "Content-MD5", NULL});
    response_take_personal(head, &personal);
    fields_free(&personal);
    return 0;
}

/* Leaves the key NULL if the name is of no known service. */
static void find_key(struct import *import, const struct rules *rules, const char *name)
{
    const char *path = strchrnul(name, '/');
    char *label = xstrndup(name, (size_t)(path - name));
    struct error ignored;
    struct url url = {0};

    if (strncmp(path, "//", 2) == 0 && strchr(label, ':'))
        url_parse(name, &url, &ignored);
    else if (rules_have_label(rules, label) || !strpbrk(label, ".:"))
        import->rule = rules_match_service(rules, label, path, &import->key);
    else if (*path) /* lancache labels an unlisted host as itself */
        url_compose(URL_HTTP, label, path, &url, &ignored);
    if (url.text)
        import->rule = rules_match(rules, &url, &import->key);
    url_free(&url);
    free(label);
}

static bool is_whole(const struct content *content)
{
    return content->span.start == 0 && content->span.end == content->length;
}

static bool may_store(struct import *import, const char *version)
{
    struct fields *fields = &import->head.fields;
    const char *coding = fields_get(fields, "Content-Encoding");

    /* Nothing tells what the client of that time had asked for. */
    if (coding && strcasecmp(coding, "identity") != 0)
        return false;
    if (rule_is_fixed(import->rule))
        fields_remove(fields, slice_of("Vary"));
    return !(import->rule && import->rule->content == CONTENT_NEVER) &&
           !ruled_refusal(import->rule, &import->head) && (version || is_whole(&import->content));
}

/* The store keeps whole blocks only, and a file's last one. */
static struct span whole_blocks(const struct content *content)
{
    struct span span = content->span;

    span.start = roundup(span.start, STORE_BLOCK_BYTES);
    if (span.end != content->length)
        span.end -= span.end % STORE_BLOCK_BYTES;
    return span;
}

/* A thread's own loop, on which it waits for the store. */
struct waiter {
    struct loop *loop;
    struct task wake;
};

static void stop_waiting(struct task *wake)
{
    loop_stop(container_of(wake, struct waiter, wake)->loop);
}

/* Closes the writer, and waits until its bytes are on disk, which paces the import. */
static void fill_gap(const struct import *import, struct blob_writer *writer, struct waiter *waiter)
{
    uint64_t start = blob_writer_position(writer), end = blob_writer_end(writer);
    struct blob_reader *reader =
        blob_reader_open(import->record, end - 1, end, NULL, waiter->loop, &waiter->wake);

    blob_write(writer, import->piece.text + (start - import->content.span.start), end - start);
    blob_writer_close(&writer, WRITER_FINISHED);
    while (blob_read(reader, end - 1, end).kind == PIECE_WAIT)
        loop_run(waiter->loop);
    blob_reader_close(&reader);
}

static void write_piece(struct import *import, const char *version, struct waiter *waiter)
{
    struct span span = whole_blocks(&import->content);
    struct blob_writer *writer = NULL;

    if (import->record) {
        writer =
            blob_writer_open(import->record, span.start, span.end, waiter->loop, &waiter->wake);
    } else {
        struct buffer meta = {0};
        char *variant = vary_variant(&import->head.fields, &(struct fields){0});

        response_encode(&import->head, &meta);
        struct store_offer offer = {
            .key = import->key,
            .variant = variant,
            .meta = meta.data,
            .meta_bytes = meta.length,
            .version = version,
            .length = import->content.length,
            .start = span.start,
            .end = span.end,
            .access.time = clock_unix_seconds(),
        };
        import->record = blob_publish(import->store, &offer, waiter->loop, &waiter->wake, &writer);
        buffer_free(&meta);
        free(variant);
    }
    while (writer) {
        span.start = blob_writer_end(writer);
        fill_gap(import, writer, waiter);
        writer = span.start == span.end ? NULL
                                        : blob_writer_open(import->record, span.start, span.end,
                                                           waiter->loop, &waiter->wake);
    }
}

/* What lfcctl is to count the piece as, or NULL if it is wanted. */
static const char *find_objection(struct import *import, const char *version)
{
    struct span span = whole_blocks(&import->content);

    if (!may_store(import, version) || span.start >= span.end)
        return "not_storable";
    store_find(import->store, &(struct store_query){.key = import->key, .may_block = true},
               &import->record);
    if (!import->record)
        return NULL;

    struct blob *blob = import->record->blob;
    bool is_same = version && import->record->version &&
                   strcmp(version, import->record->version) == 0 &&
                   blob_length(blob) == import->content.length;
    if (is_same)
        return blob_has(blob, span.start, span.end) ? "present" : NULL;
    return blob_has(blob, 0, blob_length(blob)) ? "present" : "other_version";
}

/* NULL after a failure. */
static const char *take_piece(struct import *import, const char *version, struct error *err)
{
    const char *objection = find_objection(import, version);
    struct span span = whole_blocks(&import->content);

    if (objection || !import->piece.length)
        return objection ? objection : "wanted";

    struct waiter waiter = {loop_create(err), {.run = stop_waiting}};
    if (!waiter.loop)
        return NULL;
    write_piece(import, version, &waiter);
    loop_destroy(waiter.loop);

    struct blob *blob = import->record->blob;
    return blob_fate(blob) == BLOB_KEPT && blob_has(blob, span.start, span.end) ? "imported"
                                                                                : "no_room";
}

int answer_import(struct inquiry *inquiry, struct error *err)
{
    const char *name = inquiry_argument(inquiry, "name"), *result = NULL;
    struct import import = {.store = inquiry->server->store};

    if (read_body(&import, &inquiry->body, err) == 0) {
        find_key(&import, inquiry->config->rules, name ? name : "");

        char *version = ruled_version(import.rule, &import.head.fields);
        result = import.key ? take_piece(&import, version, err) : "no_rule";
        free(version);
    }
    record_release(&import.record);
    response_free(&import.head);
    free(import.key);
    if (!result)
        return -1;
    json_open(&inquiry->out, NULL, '{');
    json_add_text(&inquiry->out, "result", result);
    inquiry_end_line(inquiry);
    return 0;
}
