/* Keys whose files are never evicted. Every disk's index lists them all, so that none is lost with
 * a disk. */
#include "store/tasks/tasks.h"

bool store_change_pin(struct store *store, const char *key, bool is_pinned)
{
    store_lock(store);
    bool is_change = pins_set(store, key, is_pinned);
    for (struct name *name = catalog_first_name(store, checksum_text(key)); name;
         name = catalog_next_name(name))
        charge_update_hold(store, name->entry);
    store_for_each_disk(disk, store)
        disk->are_pins_unsaved |= is_change;
    store_unlock(store);
    return is_change;
}

void store_save_pins(struct store *store)
{
    commit_sync(store);
}

bool store_is_pinned(struct store *store, const char *key)
{
    store_lock(store);
    bool is_pinned = pins_have(store, checksum_text(key));
    store_unlock(store);
    return is_pinned;
}

void store_list_pins(struct store *store, struct buffer *keys)
{
    store_lock(store);
    pins_list(store, keys);
    store_unlock(store);
}
