/* What the policy is asked and told about an open file. */
#include "base/clock.h"
#include "store/catalog/catalog.h"
#include "store/object/claim.h"

static struct quota *quota_for(const struct blob *blob)
{
    const struct stored_record *record = list_first(&blob->records, struct stored_record, link);

    if (blob->entry->is_kept)
        return quota_of(blob->store, blob->entry);
    return record ? quota_for_key(blob->store, record->row.key) : NULL;
}

/* Makes room in the blob's quota. A part of `whole_bytes` that could never be kept together is not
 * worth any other file. */
static bool may_take(const struct blob *blob, uint64_t more_bytes, uint64_t whole_bytes)
{
    struct store *store = blob->store;
    const struct quota *quota = quota_for(blob);

    if (whole_bytes == STORE_LENGTH_UNKNOWN)
        whole_bytes = 0;
    if (quota && quota->is_set && whole_bytes > quota->limit_bytes &&
        quota->used_bytes + more_bytes > quota->limit_bytes)
        return false;
    return admission_may_ask(store->capacity_bytes, store->stats.bytes_stored, more_bytes,
                             whole_bytes) &&
           room_make_in(store, quota, more_bytes);
}

/* A pinned file comes in as one that the policy has asked for. */
static struct policy_access begin_asking(struct blob *blob)
{
    struct store *store = blob->store;
    struct policy_access access = blob->access;

    access.refill |= pins_cover(store, blob->entry);
    store->evicting_client = access.client;
    store->is_policy_unsaved = true;
    room_update(store);
    return access;
}

static void set_disk(struct blob *blob, struct disk *disk)
{
    if (!disk)
        return;
    blob->disk = disk;
    blob->entry->disk = disk->number;
}

/* The policy has just taken the blob in. One that has no file yet goes where that has made room. */
static bool find_place(struct blob *blob, uint64_t bytes)
{
    struct store *store = blob->store;
    struct policy_entry *entry = &blob->entry->policy;

    if (!blob->has_had_writer && !room_is_on(blob->disk, bytes, 1))
        set_disk(blob, room_choose_disk(store, bytes));
    if (room_is_on(blob->disk, bytes, 1))
        return true;
    policy_hold(store->policy, entry);
    bool has_place = room_make_on(blob->disk, bytes, 1);
    policy_release(store->policy, entry);
    if (!has_place)
        policy_remove(store->policy, entry);
    return has_place;
}

static bool win_room(struct blob *blob, uint64_t bytes)
{
    uint64_t passing_bytes = blob->passing.bytes;

    charge_passing(blob, 0); /* or they would count twice */
    struct policy_access access = begin_asking(blob);
    journal_tally(blob, bytes);
    bool has_won = policy_admit(blob->store->policy, &blob->entry->policy, bytes, &access) &&
                   find_place(blob, bytes);
    blob->store->evicting_client = 0;
    if (!has_won)
        charge_passing(blob, passing_bytes);
    return has_won;
}

bool budget_admit(struct blob *blob, uint64_t bytes)
{
    struct store *store = blob->store;
    struct entry *entry = blob->entry;
    uint64_t length = blob->length == STORE_LENGTH_UNKNOWN ? bytes : blob->length;

    bytes = MAX(bytes, MIN_CHARGE_BYTES);
    if (!blob->disk)
        set_disk(blob, room_choose_disk(store, bytes));
    bool may_keep = !blob->is_unwanted && disk_takes_writes(blob->disk);
    bool is_split = may_keep && split_is_due(blob);
    if (is_split) { /* each of its segments is judged as it comes */
        charge_passing(blob, 0);
        entry->policy.size = 0;
        entry->policy.resident = false;
    } else if (!may_keep || !may_take(blob, bytes, blob->length) || !win_room(blob, bytes)) {
        blob->fate = length > store->tuning.capacity_bytes ? BLOB_TOO_LARGE : BLOB_NOT_ADMITTED;
        return false;
    }
    blob->fate = BLOB_KEPT;
    blob->defers_requests = !entry->is_speculative;
    struct quota *quota = quota_for(blob);
    charge_start(store, entry);
    quota_join(store, entry, quota, false);
    if (is_split)
        charge_split(blob);
    charge_update_hold(store, entry);
    journal_blob(blob);
    events_review(store, entry);
    events_note_request(blob);
    return true;
}

void budget_count_miss(struct blob *blob)
{
    if (blob->is_unwanted || blob->length > blob->store->capacity_bytes)
        return;
    journal_tally(blob, blob->length);
    policy_miss(blob->store->policy, blob->entry->policy.key, blob->length, &blob->access);
}

