/* A kept blob is charged for the blocks that it has and those that its writers have reserved, and
 * the policy keeps the sum within the capacity. Passing blobs share an allowance on top of that. */
#include <math.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "store/checksum.h"
#include "store/private.h"

enum { MIN_CHARGE_BYTES = 4096, RESTORES_PER_TURN = 1024 };

uint64_t budget_step_bytes(const struct store *store)
{
    return block_floor(MAX(store->capacity_bytes / 16, MiB(64)));
}

static uint64_t free_bytes(const struct store *store)
{
    return store->capacity_bytes - MIN(store->capacity_bytes, store->stats.bytes_stored);
}

static void account(struct store *store, const struct entry *entry, uint64_t before, uint64_t after)
{
    store->stats.bytes_stored += after - before;
    store->disks[entry->disk].charged_bytes += after - before;
}

static void account_passing(struct blob *blob, uint64_t bytes)
{
    if (!blob->disk)
        return;
    blob->store->passing_bytes += bytes - blob->passing_bytes;
    blob->disk->passing_bytes += bytes - blob->passing_bytes;
    blob->passing_bytes = bytes;
}

static void start_keeping(struct store *store, struct entry *entry)
{
    entry->is_kept = true;
    entry->is_victim = false;
    entry->generation = store->generation;
    store->stats.objects++;
    account(store, entry, 0, entry->policy.size);
}

static void stop_keeping(struct store *store, struct entry *entry)
{
    entry->is_kept = false;
    store->stats.objects--;
    account(store, entry, entry->policy.size, 0);
}

static bool is_kept(const struct blob *blob)
{
    return blob->entry && blob->entry->is_kept;
}

void budget_enrol(struct store *store, struct entry *entry)
{
    if (!entry->is_kept || entry->generation == store->generation)
        return;
    entry->generation = store->generation;
    policy_restore(store->policy, &entry->policy, entry->policy.size, entry->last_used, 0);
}

/* The entry as the policy knows it. */
static struct policy_entry *resident(struct store *store, struct entry *entry)
{
    budget_enrol(store, entry);
    return &entry->policy;
}

static void set_held(struct store *store, struct entry *entry, bool is_held)
{
    if (is_held == entry->is_held)
        return;
    entry->is_held = is_held;
    (is_held ? policy_hold : policy_release)(store->policy, resident(store, entry));
}

void budget_update_hold(struct store *store, struct entry *entry)
{
    if (entry && entry->is_kept)
        set_held(store, entry,
                 (entry_blob(entry) && entry_blob(entry)->users) || pins_cover(store, entry));
}

void budget_add_user(struct blob *blob)
{
    blob->users++;
    budget_update_hold(blob->store, blob->entry);
}

void budget_remove_user(struct blob *blob)
{
    blob->users--;
    budget_update_hold(blob->store, blob->entry);
}

/* Part of a file that could never be kept whole is not worth any other file. */
static bool may_take(const struct blob *blob, uint64_t more_bytes)
{
    const struct store *store = blob->store;
    bool is_giant = blob->length != STORE_LENGTH_UNKNOWN && blob->length > store->capacity_bytes;

    return more_bytes <= (is_giant ? free_bytes(store) : store->capacity_bytes);
}

/* A pinned file comes in as one that the policy has asked for. */
static bool ask_policy(struct blob *blob, uint64_t bytes)
{
    struct store *store = blob->store;
    struct policy_entry *entry = &blob->entry->policy;
    struct policy_access access = blob->access;
    bool is_granted;

    access.refill |= pins_cover(store, blob->entry);
    store->claimant = access.client;
    if (blob->entry->is_kept) {
        access.time = clock_unix_seconds();
        is_granted = policy_resize_entry(store->policy, entry, bytes, &access);
    } else {
        daily_note_request(blob, bytes);
        is_granted = policy_admit(store->policy, entry, bytes, &access);
    }
    store->claimant = 0;
    return is_granted;
}

