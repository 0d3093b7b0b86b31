/* Works out, from files with equal content, which locations hold the same tree. */
#pragma once

#include "base/buffer.h"
#include "http/url.h"

/* One equal file may be chance. */
enum { MIN_RELATED_FILES = 2 };

struct sighting {
    struct url url;
    uint64_t size;
    uint64_t content; /* a hash of the digest, or 0 if unknown */
};

struct family {
    struct buffer roots; /* each SCHEME://HOST[:PORT][/PREFIX], ended by a NUL */
    char *directory;     /* under each root, the deepest that holds all the equal files; or "" */
    bool queries_differ;
    uint64_t bytes; /* of the copies */
};

/* Reorders `sightings`. The family with the most bytes comes first. */
struct family *families_find(const struct sighting **sightings, size_t sighting_count,
                             size_t *count);
void families_free(struct family *families, size_t count);
