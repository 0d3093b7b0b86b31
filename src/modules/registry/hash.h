/* A file's digest, as an index or a URL gives it. A zeroed one says nothing. */
#pragma once

#include "http/fields.h"

struct hash {
    const char *algorithm; /* "sha1", "sha256" or "sha512"; NULL if there is none */
    size_t bytes;
    unsigned char value[64];
};

/* Each gives none for text that is malformed, or names another algorithm. */
struct hash hash_from_hex(const char *algorithm, struct slice digits);
struct hash hash_parse(struct slice text); /* ALGORITHM:HEX or ALGORITHM=HEX */

/* The strongest in a list of ALGORITHM-BASE64 (Subresource Integrity). */
struct hash hash_from_integrity(const char *list);
