#include "store/catalog/catalog.h"
#include "store/checksum.h"

uint64_t store_key_hash(const char *key)
{
    return checksum_text(key);
}

static void count_observer(struct store *store, const struct store_observer *observer, int change)
{
    store_lock(store);
    store->observer_count += change;
    store->detail_watchers += observer->wants_details ? change : 0;
    store->victim_watchers += observer->wants_victims ? change : 0;
    store_unlock(store);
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
    store_lock(store);
    store->is_recount_wanted = observer->wants_recount = true;
    pthread_cond_signal(&store->notices_queued);
    store_unlock(store);
}

bool store_holds(struct store *store, uint64_t key_hash)
{
    store_lock(store);
    bool holds = events_is_held(store, key_hash);
    store_unlock(store);
    return holds;
}

void store_demote(struct store *store, uint64_t key_hash, enum policy_demotion demotion)
{
    store_lock(store);
    for (const struct name *name = catalog_first_name(store, key_hash); name;
         name = catalog_next_name(name))
        if (name->entry->is_kept && !name->entry->is_split)
            policy_demote(store->policy, charge_enrol(store, name->entry), demotion);
    store_unlock(store);
}
