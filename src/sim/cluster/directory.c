#include "sim/cluster/directory.h"

#include <assert.h>
#include <string.h>

#include "base/alloc.h"

struct listing {
    struct list equals; /* in by_holders[count] */
    uint16_t *holders;  /* in order of announcement; NULL until the first */
    uint32_t count, capacity;
};

void directory_init(struct directory *directory, size_t unit_count, uint32_t node_count)
{
    assert(node_count <= UINT16_MAX);
    *directory = (struct directory){
        .listings = xcalloc(unit_count, sizeof *directory->listings),
        .unit_count = unit_count,
        .by_holders = xcalloc(node_count + 1, sizeof *directory->by_holders),
    };
    for (uint32_t holders = 0; holders <= node_count; holders++)
        list_init(&directory->by_holders[holders]);
}

void directory_free(struct directory *directory)
{
    for (size_t unit = 0; unit < directory->unit_count; unit++)
        free(directory->listings[unit].holders);
    free(directory->listings);
    free(directory->by_holders);
}

/* A count moves by one at a time, so the richest unit is never more than a step away. */
static void refile(struct directory *directory, struct listing *listing)
{
    list_remove(&listing->equals);
    if (listing->count >= 2)
        list_push_back(&directory->by_holders[listing->count], &listing->equals);
    directory->most_holders = MAX(directory->most_holders, listing->count);
    if (directory->most_holders >= 2 &&
        list_is_empty(&directory->by_holders[directory->most_holders]))
        directory->most_holders--;
}

void directory_add(struct directory *directory, uint64_t unit, uint32_t node)
{
    struct listing *listing = &directory->listings[unit];

    if (listing->count == listing->capacity) {
        listing->capacity = 2 * listing->capacity + 4;
        listing->holders =
            xreallocarray(listing->holders, listing->capacity, sizeof *listing->holders);
    }
    listing->holders[listing->count++] = (uint16_t)node;
    refile(directory, listing);
}

void directory_remove(struct directory *directory, uint64_t unit, uint32_t node)
{
    struct listing *listing = &directory->listings[unit];
    uint32_t at = 0;

    while (at < listing->count && listing->holders[at] != node)
        at++;
    assert(at < listing->count);
    listing->count--;
    memmove(&listing->holders[at], &listing->holders[at + 1],
            (listing->count - at) * sizeof *listing->holders);
    refile(directory, listing);
}

bool directory_lists(const struct directory *directory, uint64_t unit)
{
    return directory->listings[unit].count > 0;
}

bool directory_ever_listed(const struct directory *directory, uint64_t unit)
{
    return directory->listings[unit].holders != NULL;
}

uint32_t directory_draw(const struct directory *directory, uint64_t unit, struct random *random)
{
    const struct listing *listing = &directory->listings[unit];

    if (listing->count == 0)
        return PLACEMENT_NOBODY;
    return listing->holders[random_below(random, listing->count)];
}

struct placement_advice directory_advise(const struct directory *directory, uint64_t unit,
                                         uint32_t sender)
{
    const struct listing *richest =
        list_first(&directory->by_holders[directory->most_holders], struct listing, equals);
    struct placement_advice advice = {.singlet = directory->listings[unit].count == 0};

    if (richest) {
        advice.has_richest = true;
        advice.richest_key = (uint64_t)(richest - directory->listings);
        advice.richest_holder = richest->holders[richest->holders[0] == sender ? 1 : 0];
    }
    return advice;
}