bool budget_admit(struct blob *blob, uint64_t bytes)
{
    struct store *store = blob->store;
    struct entry *entry = blob->entry;
    uint64_t length = blob->length == STORE_LENGTH_UNKNOWN ? bytes : blob->length;

    bytes = MAX(bytes, MIN_CHARGE_BYTES);
    blob->fate = length > store->tuning.capacity_bytes ? BLOB_TOO_LARGE : BLOB_NOT_ADMITTED;
    if (blob->is_unwanted || !blob->disk || !disk_takes_writes(blob->disk) ||
        !may_take(blob, bytes) || !ask_policy(blob, bytes))
        return false;
    blob->fate = BLOB_KEPT;
    account_passing(blob, 0);
    start_keeping(store, entry);
    budget_update_hold(store, entry);
    commit_note_blob(blob);
    events_review(store, entry);
    events_note_request(blob);
    return true;
}

static bool resize(struct blob *blob, uint64_t bytes)
{
    struct store *store = blob->store;
    uint64_t before = resident(store, blob->entry)->size;

    if (!ask_policy(blob, bytes))
        return false;
    account(store, blob->entry, before, bytes);
    return true;
}

/* They may borrow the budget that is not in use, and half of a disk's reserve. */
static bool may_pass(const struct disk *disk, uint64_t more_bytes)
{
    const struct store *store = disk->store;
    uint64_t allowance = MAX(store->tuning.capacity_bytes / 8, MiB(64));

    return store->passing_bytes + more_bytes <= allowance + free_bytes(store) &&
           (int64_t)(disk->charged_bytes + disk->passing_bytes + more_bytes) <=
               disk->limit_bytes + (int64_t)(disk->reserve_bytes / 2);
}

bool budget_grow(struct blob *blob, uint64_t bytes)
{
    uint64_t before = is_kept(blob) ? blob->entry->policy.size : blob->passing_bytes;

    if (!blob->disk || !disk_takes_writes(blob->disk))
        return false;
    if (bytes <= before)
        return true;
    if (is_kept(blob))
        return may_take(blob, bytes - before) && resize(blob, bytes);
    if (!may_pass(blob->disk, bytes - before))
        return false;
    account_passing(blob, bytes);
    return true;
}

void budget_shrink(struct blob *blob, uint64_t bytes)
{
    if (!is_kept(blob))
        account_passing(blob, bytes);
    else if (MAX(bytes, MIN_CHARGE_BYTES) < blob->entry->policy.size)
        resize(blob, MAX(bytes, MIN_CHARGE_BYTES));
}

static void redeem(struct store *store, struct entry *entry, uint64_t client)
{
    struct store_event event = {STORE_REDEEMED, entry->names->by_key.hash, entry_bytes(entry),
                                client, NULL};

    entry->is_speculative = false;
    store->stats.bytes_ahead_used += event.bytes;
    events_post(store, event);
    if (entry->is_in_index)
        merge_consider(store,
                       (struct likeness){entry_id(entry), blob_fingerprint(entry_blob(entry))});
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
    policy_hit(store->policy, resident(store, entry), access);
    daily_note_request(blob, entry->policy.size);
    events_note_request(blob);
    entry->unsaved_hits++;
    commit_note_usage(store, entry);
}

void budget_end_download(struct blob *blob, const struct policy_access *access)
{
    if (is_kept(blob))
        policy_close(blob->store->policy, resident(blob->store, blob->entry), access);
}

void budget_restore(struct store *store, struct entry *entry, const struct usage_row *row)
{
    entry->policy.key = row->policy_key;
    entry->last_used = row->last_used;
    policy_restore(store->policy, &entry->policy, MAX(row->bytes, MIN_CHARGE_BYTES), row->last_used,
                   row->policy == store->policy_tag ? row->standing : 0);
    entry->is_speculative = entry->policy.speculative;
    start_keeping(store, entry);
}

void budget_forget(struct store *store, struct entry *entry)
{
    if (!entry->is_kept)
        return;
    set_held(store, entry, false);
    stop_keeping(store, entry);
    if (entry->generation == store->generation)
        policy_remove(store->policy, &entry->policy);
}

