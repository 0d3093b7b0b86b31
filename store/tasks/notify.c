/* The thread that delivers events, holding none of the store's locks. */
#include <stdlib.h>

#include "store/tasks/tasks.h"

/* Ends a spared victim's stay, unless a request has brought it back, and returns its record. */
static const struct record *take_victim(struct store *store, const struct notice *notice)
{
    struct name_id id = {notice->event.key_hash, notice->variant_hash};
    const struct record *record = NULL;

    store_lock(store);
    struct entry *entry = catalog_entry(store, notice->spared_id);
    store->spared_bytes -= notice->event.bytes;
    if (entry && entry->is_victim)
        catalog_drop(store, entry);
    if (notice->blob && !notice->blob->entry)
        list_for_each(stored, &notice->blob->records, struct stored_record, link)
            if (name_ids_equal(stored->row.id, id))
                record = record_acquire(&stored->record);
    store_unlock(store);
    return record;
}

static void deliver(struct store *store, struct buffer *notices)
{
    buffer_for_each(notice, notices, struct notice)
        if (notice->spared_id && !notice->blob)
            notice->blob = blob_open_promptly(store, notice->spared_id);
    buffer_for_each(notice, notices, struct notice) {
        struct store_event *event = &notice->event;

        if (notice->spared_id)
            event->victim = take_victim(store, notice);
        list_for_each(observer, &store->observers, struct store_observer, link)
            if ((!notice->is_recount || observer->is_recounting) &&
                (event->kind < STORE_REQUESTED || observer->wants_details))
                observer->notify(observer, event);
        record_release(&event->victim);
        blob_release(&notice->blob);
    }
    buffer_free(notices);
}

static bool is_recount_due(const struct store *store)
{
    return store->is_recount_wanted && !store->loading.disk_count;
}

static void count_names(UNUSED struct store *store, struct entry *entry, void *notices)
{
    for (const struct name *name = entry->names; name; name = name->sibling) {
        struct notice notice = notice_of(name->is_part ? STORE_PART_KEPT : STORE_HELD, name);

        notice.is_recount = true;
        if (name->is_announced || name->is_part)
            buffer_add(notices, &notice, sizeof notice);
    }
}

/* What changes during the scan is queued, and so is delivered after it. */
static struct buffer recount(struct store *store)
{
    struct buffer notices = {0};

    store->is_recount_wanted = false;
    list_for_each(observer, &store->observers, struct store_observer, link) {
        observer->is_recounting = observer->wants_recount;
        observer->wants_recount = false;
    }
    catalog_scan(store, count_names, &notices);
    return notices;
}

static int compare_last_use(const void *left, const void *right)
{
    const struct notice *a = left, *b = right;

    return COMPARE(a->last_used, b->last_used);
}

static bool await_news(struct store *store)
{
    store_lock(store);
    while (!store->notices.length && !is_recount_due(store) && !store->is_closing)
        pthread_cond_wait(&store->notices_queued, &store->lock);
    bool goes_on = store->notices.length || !store->is_closing;
    store_unlock(store);
    return goes_on;
}

void *notifier_run(void *argument)
{
    struct store *store = argument;

    while (await_news(store)) {
        pthread_mutex_lock(&store->observers_lock);
        store_lock(store);
        struct buffer notices = store->notices;
        store->notices = (struct buffer){0};
        struct buffer held = is_recount_due(store) ? recount(store) : (struct buffer){0};
        store_unlock(store);

        deliver(store, &notices);
        if (held.length)
            qsort(held.data, held.length / sizeof(struct notice), sizeof(struct notice),
                  compare_last_use);
        deliver(store, &held);
        pthread_mutex_unlock(&store->observers_lock);
    }
    return NULL;
}
