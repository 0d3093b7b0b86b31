#include "admin/ranking.h"

#include <string.h>

#include "admin/member.h"
#include "base/alloc.h"
#include "base/json.h"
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
    uint64_t hash = table_hash(name, strlen(name));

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

static void traffic_add(struct traffic *sum, const struct traffic *part)
{
    sum->requests += part->requests;
    sum->bytes += part->bytes;
    sum->bytes_saved += part->bytes_saved;
}

void ranking_add(struct ranking *ranking, const char *name, const struct traffic *traffic)
{
    struct ranked *place = place_of(ranking, name);

    traffic_add(&place->current, traffic);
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
    int order = COMPARE(b->current.bytes_saved, a->current.bytes_saved);

    return order ? order : COMPARE(b->current.bytes, a->current.bytes);
}

void ranking_write(const struct ranking *ranking, size_t limit, struct buffer *out,
                   const char *member)
{
    struct ranked sums[RANKING_PLACES];

    for (size_t i = 0; i < ranking->count; i++) {
        sums[i] = ranking->places[i];
        traffic_add(&sums[i].current, &sums[i].earlier);
    }
    qsort(sums, ranking->count, sizeof *sums, compare_by_savings);
    json_open(out, member, '[');
    for (size_t i = 0; i < MIN(limit, ranking->count); i++) {
        json_open(out, NULL, '{');
        json_add_text(out, "name", sums[i].name);
        json_add_number(out, "requests", sums[i].current.requests);
        json_add_number(out, "bytes", sums[i].current.bytes);
        json_add_number(out, "bytes_saved", sums[i].current.bytes_saved);
        json_close(out, '}');
    }
    json_close(out, ']');
}

void ranking_restore(struct ranking *ranking, const json_t *array)
{
    for (size_t i = 0; i < json_array_size(array); i++) {
        const json_t *item = json_array_get(array, i);
        struct ranked *place = place_of(ranking, text_of(item, "name"));

        place->earlier = (struct traffic){count_of(item, "requests"), count_of(item, "bytes"),
                                          count_of(item, "bytes_saved")};
        place->weight += place->earlier.bytes_saved;
    }
}
