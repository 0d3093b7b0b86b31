/* Things that are due, earliest first; among equals, the lowest `order`. Starts zeroed. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct appointment {
    int64_t time;
    uint64_t order;
    void *subject;
};

struct agenda {
    struct appointment *items; /* a heap: the first is the earliest */
    size_t count, capacity;
};

void agenda_add(struct agenda *agenda, struct appointment appointment);
void agenda_drop_first(struct agenda *agenda);
void agenda_postpone_first(struct agenda *agenda, int64_t time);
void agenda_free(struct agenda *agenda);
