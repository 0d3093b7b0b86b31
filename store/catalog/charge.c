/* A kept blob is charged for the blocks that it has and those that its writers have reserved. So is
 * a passing one, but to another account. */
#include "store/catalog/catalog.h"

void charge_change(struct store *store, const struct entry *entry, uint64_t before, uint64_t after)
{
    struct disk *disk = store->disks[entry->disk];

    store->stats.bytes_stored += after - before;
    disk->charged_bytes += after - before;
    if (entry->is_held)
        disk->held_bytes += after - before;
    if (entry->has_quota)
        quota_of(store, entry)->used_bytes += after - before;
}

static void account_passing(struct passing *account, const struct passing *before,
                            const struct passing *after)
{
    account->bytes += after->bytes - before->bytes;
    account->used_bytes += after->used_bytes - before->used_bytes;
}

void charge_passing(struct blob *blob, uint64_t bytes)
{
    struct passing passing = {bytes, list_is_empty(&blob->users) ? 0 : bytes};

    if (!blob->disk)
        return;
    account_passing(&blob->store->passing, &blob->passing, &passing);
    account_passing(&blob->disk->passing, &blob->passing, &passing);
    blob->passing = passing;
}

void charge_start(struct store *store, struct entry *entry)
{
    entry->is_kept = true;
    entry->is_victim = false;
    entry->generation = store->generation;
    store->stats.objects++;
    store->disks[entry->disk]->files++;
    charge_change(store, entry, 0, entry->policy.size);
}

void charge_stop(struct store *store, struct entry *entry)
{
    quota_leave(store, entry);
    entry->is_kept = false;
    store->stats.objects--;
    store->disks[entry->disk]->files--;
    charge_change(store, entry, entry->policy.size, 0);
    if (entry_blob(entry))
        entry_blob(entry)->defers_requests = false;
}

void charge_move(struct store *store, struct entry *entry, const struct disk *to)
{
    charge_change(store, entry, entry->policy.size, 0);
    store->disks[entry->disk]->files--;
    entry->disk = to->number;
    store->disks[entry->disk]->files++;
    charge_change(store, entry, 0, entry->policy.size);
}

struct policy_entry *charge_enrol(struct store *store, struct entry *entry)
{
    if (entry->is_kept && entry->generation != store->generation) {
        entry->generation = store->generation;
        policy_restore(store->policy, &entry->policy, entry->policy.size, entry->last_used, 0);
    }
    return &entry->policy;
}

static void set_held(struct store *store, struct entry *entry, bool is_held)
{
    if (is_held == entry->is_held)
        return;
    entry->is_held = is_held;
    store->disks[entry->disk]->held_bytes += is_held ? entry->policy.size : -entry->policy.size;
    (is_held ? policy_hold : policy_release)(store->policy, charge_enrol(store, entry));
}

static bool is_to_be_held(const struct store *store, const struct entry *entry)
{
    const struct blob *blob = entry_blob(entry);

    return (blob && !list_is_empty(&blob->users)) || pins_cover(store, entry);
}

static void set_size(struct store *store, struct entry *entry, uint64_t bytes)
{
    charge_change(store, entry, entry->policy.size, bytes);
    entry->policy.size = bytes;
}

void charge_follow_split(struct store *store, const struct split *split)
{
    set_size(store, split->entry, split->segments.bytes);
}

void charge_split(struct blob *blob)
{
    struct store *store = blob->store;
    struct entry *entry = blob->entry;
    double standing = policy_standing(store->policy, charge_enrol(store, entry));

    set_held(store, entry, false);
    if (entry->policy.resident)
        policy_remove(store->policy, &entry->policy);
    charge_follow_split(store, split_create(blob, standing));
}

/* After a change of policy the segments are in none. */
void charge_join(struct store *store, struct entry *entry)
{
    struct split *split = split_of(store, entry);

    if (!split)
        return;
    struct policy *policy = entry->generation == store->generation ? store->policy : NULL;
    double standing = policy ? segments_standing(policy, &split->segments) : 0;

    set_size(store, entry,
             MAX(split->segments.bytes + split_evicted_bytes(split), MIN_CHARGE_BYTES));
    split_free(store, split, policy);
    if (policy)
        policy_restore(policy, &entry->policy, entry->policy.size, entry->last_used, standing);
    set_held(store, entry, is_to_be_held(store, entry));
}

void charge_update_hold(struct store *store, struct entry *entry)
{
    if (!entry || !entry->is_kept)
        return;
    if (!entry->is_split)
        set_held(store, entry, is_to_be_held(store, entry));
    else if (pins_cover(store, entry))
        charge_join(store, entry);
}

void charge_add_user(struct blob *blob, struct user *user)
{
    struct split *split = split_of(blob->store, blob->entry);

    blob_mark_busy(blob);
    list_push_back(&blob->users, &user->link);
    if (split)
        segments_hold(blob->store->policy, &split->segments, &user->range);
    charge_passing(blob, blob->passing.bytes);
    charge_update_hold(blob->store, blob->entry);
}

void charge_remove_user(struct blob *blob, struct user *user)
{
    if (!list_is_linked(&user->link))
        return;
    list_remove(&user->link);
    if (list_is_linked(&user->range.link))
        segments_release(blob->store->policy, &split_of(blob->store, blob->entry)->segments,
                         &user->range);
    charge_passing(blob, blob->passing.bytes);
    charge_update_hold(blob->store, blob->entry);
}

void charge_shrink(struct blob *blob, uint64_t bytes)
{
    struct store *store = blob->store;

    if (!blob_is_kept(blob)) {
        charge_passing(blob, bytes);
        return;
    }
    struct split *split = split_of(store, blob->entry);
    if (split) {
        if (bytes < split->segments.bytes + split_evicted_bytes(split))
            split_shrink(split, bytes != blob_present_bytes(blob));
        charge_follow_split(store, split);
        return;
    }
    uint64_t before = blob->entry->policy.size, after = MAX(bytes, MIN_CHARGE_BYTES);
    if (after >= before)
        return;
    policy_resize_entry(store->policy, charge_enrol(store, blob->entry), after, &blob->access);
    charge_change(store, blob->entry, before, after);
}

void charge_restore(struct store *store, struct entry *entry, const struct usage_row *row)
{
    entry->policy.key = row->policy_key;
    entry->last_used = row->last_used;
    policy_restore(store->policy, &entry->policy, MAX(row->bytes, MIN_CHARGE_BYTES), row->last_used,
                   row->policy == store->policy_tag ? row->standing : 0);
    entry->is_speculative = entry->policy.speculative;
    charge_start(store, entry);
}

void charge_forget(struct store *store, struct entry *entry)
{
    if (!entry->is_kept)
        return;
    set_held(store, entry, false);
    charge_stop(store, entry);
    if (entry->is_split)
        split_free(store, split_of(store, entry), store->policy);
    else if (entry->generation == store->generation)
        policy_remove(store->policy, &entry->policy);
}

struct usage_row charge_usage_row(struct store *store, struct entry *entry)
{
    const struct split *split = split_of(store, entry);

    return (struct usage_row){
        .id = entry_id(entry),
        .policy_key = entry->policy.key,
        .last_used = entry->last_used,
        .standing = split ? segments_standing(store->policy, &split->segments)
                          : policy_standing(store->policy, charge_enrol(store, entry)),
        .policy = store->policy_tag,
    };
}