struct usage_row budget_usage(struct store *store, struct entry *entry)
{
    return (struct usage_row){
        .id = entry_id(entry),
        .policy_key = entry->policy.key,
        .last_used = entry->last_used,
        .standing = policy_standing(store->policy, resident(store, entry)),
        .policy = store->policy_tag,
    };
}

static void evict(void *owner, struct policy_entry *victim)
{
    struct store *store = owner;
    struct entry *entry = container_of(victim, struct entry, policy);

    store->stats.evictions++;
    stop_keeping(store, entry);
    entry->is_victim = true;
    /* Twice, for the newcomer is about to take as much. */
    bool may_spare = may_pass(&store->disks[entry->disk], store->spared_bytes + 2 * victim->size);
    if (!events_note_victim(store, entry, may_spare))
        catalog_drop(store, entry);
}

void budget_apply(struct store *store)
{
    uint64_t before = store->capacity_bytes, capacity = 0;

    for (size_t i = 0; i < store->disk_count; i++)
        capacity += MAX(store->disks[i].limit_bytes, 0);
    capacity = MIN(capacity, store->tuning.capacity_bytes);

    /* Free space is never still, and a policy may have work to do for each change. */
    bool is_slight = capacity < store->tuning.capacity_bytes &&
                     MAX(capacity, before) - MIN(capacity, before) < before / 1024;
    if ((capacity == before || is_slight) && store->stats.bytes_stored <= capacity)
        return;
    store->capacity_bytes = capacity;
    policy_set_capacity(store->policy, capacity, clock_unix_seconds());
}

int budget_set_policy(struct store *store, const char *name, struct error *err)
{
    struct policy_settings settings = {store->capacity_bytes, store->tuning.threshold_bytes, evict,
                                       store};
    struct policy *policy = policy_create(name, &settings, err);

    if (!policy)
        return -1;
    if (store->policy)
        policy_destroy(store->policy);
    store->policy = policy;
    store->stats.policy = store->tuning.policy = policy_name(policy);
    store->policy_tag = (uint16_t)checksum_text(policy_name(policy));
    store->policy_kind = policy_kind_find(name, err);
    store->generation++;
    daily_start(store);
    return 0;
}

static int compare_last_use(const void *left, const void *right)
{
    const struct usage_row *a = left, *b = right;

    if (a->last_used != b->last_used)
        return a->last_used < b->last_used ? -1 : 1;
    return (a->id > b->id) - (a->id < b->id);
}

/* Files that were asked for during a refill joined the policy before older ones did. */
static void repeat_requests(struct store *store, struct list *blobs, double since)
{
    list_for_each(blob, blobs, struct blob, link)
        if (is_kept(blob) && blob->entry->last_used >= since)
            policy_hit(store->policy, resident(store, blob->entry), &blob->access);
}

void budget_refill(struct store *store, struct buffer *usage_rows,
                   void (*restore)(struct store *store, const struct usage_row *row))
{
    struct usage_row *rows = (void *)usage_rows->data;
    size_t count = usage_rows->length / sizeof *rows;

    if (!count)
        return;
    qsort(rows, count, sizeof *rows, compare_last_use);
    for (size_t i = 0; i < count;) {
        pthread_mutex_lock(&store->lock);
        for (size_t stop = MIN(count, i + RESTORES_PER_TURN); i < stop; i++)
            restore(store, &rows[i]);
        pthread_mutex_unlock(&store->lock);
        sched_yield();
    }
    pthread_mutex_lock(&store->lock);
    double since = nextafter(rows[count - 1].last_used, INFINITY);
    repeat_requests(store, &store->idle_blobs, since);
    repeat_requests(store, &store->busy_blobs, since);
    pthread_mutex_unlock(&store->lock);
}

void store_demote(struct store *store, uint64_t key_hash, enum policy_demotion demotion)
{
    pthread_mutex_lock(&store->lock);
    for (const struct name *name = catalog_first_name(store, key_hash); name;
         name = catalog_next_name(name))
        if (name->entry->is_kept)
            policy_demote(store->policy, resident(store, name->entry), demotion);
    pthread_mutex_unlock(&store->lock);
}
