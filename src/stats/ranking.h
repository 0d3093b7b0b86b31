/* Traffic by name, such as by client or by URL, in bounded memory. Sums are exact until there are
 * more names than places. The lighter half then goes, and newcomers inherit the weight of what
 * went, as in Space-Saving (Metwally, Agrawal and El Abbadi, 2005): heavy names stay, and no sum is
 * ever too high. Starts zeroed but for `places`. */
#pragma once

#include "base/table.h"
#include "stats/traffic.h"

enum { RANKING_NAME_LIMIT = 1024 };

struct ranked {
    struct table_link link;
    struct traffic traffic;
    uint64_t weight; /* its volume, and what it has inherited */
    char name[];
};

struct ranking {
    size_t places;
    struct table names;
    struct traffic rest; /* of the names that went */
    uint64_t inheritance;
};

void ranking_add(struct ranking *ranking, const char *name, const struct traffic *traffic);
void ranking_add_all(struct ranking *ranking, const struct ranking *more);

/* Leaves it empty, with its `places`. */
void ranking_clear(struct ranking *ranking);

enum ranking_order { BY_SAVINGS, BY_VOLUME };

/* All `ranking->names.count` of them, the greatest first. The caller frees the array. */
struct ranked **ranking_sort(const struct ranking *ranking, enum ranking_order order);

/* An array of the `limit` names that saved, or else carried, the most bytes. */
void ranking_write(const struct ranking *ranking, size_t limit, struct buffer *out,
                   const char *member);
/* Adds what such an array holds. */
void ranking_restore(struct ranking *ranking, const json_t *array);
