/* Python's simple index (PEP 503, 658, 691 and 714).
 *
 * Files may lie on any host. Clients get them as files/PROJECT/SHA256/FILENAME, which names none:
 * on a miss, lfcd looks that path up in the project's page. */
#include <ctype.h>
#include <string.h>

#include "base/alloc.h"
#include "base/json_member.h"
#include "http/path.h"
#include "modules/registry/index/html.h"
#include "modules/registry/kind.h"

#define JSON_TYPE "application/vnd.pypi.simple.v1+json"
#define HTML_TYPE "application/vnd.pypi.simple.v1+html"
#define JSON_FIRST JSON_TYPE ", " HTML_TYPE ";q=0.2, text/html;q=0.1"
#define HTML_ONLY "text/html"

static char *normal_project_name(struct slice name)
{
    struct buffer normal = {0};

    for (size_t i = 0; i < name.length; i++) {
        if (!strchr("-_.", name.text[i]))
            buffer_add_char(&normal, (char)tolower((unsigned char)name.text[i]));
        else if (!i || !strchr("-_.", name.text[i - 1]))
            buffer_add_char(&normal, '-');
    }
    return buffer_take(&normal);
}

/* `reference` may have a fragment, which the link keeps. */
static char *link_file(struct rewriter *page, const char *reference, struct digest digest,
                       const struct digest *metadata_digest)
{
    size_t path_length = strcspn(reference, "?#");
    const char *slash = memrchr(reference, '/', path_length), *name = slash ? slash + 1 : reference;
    const char *fragment = strchrnul(reference, '#');
    struct buffer path = {0};

    if (name == reference + path_length)
        return NULL;
    if (!digest.length && *fragment)
        digest = digest_of_labelled(slice_of(fragment + 1));

    char *segment =
        segment_normalized((struct slice){name, (size_t)(reference + path_length - name)});
    buffer_printf(&path, "files/%s%s", page->path + strlen("simple/"), digest.length ? "" : "-");
    buffer_add_hex(&path, digest.bytes, digest.length);
    buffer_printf(&path, "/%s", segment);
    free(segment);

    char *link = rewriter_link(page, path.data, reference, digest);
    if (link) {
        replace_text(&link, xasprintf("%s%s", link, fragment));
    } else if (metadata_digest) {
        char *metadata =
            xasprintf("%.*s.metadata%s", (int)path_length, reference, reference + path_length);

        buffer_add_text(&path, ".metadata");
        free(rewriter_link(page, path.data, metadata, *metadata_digest));
        free(metadata);
    }
    buffer_free(&path);
    return link;
}

static bool edit_file(struct rewriter *page, json_t *file)
{
    const json_t *metadata =
        json_object_get(file, "core-metadata") ?: json_object_get(file, "dist-info-metadata");
    const json_t *hashes = json_object_get(file, "hashes");
    struct digest metadata_digest = digest_of_hex(slice_of(text_of(metadata, "sha256")));

    return rewriter_set_link(
        file, "url",
        link_file(page, text_of(file, "url"), digest_of_hex(slice_of(text_of(hashes, "sha256"))),
                  metadata && !json_is_false(metadata) ? &metadata_digest : NULL));
}

/* Clients get absolute links, so only lfcd needs to heed <base>. */
static char *rebase(struct rewriter *page, const char *reference)
{
    struct error ignored;
    struct url base;

    if (url_resolve(&page->source, reference, &base, &ignored) == 0) {
        url_free(&page->source);
        page->source = base;
    }
    return xstrdup(".");
}

static void edit_file_tag(struct rewriter *page, struct buffer *tag)
{
    char *reference = html_attribute(tag, "href"), *link = NULL;
    char *metadata =
        html_attribute(tag, "data-core-metadata") ?: html_attribute(tag, "data-dist-info-metadata");
    struct digest metadata_digest = digest_of_labelled(slice_of(metadata ? metadata : ""));

    if (reference && strcmp(page->splitter.selector, "base") == 0)
        link = rebase(page, reference);
    else if (reference)
        link = link_file(page, reference, (struct digest){0}, metadata ? &metadata_digest : NULL);
    if (link)
        html_set_attribute(tag, "href", link);
    free(link);
    free(metadata);
    free(reference);
}

static void edit_project_tag(struct rewriter *page UNUSED, struct buffer *tag)
{
    char *reference = html_attribute(tag, "href");

    if (reference && reference_leaves_mirror(reference)) {
        size_t length = strlen(reference);

        reference[length - (reference[length - 1] == '/')] = '\0';
        replace_text(&reference, xasprintf("./%s/", last_segment(reference)));
        html_set_attribute(tag, "href", reference);
    }
    free(reference);
}

static const struct index_format html_root = {&html_syntax, (const char *const[]){"a", NULL},
                                              .edit = edit_project_tag};
static const struct index_format html_page = {
    &html_syntax, (const char *const[]){"a", "base", NULL}, .edit = edit_file_tag};
static const struct index_format json_page = {&json_syntax, (const char *const[]){"files.*", NULL},
                                              .edit_json = edit_file};

static bool classify_page(struct resource *page, const char *name, const struct fields *request)
{
    size_t length = strcspn(name, "/");
    double json = MAX(accept_weight(request, JSON_TYPE),
                      accept_weight(request, "application/vnd.pypi.simple.latest+json"));
    double html = MAX(accept_weight(request, HTML_TYPE), accept_weight(request, HTML_ONLY));

    if (name[length] && name[length + 1])
        return false;

    char *project = normal_project_name((struct slice){name, length});
    page->upstream_path = xasprintf("%s%s", project, length ? "/" : "");
    replace_text(&page->path, xasprintf("simple/%s", page->upstream_path));
    page->accept = xstrdup(json > 0 && json >= html ? JSON_FIRST : HTML_ONLY);
    page->format = length ? &html_page : &html_root;
    page->json_format = &json_page;
    page->may_be_hidden = true; /* as on PyTorch's, which uv forgives only under that name */
    free(project);
    return true;
}

static void classify_file(struct resource *file)
{
    const char *project = file->path + strlen("files/");
    char *page = xasprintf("simple/%.*s/", (int)strcspn(project, "/"), project);
    char *name = segment_normalized(slice_of(last_segment(file->path)));

    replace_text(&file->path, path_beside(file->path, name));
    free(name);
    *file->query = '\0';
    file->type = RESOURCE_FIXED;
    file->index[0] = (struct index_form){page, JSON_FIRST};
    file->index[1] = (struct index_form){xstrdup(page), HTML_ONLY};
    file->needs_index = true;
}

static bool classify(struct resource *resource, const struct fields *request)
{
    if (strcmp(resource->path, "simple") == 0)
        return classify_page(resource, "", request);
    if (path_matches(resource->path, "simple/*"))
        return classify_page(resource, resource->path + strlen("simple/"), request);
    if (!path_matches(resource->path, "files/?*/?*/?*"))
        return false;
    classify_file(resource);
    return true;
}

const struct kind pypi_kind = {
    .classify = classify,
    .settings =
        (const struct client_setting[]){
            {"pip", "pip config set global.index-url {url}/simple/\n"
                    "?pip config set global.trusted-host {host}\n"},
            {"uv", "export UV_DEFAULT_INDEX={url}/simple/\n"},
            {"Poetry", "poetry source add --priority=primary {name} {url}/simple/\n"},
            {0},
        },
};
