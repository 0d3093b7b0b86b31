/* Events are queued under the store lock, and delivered by a thread that holds none. */
#include <stdlib.h>

#include "store/checksum.h"
#include "store/private.h"

struct notice {
    struct store_event event;
    double last_used;
    uint32_t variant_hash;
    bool is_recount;

    /* A victim that has been spared until now: its id, and its blob if that was open. */
    uint64_t spared_id;
    struct blob *blob;
};

uint64_t store_key_hash(const char *key)
{
    return checksum_text(key);
}

static void queue(struct store *store, const struct notice *notice)
{
    if (!(notice->event.kind >= STORE_REQUESTED ? store->detail_watchers : store->observer_count))
        return;
    buffer_add(&store->notices, notice, sizeof *notice);
    pthread_cond_signal(&store->herald_bell);
}

void events_post(struct store *store, struct store_event event)
{
    queue(store, &(struct notice){.event = event});
}

static bool is_held(const struct store *store, uint64_t key_hash)
{
    for (const struct name *name = catalog_first_name(store, key_hash); name;
         name = catalog_next_name(name))
        if (name->is_announced)
            return true;
    return false;
}

static struct notice notice_of(enum store_event_kind kind, const struct name *name)
{
    const struct entry *entry = name->entry;

    return (struct notice){
        .event = {.kind = kind, .key_hash = name->by_key.hash, .bytes = entry_bytes(entry)},
        .last_used = entry->last_used,
        .variant_hash = name->variant_hash};
}

/* Returns whether that was the last of its key. */
static bool retract(struct store *store, struct name *name)
{
    bool was_announced = name->is_announced;

    name->is_announced = false;
    return was_announced && !is_held(store, name->by_key.hash);
}

static void mark_part(struct store *store, struct name *name, bool is_part)
{
    if (name->is_part == is_part)
        return;
    name->is_part = is_part;
    for (const struct name *other = catalog_first_name(store, name->by_key.hash); other;
         other = catalog_next_name(other))
        if (other != name && other->is_part)
            return;
    events_post(store, notice_of(is_part ? STORE_PART_KEPT : STORE_PART_GONE, name).event);
}

void events_note_request(struct blob *blob)
{
    const struct entry *entry = blob->entry;

    if (entry->names && !blob->access.speculative && !blob->access.refill)
        events_post(blob->store,
                    (struct store_event){STORE_REQUESTED, entry->names->by_key.hash,
                                         entry->policy.size, blob->access.client, NULL});
}

void events_retract(struct store *store, struct name *name)
{
    mark_part(store, name, false);
    if (retract(store, name))
        events_post(store, notice_of(STORE_DROPPED, name).event);
}

void events_review(struct store *store, struct entry *entry)
{
    for (struct name *name = entry->names; name; name = name->sibling) {
        if (!entry_is_whole(entry)) {
            if (retract(store, name))
                events_post(store, notice_of(STORE_DROPPED, name).event);
        } else if (!name->is_announced) {
            name->is_announced = true;
            events_post(store, notice_of(STORE_GAINED, name).event);
        }
        mark_part(store, name, entry->is_kept && !entry->is_complete);
    }
}

bool events_note_victim(struct store *store, struct entry *entry, bool may_spare)
{
    bool is_spared = false;

    for (struct name *name = entry->names; name; name = name->sibling) {
        if (!retract(store, name))
            continue;
        struct notice notice = notice_of(STORE_EVICTED, name);
        notice.event.client = store->claimant;
        if (may_spare && store->victim_watchers) {
            is_spared = true;
            notice.spared_id = entry_id(entry);
            notice.blob = entry_blob(entry) ? blob_acquire(entry_blob(entry)) : NULL;
            store->spared_bytes += notice.event.bytes;
        }
        queue(store, &notice);
    }
    return is_spared;
}

