/* A .torrent file (BEP 3), and its web seeds (BEP 19). */
#pragma once

#include "http/fields.h"

/* The slices lie within the file's text. */
struct metainfo {
    struct slice whole;
    struct slice seeds; /* for bencode_take() */
    /* The first file that has data: where it lies under a seed's folder, percent-encoded. */
    struct buffer first_path;
    uint64_t first_length;
    bool has_many_files;
};

/* False for anything but a torrent whose first file can be named in a URL. Free it either way. */
bool metainfo_parse(struct slice text, struct metainfo *metainfo);
void metainfo_free(struct metainfo *metainfo);

/* Writes the file again with `url` before its other seeds. Every other byte stays as it was, so the
 * info-hash does too. */
void metainfo_add_seed(const struct metainfo *metainfo, const char *url, struct buffer *out);
