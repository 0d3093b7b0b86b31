/* Nix's binary caches. A NAR that its narinfo places on another host becomes nar/HASH.narinfo/FILE;
 * signatures do not cover the URL. */
#include <string.h>

#include "base/alloc.h"
#include "modules/registry/kind.h"

#define URL_FIELD "URL: "

enum { BASE32_DIGITS = 52 };

/* A NAR is usually named by its SHA-256, in Nix's own base 32: the last digit holds the first bits.
 */
static struct digest digest_in_name(const char *name)
{
    static const char alphabet[] = "0123456789abcdfghijklmnpqrsvwxyz";
    struct digest digest = {.length = DIGEST_BYTES};

    if (strspn(name, alphabet) != BASE32_DIGITS || !path_matches(name + BASE32_DIGITS, ".nar*"))
        return (struct digest){0};
    for (size_t i = 0, bit = 0; i < BASE32_DIGITS; i++, bit += 5) {
        unsigned bits = (unsigned)(strchr(alphabet, name[BASE32_DIGITS - 1 - i]) - alphabet)
                        << bit % 8;

        digest.bytes[bit / 8] |= bits & 0xff;
        digest.bytes[bit / 8 + 1] |= bits >> 8;
    }
    return digest;
}

static void edit_line(struct rewriter *narinfo, struct buffer *line)
{
    if (!path_matches(line->data, URL_FIELD "*") ||
        !reference_leaves_mirror(line->data + strlen(URL_FIELD)))
        return;

    const char *url = line->data + strlen(URL_FIELD);
    char *path = path_normalized((struct slice){url, strcspn(url, "?")});
    replace_text(&path, xasprintf("nar/%s/%s", narinfo->path, last_segment(path)));
    free(rewriter_link(narinfo, path, url, (struct digest){0}));
    buffer_truncate(line, strlen(URL_FIELD));
    buffer_add_text(line, path);
    free(path);
}

static const struct index_format narinfo_format = {&line_syntax, .edit = edit_line};

static bool classify(struct resource *resource, const struct fields *request UNUSED)
{
    const char *path = resource->path;

    if (path_matches(path, "nar/*.narinfo/*")) {
        path += strlen("nar/");
        resource->index[0].path = xstrndup(path, strcspn(path, "/"));
        resource->needs_index = true;
    }
    if (resource->type == RESOURCE_FIXED)
        resource->digest = digest_in_name(last_segment(path));
    else if (path_matches(path, "*.narinfo"))
        resource->format = &narinfo_format;
    resource->may_be_hidden = resource->format; /* as in an S3 bucket */
    return true;
}

const struct kind nix_kind = {
    .fixed_paths = (const char *const[]){"nar/?*", NULL},
    .classify = classify,
    .settings =
        (const struct client_setting[]){
            {"Nix, in /etc/nix/nix.conf", "substituters = {url}\n"},
            {0},
        },
};
