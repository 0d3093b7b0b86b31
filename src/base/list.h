/* An intrusive, circular, doubly linked list. One type serves as both head and link. */
#pragma once

#include <stdbool.h>

#include "base/macros.h"

struct list {
    struct list *prev, *next;
};

static inline void list_init(struct list *head)
{
    head->prev = head->next = head;
}

static inline bool list_is_empty(const struct list *head)
{
    return head->next == head;
}

/* Whether a link is in a list. A zeroed link is not. */
static inline bool list_is_linked(const struct list *link)
{
    return link->next != NULL;
}

static inline void list_insert_after(struct list *position, struct list *link)
{
    link->prev = position;
    link->next = position->next;
    position->next->prev = link;
    position->next = link;
}

static inline void list_push_front(struct list *head, struct list *link)
{
    list_insert_after(head, link);
}

static inline void list_push_back(struct list *head, struct list *link)
{
    list_insert_after(head->prev, link);
}

/* Does nothing to a link that is in no list. */
static inline void list_remove(struct list *link)
{
    if (!list_is_linked(link))
        return;
    link->prev->next = link->next;
    link->next->prev = link->prev;
    link->prev = link->next = NULL;
}

static inline void *list_item_at(const struct list *head, struct list *link, size_t offset)
{
    return link == head ? NULL : (char *)link - offset;
}

/* The item at either end, or NULL. */
#define list_first(head, type, member)                                                             \
    ((type *)list_item_at(head, (head)->next, offsetof(type, member)))
#define list_last(head, type, member)                                                              \
    ((type *)list_item_at(head, (head)->prev, offsetof(type, member)))

/* The item after `item`, or NULL. */
#define list_next(head, item, type, member)                                                        \
    ((type *)list_item_at(head, (item)->member.next, offsetof(type, member)))

/* Declares `item` and visits each from the front. The body may remove the current one. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `type` and `item` form a declaration */
#define list_for_each(item, head, type, member)                                                    \
    for (type *item = list_first(head, type, member), *item##_next;                                \
         item && (item##_next = list_next(head, item, type, member), true); item = item##_next)
/* NOLINTEND(bugprone-macro-parentheses) */
