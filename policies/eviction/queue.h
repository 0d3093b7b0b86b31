/* Entries in a list, oldest first, linked through the first two words of their state.
 *
 * A held entry keeps its place until it reaches the old end. There it is unlinked, so that no later
 * search passes it again, and there it returns on release. */
#pragma once

#include "base/list.h"
#include "policies/policy.h"

static inline struct list *queue_link(struct policy_entry *entry)
{
    return (struct list *)entry->state;
}

static inline void queue_push(struct list *queue, struct policy_entry *entry)
{
    list_push_back(queue, queue_link(entry));
}

static inline void queue_remove(struct policy_entry *entry)
{
    list_remove(queue_link(entry));
}

/* The oldest entry that is not held, or NULL. */
static inline struct policy_entry *queue_oldest(struct list *queue)
{
    struct policy_entry *entry;

    while ((entry = list_first(queue, struct policy_entry, state)) && entry->busy)
        queue_remove(entry);
    return entry;
}

static inline void queue_release(struct list *queue, struct policy_entry *entry)
{
    if (!list_is_linked(queue_link(entry)))
        list_push_front(queue, queue_link(entry));
}
