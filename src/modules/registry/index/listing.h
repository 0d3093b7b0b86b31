/* What an index says of its files, in a form that is quick to search: a line for each, with the
 * path that clients ask for, the digest in hex and the URL, parted by tabs. The last two may be
 * empty. */
#pragma once

#include "modules/registry/digests.h"
#include "modules/registry/index/splitter.h"

#define LISTING_PATTERN "*" /* the path of a line that is about every file */

void listing_add(struct buffer *listing, const char *path, const struct digest *digest,
                 const char *url);

/* Looks for one file in a listing that is fed to `splitter`. */
struct listing_search {
    struct splitter splitter;
    const char *path;
    bool is_listed;
    struct digest digest;
    char *url, *pattern; /* or NULL */
};

void listing_search_init(struct listing_search *search, const char *path);
void listing_search_free(struct listing_search *search);