/* Ends a spared victim's stay, unless a request has brought it back, and returns its record. */
static const struct record *take_victim(struct store *store, const struct notice *notice)
{
    struct name_id id = {notice->event.key_hash, notice->variant_hash};
    const struct record *record = NULL;

    pthread_mutex_lock(&store->lock);
    struct entry *entry = catalog_entry(store, notice->spared_id);
    store->spared_bytes -= notice->event.bytes;
    if (entry && entry->is_victim)
        catalog_drop(store, entry);
    if (notice->blob && !notice->blob->entry)
        list_for_each(stored, &notice->blob->records, struct stored_record, link)
            if (name_ids_equal(stored->row.id, id))
                record = record_acquire(&stored->record);
    pthread_mutex_unlock(&store->lock);
    return record;
}

static void deliver(struct store *store, struct buffer *notices)
{
    buffer_for_each(notice, notices, struct notice)
        if (notice->spared_id && !notice->blob)
            notice->blob = blob_open(store, notice->spared_id);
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
    return store->is_recount_wanted && !store->is_loading;
}

static struct buffer take_census(struct store *store)
{
    struct buffer notices = {0};

    store->is_recount_wanted = false;
    list_for_each(observer, &store->observers, struct store_observer, link) {
        observer->is_recounting = observer->wants_recount;
        observer->wants_recount = false;
    }
    table_for_each(link, &store->names) {
        const struct name *name = container_of(link, struct name, by_key);
        struct notice notice = notice_of(name->is_part ? STORE_PART_KEPT : STORE_HELD, name);

        notice.is_recount = true;
        if (name->is_announced || name->is_part)
            buffer_add(&notices, &notice, sizeof notice);
    }
    return notices;
}

static int compare_last_use(const void *left, const void *right)
{
    const struct notice *a = left, *b = right;

    return COMPARE(a->last_used, b->last_used);
}

static bool await_news(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    while (!store->notices.length && !is_recount_due(store) && !store->is_closing)
        pthread_cond_wait(&store->herald_bell, &store->lock);
    bool goes_on = store->notices.length || !store->is_closing;
    pthread_mutex_unlock(&store->lock);
    return goes_on;
}

void *events_run(void *argument)
{
    struct store *store = argument;

    while (await_news(store)) {
        pthread_mutex_lock(&store->observers_lock);
        pthread_mutex_lock(&store->lock);
        struct buffer notices = store->notices;
        struct buffer census = is_recount_due(store) ? take_census(store) : (struct buffer){0};
        store->notices = (struct buffer){0};
        pthread_mutex_unlock(&store->lock);

        deliver(store, &notices);
        if (census.length)
            qsort(census.data, census.length / sizeof(struct notice), sizeof(struct notice),
                  compare_last_use);
        deliver(store, &census);
        pthread_mutex_unlock(&store->observers_lock);
    }
    return NULL;
}

static void count_observer(struct store *store, const struct store_observer *observer, int change)
{
    pthread_mutex_lock(&store->lock);
    store->observer_count += change;
    store->detail_watchers += observer->wants_details ? change : 0;
    store->victim_watchers += observer->wants_victims ? change : 0;
    pthread_mutex_unlock(&store->lock);
}

void store_observe(struct store *store, struct store_observer *observer)
{
    pthread_mutex_lock(&store->observers_lock);
    list_push_back(&store->observers, &observer->link);
    count_observer(store, observer, 1);
    pthread_mutex_unlock(&store->observers_lock);
}

void store_unobserve(struct store *store, struct store_observer *observer)
{
    pthread_mutex_lock(&store->observers_lock);
    list_remove(&observer->link);
    count_observer(store, observer, -1);
    pthread_mutex_unlock(&store->observers_lock);
}

void store_recount(struct store *store, struct store_observer *observer)
{
    pthread_mutex_lock(&store->lock);
    store->is_recount_wanted = observer->wants_recount = true;
    pthread_cond_signal(&store->herald_bell);
    pthread_mutex_unlock(&store->lock);
}

bool store_holds(struct store *store, uint64_t key_hash)
{
    pthread_mutex_lock(&store->lock);
    bool holds = is_held(store, key_hash);
    pthread_mutex_unlock(&store->lock);
    return holds;
}
