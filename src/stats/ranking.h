/* Traffic by name, such as by rule or by URL, in bounded memory. Sums are exact until there are
 * more names than places. From then on a new name takes the lightest place, as in Space-Saving
 * (Metwally, Agrawal and El Abbadi, 2005): heavy names stay, and no sum is ever too high. Starts
 * zeroed. */
#pragma once

#include <jansson.h>

#include "base/buffer.h"

enum { RANKING_PLACES = 256, RANKING_NAME_LIMIT = 1024 };

struct traffic {
    uint64_t requests, bytes, bytes_saved;
};

struct ranked {
    char *name;
    struct traffic traffic;
    uint64_t weight; /* includes that of the names that had this place before */
};

struct ranking {
    size_t count;
    uint64_t hashes[RANKING_PLACES];
    struct ranked places[RANKING_PLACES];
};

void ranking_add(struct ranking *ranking, const char *name, const struct traffic *traffic);
void ranking_free(struct ranking *ranking);

/* An array of the `limit` names that saved, or else carried, the most bytes. */
void ranking_write(const struct ranking *ranking, size_t limit, struct buffer *out,
                   const char *member);
/* Adds what such an array holds. */
void ranking_restore(struct ranking *ranking, const json_t *array);
