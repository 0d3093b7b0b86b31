/* Events are queued under the store lock. tasks/notify.c delivers them. */
#include "store/catalog/catalog.h"

static void queue(struct store *store, const struct notice *notice)
{
    if (!(notice->event.kind >= STORE_REQUESTED ? store->detail_watchers : store->observer_count))
        return;
    buffer_add(&store->notices, notice, sizeof *notice);
    pthread_cond_signal(&store->notices_queued);
}

void events_post(struct store *store, struct store_event event)
{
    queue(store, &(struct notice){.event = event});
}

bool events_is_held(struct store *store, uint64_t key_hash)
{
    for (const struct name *name = catalog_first_name(store, key_hash); name;
         name = catalog_next_name(name))
        if (name->is_announced)
            return true;
    return false;
}

struct notice notice_of(enum store_event_kind kind, const struct name *name)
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
    return was_announced && !events_is_held(store, name->by_key.hash);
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
        notice.event.client = store->evicting_client;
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