static bool grow_kept(struct blob *blob, uint64_t before, uint64_t after)
{
    struct store *store = blob->store;
    struct policy_entry *entry = charge_enrol(store, blob->entry);
    struct policy_access access = begin_asking(blob);

    access.time = clock_unix_seconds();
    bool has_grown = policy_resize_entry(store->policy, entry, after, &access);
    if (has_grown && !room_make_on(blob->disk, after - before, 0)) {
        policy_resize_entry(store->policy, entry, before, &access);
        has_grown = false;
    }
    if (has_grown)
        charge_change(store, blob->entry, before, after);
    store->evicting_client = 0;
    return has_grown;
}

/* Whether the blob may have `bytes` on disk. */
static bool grow(struct blob *blob, uint64_t bytes)
{
    uint64_t before = blob_is_kept(blob) ? blob->entry->policy.size : blob->passing.bytes;

    if (bytes <= before)
        return true;
    if (blob_is_kept(blob))
        return may_take(blob, bytes - before, blob->length) && grow_kept(blob, before, bytes);
    if (!room_for_passing(blob->disk, bytes - before))
        return blob->length == STORE_LENGTH_UNKNOWN && blob->entry && !blob->is_unwanted &&
               room_make_for_passing(blob, bytes);
    charge_passing(blob, bytes);
    return true;
}

/* Reserves the rest of the writer's present segment. */
static bool reserve_segment(struct blob_writer *writer, struct split *split)
{
    struct blob *blob = writer->blob;
    struct store *store = blob->store;
    uint64_t number = writer->saved / SEGMENT_BYTES, end = segment_ceiling(writer->saved + 1);
    uint64_t before = segments_charge(&split->segments, number);

    writer->reserved = end;
    uint64_t after = MIN(split_needed_bytes(blob, number, true), SEGMENT_BYTES);
    if (after <= before)
        return true;
    uint64_t bytes = after - before, start = MIN(block_floor(writer->saved), end - bytes);
    struct policy_access access = begin_asking(blob);
    bool is_kept = may_take(blob, bytes, writer->end - writer->start) &&
                   segments_admit(store->policy, &split->segments, start, start + bytes, &access);
    if (is_kept && !room_make_on(blob->disk, bytes, 0)) {
        segments_shrink(store->policy, &split->segments, number, before);
        is_kept = false;
    }
    charge_follow_split(store, split);
    store->evicting_client = 0;
    blob->fate = is_kept ? BLOB_KEPT : BLOB_NOT_ADMITTED;
    return is_kept;
}

/* A kept blob reserves a long way ahead if it can, so that a fill which begins also ends. */
bool budget_reserve(struct blob_writer *writer, uint64_t end)
{
    struct blob *blob = writer->blob;
    struct split *split = split_of(blob->store, blob->entry);

    if (!disk_takes_writes(blob->disk))
        return false;
    if (split)
        return reserve_segment(writer, split);
    if (end > writer->reserved && blob_is_kept(blob)) {
        writer->reserved = writer->saved + admission_step_bytes(blob->store->capacity_bytes);
        if (grow(blob, claim_charge_bytes(blob)))
            return true;
        writer->reserved = end;
    }
    writer->reserved = MAX(writer->reserved, end);
    return grow(blob, claim_charge_bytes(blob));
}

static void redeem(struct store *store, struct entry *entry, uint64_t client)
{
    struct store_event event = {STORE_REDEEMED, entry->names->by_key.hash, entry_bytes(entry),
                                client, NULL};

    entry->is_speculative = false;
    store->stats.bytes_ahead_used += event.bytes;
    events_post(store, event);
    if (entry->is_in_index)
        journal_merge_candidate(
            store, (struct merge_candidate){entry_id(entry), blob_fingerprint(entry_blob(entry))});
}

void budget_hit(struct blob *blob, const struct policy_access *access)
{
    struct store *store = blob->store;
    struct entry *entry = blob->entry;

    if (access->speculative || access->refill)
        return;
    blob->access = *access;
    blob->hits++;
    if (!entry)
        return;
    entry->last_used = access->time;
    if (entry->is_speculative)
        redeem(store, entry, access->client);
    if (!entry->is_kept)
        return;
    blob->defers_requests = true;
    store->is_policy_unsaved = true;
    if (split_is_due(blob)) {
        pthread_mutex_lock(&blob->lock);
        charge_split(blob);
        pthread_mutex_unlock(&blob->lock);
    }
    if (entry->is_split)
        split_hit(split_of(store, entry), access);
    else
        policy_hit(store->policy, charge_enrol(store, entry), access);
    journal_tally(blob, entry->policy.size);
    events_note_request(blob);
    quota_note_use(store, entry);
    entry->unsaved_hits++;
    journal_usage(store, entry);
}

void budget_end_download(struct blob *blob, const struct policy_access *access)
{
    if (blob_is_kept(blob))
        policy_close(blob->store->policy, charge_enrol(blob->store, blob->entry), access);
}
