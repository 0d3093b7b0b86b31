#include "policies/eviction/history.h"

/* Stands for the key: two that collide in 64 bits would only share a reputation. */
static uint64_t hash_of(uint64_t key)
{
    return table_hash(&key, sizeof key);
}

void history_init(struct history *history, size_t record_bytes)
{
    *history = (struct history){.records.item_bytes = record_bytes};
    list_init(&history->order);
}

void history_free(struct history *history)
{
    table_free(&history->by_key);
    slab_free(&history->records);
}

void *history_find(const struct history *history, uint64_t key)
{
    struct table_link *link = table_find(&history->by_key, hash_of(key));

    return link ? container_of(link, struct memory, by_key) : NULL;
}

void *history_add(struct history *history, uint64_t key)
{
    struct memory *memory = slab_take(&history->records);

    table_insert(&history->by_key, &memory->by_key, hash_of(key));
    list_push_back(&history->order, &memory->link);
    return memory;
}

void history_rewind(struct history *history)
{
    history->cursor = &history->order;
}

void *history_take_next(struct history *history)
{
    if (history->cursor->next == &history->order)
        return NULL;
    history->cursor = history->cursor->next;
    return container_of(history->cursor, struct memory, link);
}

static void unlink_record(struct history *history, struct memory *memory)
{
    if (history->cursor == &memory->link)
        history->cursor = memory->link.prev;
    list_remove(&memory->link);
}

void history_touch(struct history *history, struct memory *memory)
{
    unlink_record(history, memory);
    list_push_back(&history->order, &memory->link);
}

void history_forget(struct history *history, struct memory *memory)
{
    table_remove(&history->by_key, &memory->by_key);
    unlink_record(history, memory);
    slab_return(&history->records, memory);
}
