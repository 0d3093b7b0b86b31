/* conda channels. An index may place its packages (CEP 15) or shards (CEP 16) on another host;
 * clients are then told that they lie beside it. */
#include <string.h>

#include "base/alloc.h"
#include "base/json.h"
#include "modules/registry/kind.h"

#define SHARD_INDEX "repodata_shards.msgpack.zst"
#define MOVED_SHARDS "-shards/"

enum { MSGPACK_STR8 = 0xd9, MSGPACK_STR16 = 0xda, SHA256_DIGITS = 64 };

/* Returns the link to a folder beside the index, or NULL if `reference` can stay. */
static char *move_folder(struct rewriter *index, const char *reference, const char *folder)
{
    struct error ignored;
    struct url url;

    if (!reference_leaves_mirror(reference))
        return NULL;
    if (index->root) {
        char *path = path_beside(index->path, folder);

        replace_text(&path, rewriter_link(index, path, NULL, (struct digest){0}));
        return path;
    }
    if (url_resolve(&index->source, reference, &url, &ignored) == 0)
        rewriter_list_pattern(index, url.text);
    url_free(&url);
    return NULL;
}

/* There may be a million of these, so only their digests are cut out, and read without jansson. */
static void list_package(struct rewriter *index, const struct buffer *digest)
{
    const struct buffer *name = &index->splitter.names[1];
    char *path = segment_escaped((struct slice){name->data, name->length});

    replace_text(&path, path_beside(index->path, path));
    if (digest->length == SHA256_DIGITS + 2)
        rewriter_link(index, path, NULL,
                      digest_of_hex((struct slice){digest->data + 1, SHA256_DIGITS}));
    free(path);
}

static void edit_repodata(struct rewriter *index, struct buffer *record)
{
    if (strcmp(index->splitter.selector, "info.base_url") != 0) {
        if (!index->root)
            list_package(index, record);
        return;
    }

    json_t *value = json_loadb(record->data, record->length, JSON_DECODE_ANY, NULL);
    char *link = json_is_string(value) ? move_folder(index, json_string_value(value), "") : NULL;
    if (link) {
        buffer_truncate(record, 0);
        json_quote(record, link, strlen(link));
    }
    free(link);
    json_decref(value);
}

/* The packages' own folder is listed by repodata. */
static void edit_shard_index(struct rewriter *index, struct buffer *string)
{
    bool is_of_shards = strcmp(index->splitter.selector, "shards_base_url") == 0;
    const char *text = string->data + 1 + ((uint8_t)*string->data == MSGPACK_STR8);
    char *link = is_of_shards || index->root
                     ? move_folder(index, text, is_of_shards ? MOVED_SHARDS : "")
                     : NULL;

    if (link) {
        size_t length = strlen(link);

        buffer_truncate(string, 0);
        buffer_add(string, (uint8_t[]){MSGPACK_STR16, length >> 8, length & 0xff}, 3);
        buffer_add_text(string, link);
    }
    free(link);
}

static const struct index_format repodata = {
    &json_syntax, (const char *const[]){"info.base_url", "*.*.sha256", NULL},
    .edit = edit_repodata};
static const struct index_format shard_index = {
    &msgpack_syntax, (const char *const[]){"base_url", "shards_base_url", NULL},
    .edit = edit_shard_index};

static void classify_shard(struct resource *shard)
{
    const char *marker = strstr(shard->path, "/" MOVED_SHARDS);

    shard->type = RESOURCE_FIXED;
    if (marker) {
        shard->pattern_index =
            xasprintf("%.*s/" SHARD_INDEX, (int)(marker - shard->path), shard->path);
        shard->needs_index = true;
    }
}

static bool classify(struct resource *resource, const struct fields *request UNUSED)
{
    const char *name = last_segment(resource->path);

    if (resource->type == RESOURCE_FIXED) {
        char *normal = segment_normalized(slice_of(name));

        replace_text(&resource->path, path_beside(resource->path, normal));
        resource->index[0].path = path_beside(resource->path, "repodata.json.zst");
        resource->index[1].path = path_beside(resource->path, "repodata.json");
        free(normal);
    } else if (path_matches(name, "*repodata.json") || path_matches(name, "*repodata.json.zst")) {
        resource->format = &repodata;
    } else if (strcmp(name, SHARD_INDEX) == 0) {
        resource->format = &shard_index;
    } else if (path_matches(name, "*.jlap")) {
        resource->type = RESOURCE_RELAYED;
    } else if (path_matches(name, "*.msgpack.zst")) {
        resource->digest = digest_of_hex((struct slice){name, strcspn(name, ".")});
        if (resource->digest.length)
            classify_shard(resource);
    }
    resource->is_zstd = resource->format && path_matches(resource->path, "*.zst");
    return true;
}

const struct kind conda_kind = {
    .fixed_paths = (const char *const[]){"*.conda", "*.tar.bz2", NULL},
    .classify = classify,
    .settings =
        (const struct client_setting[]){
            {"conda and mamba", "conda config --set channel_alias {url}\n"},
            {"micromamba", "micromamba config set channel_alias {url}\n"},
            {"pixi, for each channel", "pixi workspace channel add {url}/CHANNEL\n"},
            {0},
        },
};
