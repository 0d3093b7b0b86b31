#include "modules/registry/index/rewriter.h"

#include <string.h>

#include "base/alloc.h"
#include "modules/registry/index/listing.h"

/* A zstd index is too large to compress again for nothing, and what may need rewriting stands at
 * its start. If this much passes without a change, it is copied as it is, and only checked. */
enum { OPEN_FATE_BYTES = 256 << 10 };

static int add_json(const char *text, size_t length, void *buffer)
{
    buffer_add(buffer, text, length);
    return 0;
}

static int edit_json(struct rewriter *rewriter, struct buffer *record, struct error *err)
{
    json_error_t fault;
    json_t *value =
        json_loadb(record->data, record->length, JSON_DECODE_ANY | JSON_ALLOW_NUL, &fault);

    if (!value)
        return error_set(err, "malformed JSON: %s", fault.text);
    if (rewriter->format->edit_json(rewriter, value)) {
        buffer_truncate(record, 0);
        json_dump_callback(value, add_json, record, JSON_COMPACT | JSON_ENCODE_ANY);
        rewriter->has_changed = true;
    }
    json_decref(value);
    return 0;
}

static int edit(struct splitter *splitter, struct buffer *record, struct error *err)
{
    struct rewriter *rewriter = container_of(splitter, struct rewriter, splitter);

    if (splitter->syntax == &line_syntax && !record->data[strspn(record->data, " \t\r")])
        return 0;
    if (rewriter->format->edit_json)
        return edit_json(rewriter, record, err);
    rewriter->format->edit(rewriter, record);
    return 0;
}

struct rewriter *rewriter_create(const struct rewrite_plan *plan)
{
    struct rewriter *rewriter = xmalloc(sizeof *rewriter);

    *rewriter = (struct rewriter){
        .path = xstrndup(plan->path, strcspn(plan->path, "?")),
        .root = plan->root ? xstrdup(plan->root) : NULL,
        .source = url_copy(plan->source),
        .is_lent = plan->is_lent,
        .splitter = {.syntax = plan->format->syntax,
                     .selectors = plan->format->selectors,
                     .edit = edit,
                     .out = plan->root ? &rewriter->plain : NULL},
        .format = plan->format,
        .decoder = decoder_create(plan->from),
        .encoder = encoder_create(plan->to),
        .fate = plan->from == CODING_ZSTD && plan->to == CODING_ZSTD ? FATE_OPEN : FATE_ENCODED,
    };
    return rewriter;
}

void rewriter_free(struct rewriter *rewriter)
{
    if (!rewriter)
        return;
    free(rewriter->path);
    free(rewriter->root);
    url_free(&rewriter->source);
    splitter_free(&rewriter->splitter);
    decoder_free(rewriter->decoder);
    encoder_free(rewriter->encoder);
    buffer_free(&rewriter->plain);
    buffer_free(&rewriter->original);
    free(rewriter);
}

static void emit(struct rewriter *rewriter, bool is_last, struct buffer *out)
{
    if (rewriter->fate == FATE_OPEN && rewriter->has_changed) {
        rewriter->fate = FATE_ENCODED;
    } else if (rewriter->fate == FATE_OPEN) {
        if (!is_last && MAX(rewriter->plain_bytes, rewriter->original.length) < OPEN_FATE_BYTES)
            return;
        rewriter->fate = FATE_COPIED;
        rewriter->splitter.out = NULL;
    }
    if (rewriter->fate == FATE_COPIED)
        buffer_add(out, rewriter->original.data, rewriter->original.length);
    else
        encoder_add(rewriter->encoder,
                    (struct slice){buffer_text(&rewriter->plain), rewriter->plain.length}, is_last,
                    out);
    buffer_truncate(&rewriter->original, 0);
    buffer_truncate(&rewriter->plain, 0);
}

int rewriter_step(struct rewriter *rewriter, struct slice *input, struct buffer *out,
                  struct error *err)
{
    const char *start = input->text;
    struct slice plain;

    if (decoder_step(rewriter->decoder, input, &plain, err) < 0)
        return -1;
    if (rewriter->fate != FATE_ENCODED)
        buffer_add(&rewriter->original, start, (size_t)(input->text - start));
    rewriter->plain_bytes += plain.length;
    if (rewriter->plain_bytes > MAX_INDEX_BYTES)
        return error_set(err, "it is larger than %d GiB", (int)(MAX_INDEX_BYTES >> 30));
    if (splitter_feed(&rewriter->splitter, plain.text, plain.length, err) < 0)
        return -1;
    emit(rewriter, false, out);
    return 0;
}

int rewriter_finish(struct rewriter *rewriter, struct buffer *out, struct error *err)
{
    uint64_t before;

    do {
        before = rewriter->plain_bytes;
        if (rewriter_step(rewriter, &(struct slice){"", 0}, out, err) < 0)
            return -1;
    } while (rewriter->plain_bytes > before);
    if (decoder_finish(rewriter->decoder, err) < 0 || splitter_finish(&rewriter->splitter, err) < 0)
        return -1;
    emit(rewriter, true, out);
    return 0;
}

char *rewriter_link(struct rewriter *rewriter, const char *path, const char *reference,
                    struct digest digest)
{
    struct error ignored;
    struct url url = {0};

    if (rewriter->root) {
        rewriter->has_changed = true;
        return xasprintf("%s/%s", rewriter->root, path);
    }
    if (!reference || url_resolve(&rewriter->source, reference, &url, &ignored) == 0)
        listing_add(&rewriter->plain, path, &digest, url.text ? url.text : "");
    url_free(&url);
    return NULL;
}

void rewriter_list_pattern(struct rewriter *rewriter, const char *pattern)
{
    if (!rewriter->root)
        listing_add(&rewriter->plain, LISTING_PATTERN, &(struct digest){0}, pattern);
}

bool rewriter_set_link(json_t *object, const char *name, char *link)
{
    bool is_set = link && json_object_set_new(object, name, json_string(link)) == 0;

    free(link);
    return is_set;
}
