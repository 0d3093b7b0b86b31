#include "stats/ranking.h"

#include <string.h>

#include "base/alloc.h"
#include "base/json.h"
#include "base/json_member.h"
#include "base/table.h"

static size_t lightest_place(const struct ranking *ranking)
{
    size_t lightest = 0;

    for (size_t i = 1; i < ranking->count; i++)
        if (ranking->places[i].weight < ranking->places[lightest].weight)
            lightest = i;
    return lightest;
}

static struct ranked *place_of(struct ranking *ranking, const char *name)
{
    uint64_t hash = table_hash(name, strnlen(name, RANKING_NAME_LIMIT));

    for (size_t i = 0; i < ranking->count; i++)
        if (ranking->hashes[i] == hash)
            return &ranking->places[i];

    size_t i = ranking->count < RANKING_PLACES ? ranking->count++ : lightest_place(ranking);
    struct ranked *place = &ranking->places[i];

    free(place->name);
    *place = (struct ranked){.name = xstrndup(name, RANKING_NAME_LIMIT), .weight = place->weight};
    ranking->hashes[i] = hash;
    return place;
}

void ranking_add(struct ranking *ranking, const char *name, const struct traffic *traffic)
{
    struct ranked *place = place_of(ranking, name);

    place->traffic.requests += traffic->requests;
    place->traffic.bytes += traffic->bytes;
    place->traffic.bytes_saved += traffic->bytes_saved;
    place->weight += traffic->bytes_saved;
}

void ranking_free(struct ranking *ranking)
{
    for (size_t i = 0; i < ranking->count; i++)
        free(ranking->places[i].name);
}

static int compare_by_savings(const void *left, const void *right)
{
    const struct ranked *a = left, *b = right;
    int order = COMPARE(b->traffic.bytes_saved, a->traffic.bytes_saved);

    return order ? order : COMPARE(b->traffic.bytes, a->traffic.bytes);
}

void ranking_write(const struct ranking *ranking, size_t limit, struct buffer *out,
                   const char *member)
{
    struct ranked sorted[RANKING_PLACES];

    memcpy(sorted, ranking->places, sizeof sorted);
    qsort(sorted, ranking->count, sizeof *sorted, compare_by_savings);
    json_open(out, member, '[');
    for (size_t i = 0; i < MIN(limit, ranking->count); i++) {
        json_open(out, NULL, '{');
        json_add_text(out, "name", sorted[i].name);
        json_add_number(out, "requests", sorted[i].traffic.requests);
        json_add_number(out, "bytes", sorted[i].traffic.bytes);
        json_add_number(out, "bytes_saved", sorted[i].traffic.bytes_saved);
        json_close(out, '}');
    }
    json_close(out, ']');
}

void ranking_restore(struct ranking *ranking, const json_t *array)
{
    for (size_t i = 0; i < json_array_size(array); i++) {
        const json_t *item = json_array_get(array, i);
        struct traffic traffic = {count_of(item, "requests"), count_of(item, "bytes"),
                                  count_of(item, "bytes_saved")};

        ranking_add(ranking, text_of(item, "name"), &traffic);
    }
}
