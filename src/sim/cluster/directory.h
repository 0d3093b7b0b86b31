/* The directory of a simulated cluster, which is never late or wrong. Units and nodes are numbered
 * from 0. */
#pragma once

#include <stdbool.h>

#include "base/list.h"
#include "base/random.h"
#include "policies/placement/placement.h"

struct directory {
    struct listing *listings; /* by unit */
    size_t unit_count;
    /* The units that have each number of holders, two or more, the longest-standing first. */
    struct list *by_holders;
    uint32_t most_holders;
};

void directory_init(struct directory *directory, size_t unit_count, uint32_t node_count);
void directory_free(struct directory *directory);

void directory_add(struct directory *directory, uint64_t unit, uint32_t node);
void directory_remove(struct directory *directory, uint64_t unit, uint32_t node);

bool directory_lists(const struct directory *directory, uint64_t unit);
bool directory_ever_listed(const struct directory *directory, uint64_t unit);

/* The first of the holders once they are shuffled, or PLACEMENT_NOBODY. */
uint32_t directory_draw(const struct directory *directory, uint64_t unit, struct random *random);

/* What `sender` is told about a unit that it has dropped. */
struct placement_advice directory_advise(const struct directory *directory, uint64_t unit,
                                         uint32_t sender);
