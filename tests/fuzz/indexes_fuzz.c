/* A rewriter's verdict and output do not depend on how its input is divided, and JSON that jansson
 * accepts is accepted and stays JSON. The first byte chooses the index. */
#include <assert.h>
#include <string.h>

#include "modules/registry/kind.h"

static const struct {
    const struct kind *kind;
    const char *target;
    bool is_json;
    enum coding coding;
} indexes[] = {
    {&pypi_kind, .target = "simple/"},
    {&pypi_kind, .target = "simple/a/"},
    {&pypi_kind, "simple/a/", .is_json = true},
    {&npm_kind, .target = "@a/b"},
    {&npm_kind, "a", .coding = CODING_GZIP},
    {&conda_kind, .target = "a/repodata.json"},
    {&conda_kind, "a/repodata.json.zst", .coding = CODING_ZSTD},
    {&conda_kind, .target = "a/repodata_shards.msgpack.zst"},
    {&huggingface_kind, .target = "api/models/a/b/tree/main"},
    {&cargo_kind, .target = "config.json"},
    {&cargo_kind, .target = "1/a"},
    {&maven_kind, .target = "a/b/1/b-1.jar.sha1"},
    {&nix_kind, .target = "a.narinfo"},
};

static bool rewrite(const struct rewrite_plan *plan, struct slice input, size_t piece_bytes,
                    struct buffer *out)
{
    struct rewriter *rewriter = rewriter_create(plan);
    struct error err;
    int rc = 0;

    for (size_t at = 0; at < input.length && rc == 0; at += piece_bytes)
        for (struct slice piece = {input.text + at, MIN(piece_bytes, input.length - at)};
             piece.length && rc == 0;)
            rc = rewriter_step(rewriter, &piece, out, &err);
    if (rc == 0)
        rc = rewriter_finish(rewriter, out, &err);
    rewriter_free(rewriter);
    return rc == 0;
}

static bool is_json(const char *text, size_t length)
{
    json_t *value = json_loadb(text, length, 0, NULL);
    bool is_valid = value;

    json_decref(value);
    return is_valid;
}

static void check(const struct rewrite_plan *plan, struct slice input)
{
    struct buffer whole = {0}, pieces = {0};
    bool is_accepted = rewrite(plan, input, input.length, &whole);

    assert(rewrite(plan, input, 1 + input.length % 5, &pieces) == is_accepted);
    if (is_accepted)
        assert(whole.length == pieces.length &&
               memcmp(buffer_text(&whole), buffer_text(&pieces), whole.length) == 0);
    /* jansson nests deeper, and takes a NUL after a number for nothing. */
    if (plan->format->syntax == &json_syntax && !plan->from && plan->root &&
        input.length < 2 * MAX_JSON_DEPTH && !memchr(input.text, '\0', input.length) &&
        is_json(input.text, input.length))
        assert(is_accepted && is_json(whole.data, whole.length));
    buffer_free(&whole);
    buffer_free(&pieces);
}

int LLVMFuzzerTestOneInput(const char *data, size_t bytes)
{
    size_t choice = bytes ? (uint8_t)*data % ARRAY_LENGTH(indexes) : 0;
    struct resource index;
    struct error err;
    struct url source;

    if (!bytes || url_parse("https://example.org/a/b", &source, &err) < 0)
        return 0;
    resource_read(&index, indexes[choice].kind, indexes[choice].target, &(struct fields){0}, &err);

    struct rewrite_plan plan = {indexes[choice].is_json ? index.json_format : index.format,
                                index.path, &source, "http://cache/r",
                                .from = indexes[choice].coding};
    check(&plan, (struct slice){data + 1, bytes - 1});
    plan.root = NULL;
    check(&plan, (struct slice){data + 1, bytes - 1});
    resource_free(&index);
    url_free(&source);
    return 0;
}
