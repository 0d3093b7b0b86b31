/* Keys whose files are never evicted. Every disk's index lists them all, so that none is lost with
 * a disk. */
#include "base/alloc.h"
#include "store/checksum.h"
#include "store/private.h"

struct pin {
    struct table_link by_key;
    char key[];
};

bool pins_have(const struct store *store, uint64_t key_hash)
{
    return table_find(&store->pins, key_hash);
}

bool pins_cover(const struct store *store, const struct entry *entry)
{
    for (const struct name *name = entry->names; name && store->pins.count; name = name->sibling)
        if (pins_have(store, name->by_key.hash))
            return true;
    return false;
}

static bool set_pinned(struct store *store, const char *key, bool is_pinned)
{
    uint64_t key_hash = checksum_text(key);
    struct table_link *link = table_find(&store->pins, key_hash);

    if (is_pinned == (link != NULL))
        return false;
    if (link) {
        table_remove(&store->pins, link);
        free(container_of(link, struct pin, by_key));
    } else {
        struct pin *pin = xmalloc(sizeof *pin + strlen(key) + 1);

        memcpy(pin->key, key, strlen(key) + 1);
        table_insert(&store->pins, &pin->by_key, key_hash);
    }
    for (struct name *name = catalog_first_name(store, key_hash); name;
         name = catalog_next_name(name))
        budget_update_hold(store, name->entry);
    return true;
}

static bool change_pin(struct store *store, const char *key, bool is_pinned)
{
    pthread_mutex_lock(&store->lock);
    bool is_change = set_pinned(store, key, is_pinned);
    for (size_t i = 0; i < store->disk_count; i++)
        store->disks[i].are_pins_unsaved |= is_change;
    pthread_mutex_unlock(&store->lock);
    if (is_change)
        janitor_sync(store);
    return is_change;
}

bool store_pin(struct store *store, const char *key)
{
    return change_pin(store, key, true);
}

bool store_unpin(struct store *store, const char *key)
{
    return change_pin(store, key, false);
}

bool store_is_pinned(struct store *store, const char *key)
{
    pthread_mutex_lock(&store->lock);
    bool is_pinned = pins_have(store, checksum_text(key));
    pthread_mutex_unlock(&store->lock);
    return is_pinned;
}

void pins_list(const struct store *store, struct buffer *keys)
{
    table_for_each(link, &store->pins) {
        const char *key = container_of(link, struct pin, by_key)->key;

        buffer_add(keys, key, strlen(key) + 1);
    }
}

void store_list_pins(struct store *store, struct buffer *keys)
{
    pthread_mutex_lock(&store->lock);
    pins_list(store, keys);
    pthread_mutex_unlock(&store->lock);
}

static void restore_pin(void *store, const char *key)
{
    set_pinned(store, key, true);
}

void pins_load(struct store *store)
{
    struct index_visitor visitor = {.pin = restore_pin, .context = store};
    struct error err;

    for (size_t i = 0; i < store->disk_count; i++)
        if (index_scan_pins(store->disks[i].index, &visitor, &err) < 0)
            disk_report(&store->disks[i], &err, false);
    for (size_t i = 0; i < store->disk_count; i++) /* one of them may be new */
        store->disks[i].are_pins_unsaved = store->pins.count && store->disk_count > 1;
}

void pins_free(struct store *store)
{
    table_for_each(link, &store->pins)
        free(container_of(link, struct pin, by_key));
    table_free(&store->pins);
}
