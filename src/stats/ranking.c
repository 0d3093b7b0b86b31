#include "stats/ranking.h"

#include <string.h>

#include "base/alloc.h"
#include "base/json.h"
#include "base/json_member.h"

#define RANKED(pointer) (*(struct ranked *const *)(pointer))

static int by_weight(const void *left, const void *right)
{
    return COMPARE(RANKED(right)->weight, RANKED(left)->weight);
}

static int by_volume(const void *left, const void *right)
{
    const struct ranked *a = RANKED(left), *b = RANKED(right);
    int order = COMPARE(traffic_volume(&b->traffic), traffic_volume(&a->traffic));

    return order ? order : strcmp(a->name, b->name);
}

static int by_savings(const void *left, const void *right)
{
    const struct traffic *a = &RANKED(left)->traffic, *b = &RANKED(right)->traffic;
    int order =
        COMPARE(bytes_saved(b->bytes, b->bytes_fetched), bytes_saved(a->bytes, a->bytes_fetched));

    return order ? order : by_volume(left, right);
}

static struct ranked **sort(const struct ranking *ranking,
                            int (*compare)(const void *, const void *))
{
    struct ranked **sorted = xcalloc(ranking->names.count, sizeof(struct ranked *));
    size_t count = 0;

    table_for_each(link, &ranking->names)
        sorted[count++] = container_of(link, struct ranked, link);
    qsort(sorted, count, sizeof(struct ranked *), compare);
    return sorted;
}

struct ranked **ranking_sort(const struct ranking *ranking, enum ranking_order order)
{
    return sort(ranking, order == BY_SAVINGS ? by_savings : by_volume);
}

static void drop_lighter_half(struct ranking *ranking)
{
    struct ranked **sorted = sort(ranking, by_weight);
    size_t count = ranking->names.count;

    ranking->inheritance = sorted[count / 2]->weight;
    for (size_t i = count / 2; i < count; i++) {
        traffic_add(&ranking->rest, &sorted[i]->traffic);
        table_remove(&ranking->names, &sorted[i]->link);
        free(sorted[i]);
    }
    free(sorted);
}

static struct ranked *place_of(struct ranking *ranking, const char *name)
{
    size_t length = strnlen(name, RANKING_NAME_LIMIT);
    uint64_t hash = table_hash(name, length);
    struct table_link *link = table_find(&ranking->names, hash);

    if (link)
        return container_of(link, struct ranked, link);
    if (ranking->names.count == ranking->places)
        drop_lighter_half(ranking);

    struct ranked *place = xcalloc(1, sizeof *place + length + 1);
    place->weight = ranking->inheritance;
    memcpy(place->name, name, length);
    table_insert(&ranking->names, &place->link, hash);
    return place;
}

void ranking_add(struct ranking *ranking, const char *name, const struct traffic *traffic)
{
    struct ranked *place = place_of(ranking, name);

    traffic_add(&place->traffic, traffic);
    place->weight += traffic_volume(traffic);
}

void ranking_add_all(struct ranking *ranking, const struct ranking *more)
{
    table_for_each(link, &more->names) {
        const struct ranked *each = container_of(link, struct ranked, link);

        ranking_add(ranking, each->name, &each->traffic);
    }
    traffic_add(&ranking->rest, &more->rest);
}

void ranking_clear(struct ranking *ranking)
{
    table_for_each(link, &ranking->names)
        free(container_of(link, struct ranked, link));
    table_free(&ranking->names);
    *ranking = (struct ranking){.places = ranking->places};
}

void ranking_write(const struct ranking *ranking, size_t limit, struct buffer *out,
                   const char *member)
{
    struct ranked **sorted = ranking_sort(ranking, BY_SAVINGS);

    json_open(out, member, '[');
    for (size_t i = 0; i < MIN(limit, ranking->names.count); i++) {
        json_open(out, NULL, '{');
        json_add_text(out, "name", sorted[i]->name);
        traffic_write(&sorted[i]->traffic, out);
        json_close(out, '}');
    }
    json_close(out, ']');
    free(sorted);
}

void ranking_restore(struct ranking *ranking, const json_t *array)
{
    for (size_t i = 0; i < json_array_size(array); i++) {
        const json_t *item = json_array_get(array, i);
        struct traffic traffic = traffic_read(item);

        ranking_add(ranking, text_of(item, "name"), &traffic);
    }
}
