#include "modules/registry/index/listing.h"

#include <string.h>

#include "base/alloc.h"

void listing_add(struct buffer *listing, const char *path, const struct digest *digest,
                 const char *url)
{
    if (strpbrk(path, "\t\n") || strpbrk(url, "\t\n"))
        return;
    buffer_add_text(listing, path);
    buffer_add_char(listing, '\t');
    buffer_add_hex(listing, digest->bytes, digest->length);
    buffer_add_char(listing, '\t');
    buffer_add_text(listing, url);
    buffer_add_char(listing, '\n');
}

static int read_line(struct splitter *splitter, struct buffer *line, struct error *err UNUSED)
{
    struct listing_search *search = container_of(splitter, struct listing_search, splitter);
    char *rest = line->data;
    const char *path = strsep(&rest, "\t"), *digest = strsep(&rest, "\t");

    if (rest && !search->pattern && strcmp(path, LISTING_PATTERN) == 0) {
        search->pattern = xstrdup(rest);
    } else if (rest && !search->is_listed && strcmp(path, search->path) == 0) {
        search->is_listed = true;
        search->digest = digest_of_hex(slice_of(digest));
        search->url = *rest ? xstrdup(rest) : NULL;
    }
    return 0;
}

void listing_search_init(struct listing_search *search, const char *path)
{
    *search = (struct listing_search){.splitter = {.syntax = &line_syntax, .edit = read_line},
                                      .path = path};
}

void listing_search_free(struct listing_search *search)
{
    splitter_free(&search->splitter);
    free(search->url);
    free(search->pattern);
    *search = (struct listing_search){0};
}
