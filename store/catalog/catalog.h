/* Every stored file and name, and the budget, in memory. Each file calls only those listed before
 * it. Callers hold the store lock, except where a comment says otherwise. */
#pragma once

#include "store/private.h"

/* tables.c: finding things. */

struct name_id name_id_of(const char *key, const char *variant);
uint64_t entry_bytes(const struct entry *entry); /* those present */
uint64_t catalog_next_id(struct store *store);

struct entry *catalog_entry(struct store *store, uint64_t id);
struct entry *catalog_add_entry(struct store *store, uint64_t id, const struct disk *disk);
void catalog_free_entry(struct store *store, struct entry *entry);

struct name *catalog_first_name(struct store *store, uint64_t key_hash);
struct name *catalog_next_name(const struct name *name);
struct name *catalog_name(struct store *store, struct name_id id);
struct name *catalog_add_name(struct store *store, struct entry *entry, struct name_id id);
void catalog_free_name(struct store *store, struct name *name);
size_t catalog_name_count(const struct entry *entry);

/* NULL unless the name's blob is open. */
struct stored_record *catalog_record(const struct name *name);

/* Whether catalog_choose() can find a record. Until it is unlisted, its blob may gain a reference
 * at any moment. */
void catalog_set_listed(struct stored_record *record, bool is_listed);

/* Needs no lock. Chooses among the key's open blobs, and gives a reference. With `needs_all`, gives
 * STORE_WOULD_BLOCK if any is closed. */
enum store_answer catalog_choose(struct store *store, const struct store_query *query,
                                 uint64_t key_hash, bool needs_all, const struct record **found);

/* Lets others have the store lock for a moment. */
void catalog_pause(struct store *store);

/* Visits every entry that is there throughout, with pauses. `visit` may drop the one it is given.
 */
void catalog_scan(struct store *store,
                  void (*visit)(struct store *store, struct entry *entry, void *context),
                  void *context);

void blob_attach(struct blob *blob, struct entry *entry);
struct blob *blob_acquire(struct blob *blob);
void blob_mark_busy(struct blob *blob);

bool pins_have(const struct store *store, uint64_t key_hash);
bool pins_cover(const struct store *store, const struct entry *entry);
bool pins_set(struct store *store, const char *key, bool is_pinned); /* whether that is a change */
void pins_list(const struct store *store, struct buffer *keys);      /* each with its NUL */
void pins_free(struct store *store);

/* While an index loads, and while another process has it, memory knows better of some keys and
 * ids. */
bool load_is_settled(const struct store *store, uint64_t key_hash);
void load_settle(struct store *store, uint64_t key_hash); /* its unloaded names are void */
void load_forget_settled(struct store *store);

/* journal.c: work that is noted for the store's threads. */

/* A row that the index is to lose: a name, or else a whole blob. */
struct removal {
    uint64_t blob;
    struct name_id name;
    bool is_name;
};

struct merge_candidate {
    uint64_t id, fingerprint;
};

struct daily_request {
    struct tally_row row;
    struct stored_record *record; /* holds the row's name */
};

void journal_hurry(struct disk *disk); /* has its next commit come soon */
void journal_blob(struct blob *blob);
void journal_everything(struct blob *blob);
void journal_usage(struct store *store, struct entry *entry);
void journal_removal(struct disk *disk, struct removal removal);
void journal_tally(struct blob *blob, uint64_t bytes); /* a request, under `static` */

void journal_quota_recount(struct store *store); /* has a helper find each file's quota */

/* Has a helper look for the duplicates of a blob that the index lists. */
void journal_merge_candidate(struct store *store, struct merge_candidate candidate);

/* notices.c: events that wait for tasks/notify.c. */

struct notice {
    struct store_event event;
    double last_used;
    uint32_t variant_hash;
    bool is_recount;

    /* A victim that has been spared until now: its id, and its blob if that was open. */
    uint64_t spared_id;
    struct blob *blob;
};

struct notice notice_of(enum store_event_kind kind, const struct name *name);
bool events_is_held(struct store *store, uint64_t key_hash);
void events_post(struct store *store, struct store_event event);
void events_review(struct store *store, struct entry *entry); /* it may be whole now, or not */
void events_note_request(struct blob *blob);
void events_retract(struct store *store, struct name *name);

/* Returns whether the entry is spared for now, and will be dropped by the thread. */
bool events_note_victim(struct store *store, struct entry *entry, bool may_spare);

/* split.c: files that are weighed and evicted by segments. It leaves the charges to charge.c. */

struct evicted_segment {
    uint64_t number;
    uint64_t bytes; /* 0 once its blocks are out of the map */
};

struct split {
    struct table_link by_id;
    struct entry *entry;
    struct segments segments;
    struct buffer evicted; /* struct evicted_segment: those that are still on the disk */
    bool is_trim_due;
};

/* A job for store->trim, which takes evicted segments off the disk. */
struct trim {
    struct lane_job job;
    struct store *store;
    uint64_t id;
};

static inline uint64_t segment_ceiling(uint64_t offset)
{
    return roundup(offset, SEGMENT_BYTES);
}

struct split *split_of(const struct store *store, const struct entry *entry); /* or NULL */
bool split_is_due(const struct blob *blob); /* by its latest request */
void split_free(struct store *store, struct split *split, struct policy *policy); /* or NULL */
uint64_t split_evicted_bytes(const struct split *split);
void split_note_evicted(struct store *store, struct split *split, struct segment *segment);

/* The rest are for an open blob, and need its lock too wherever they look at its writers. */
struct split *split_create(struct blob *blob, double standing);
uint64_t split_needed_bytes(const struct blob *blob, uint64_t number, bool has_writers);
void split_restore(struct split *split, uint64_t number, double standing); /* unless resident */
void split_hit(struct split *split, const struct policy_access *access);
void split_shrink(struct split *split, bool has_writers);

/* quota.c: which service's quota each kept file counts against. */

struct quota {
    struct list link, members; /* the least recently used first */
    uint64_t limit_bytes, used_bytes;
    bool is_set; /* one that no longer is lasts until the store closes */
    char label[];
};

void quotas_init(struct store *store);
void quotas_free(struct store *store);

/* These give NULL if there is none. */
struct quota *quota_of(const struct store *store, const struct entry *entry);
struct quota *quota_named(const struct store *store, const char *label);
struct quota *quota_for_key(const struct store *store, const char *key);

void quota_join(struct store *store, struct entry *entry, struct quota *quota, bool is_oldest);
void quota_leave(struct store *store, struct entry *entry);
void quota_note_use(const struct store *store, const struct entry *entry);

/* Whether `bytes` more would fit once idle files had gone; and the next to go, until they fit. */
bool quota_could_fit(const struct store *store, const struct quota *quota, uint64_t bytes);
struct policy_entry *quota_next_victim(struct store *store, const struct quota *quota,
                                       uint64_t bytes);

/* charge.c: what each file is charged, and whether it may be evicted. Nothing here evicts. */

enum { MIN_CHARGE_BYTES = 4096 };

void charge_start(struct store *store, struct entry *entry); /* the policy has taken it in */
void charge_stop(struct store *store, struct entry *entry);  /* and let it go */
void charge_change(struct store *store, const struct entry *entry, uint64_t before, uint64_t after);
void charge_passing(struct blob *blob, uint64_t bytes);
void charge_move(struct store *store, struct entry *entry, const struct disk *to);

/* Both locks. Takes a kept file apart into segments. */
void charge_split(struct blob *blob);
void charge_follow_split(struct store *store, const struct split *split); /* which has changed */

/* Makes a kept entry one file to the policy again, if it is split. */
void charge_join(struct store *store, struct entry *entry);

/* Gives back what a blob was charged beyond `bytes`. Needs the blob's lock too, unless those are
 * the bytes that are present. */
void charge_shrink(struct blob *blob, uint64_t bytes);

void charge_restore(struct store *store, struct entry *entry, const struct usage_row *row);
void charge_forget(struct store *store, struct entry *entry);
struct usage_row charge_usage_row(struct store *store, struct entry *entry);

/* The entry as the policy knows it. After a change of policy each joins when it is first needed. */
struct policy_entry *charge_enrol(struct store *store, struct entry *entry);

void charge_update_hold(struct store *store, struct entry *entry); /* after a change in its pins */
void charge_add_user(struct blob *blob, struct user *user);
void charge_remove_user(struct blob *blob, struct user *user); /* which may have gone already */

/* removal.c */

/* Removes the entry with its names and its file. Those who hold its blob can go on reading. */
void catalog_drop(struct store *store, struct entry *entry);

/* Drops an entry that this leaves without a name. */
void catalog_unlink(struct store *store, struct name *name);

void catalog_drop_record(const struct name *name);
void blob_release_locked(struct blob *blob);
void blob_forget_unsaved(struct blob *blob);
void blob_close_idle(struct store *store, size_t max_idle);

/* binding.c: giving names and blocks to blobs. */

struct blob *blob_create(struct store *store, struct disk *disk, uint64_t length); /* referenced */

/* For a name from the index, which is no news to the observers. */
void catalog_link(struct store *store, struct entry *entry, struct name_id id);

/* The row of an offer that is being published now. */
struct name_row catalog_row_of(struct store *store, const struct store_offer *offer);

/* Makes the row a name of a busy blob, in place of any other of that id. The caller is given no
 * reference. */
const struct record *catalog_bind(struct blob *blob, const struct name_row *row);

/* Whether the blob is whole, and can take so many more names. */
bool catalog_has_room(const struct blob *blob, size_t names);
void catalog_move_names(struct blob *from, struct blob *to);

/* Both locks. A shared blob is about to be repaired from this record's origin, which nothing binds
 * to send the same bytes again. So it loses its other names, and their records become void. */
void catalog_take_over(const struct record *record);

/* Both locks: blocks have come or gone. */
void blob_note_blocks(struct blob *blob);

/* room.c: the capacity, and each disk's part of it. */

/* Replaces the policy with an empty one, and gives the old one to the caller to destroy. */
int room_set_policy(struct store *store, const char *name, struct policy **old, struct error *err);

uint64_t room_capacity_of(const struct disk *disk); /* by its own budget and its free space */
uint64_t room_free_bytes(const struct store *store);
bool room_for_passing(const struct disk *disk, uint64_t more_bytes);

/* How many bytes must be deleted from a disk before the budget and df agree again. */
uint64_t room_owed_bytes(const struct disk *disk);

/* Those with room take turns; failing that, the one with most. NULL if none takes writes. */
struct disk *room_choose_disk(struct store *store, uint64_t bytes);
bool room_is_on(const struct disk *disk, uint64_t bytes, uint64_t files);

/* Evicts until a disk has so much room. False if it cannot. */
bool room_make_on(struct disk *disk, uint64_t bytes, uint64_t files);

/* Evicts so that a passing blob may have `bytes`, up to a share of the cache. For one that cannot
 * be offered to the policy until its end has come. */
bool room_make_for_passing(struct blob *blob, uint64_t bytes);

/* Evicts until a quota has so much room; it may be NULL. Evicts nothing if it cannot. */
bool room_make_in(struct store *store, const struct quota *quota, uint64_t bytes);

/* Follows a change in the budget, the disks' limits or the passing files. The first evicts nothing;
 * the second evicts until all fits, with pauses. */
void room_update(struct store *store);
void room_enforce(struct store *store);

/* budget.c: what the policy is asked. */

/* Both locks. Asks that a passing entry be kept, with `bytes` for what it has and will soon have.
 */
bool budget_admit(struct blob *blob, uint64_t bytes);

/* Counts a request for a passing entry that could not be kept whatever the policy said. */
void budget_count_miss(struct blob *blob);

/* Both locks. Whether a writer may go on up to `end`, which lies in the same segment. */
bool budget_reserve(struct blob_writer *writer, uint64_t end);

void budget_hit(struct blob *blob, const struct policy_access *access);
void budget_end_download(struct blob *blob, const struct policy_access *access);

/* requests.c: the store lock, and how a hit does without it. Callers hold no lock. */

void store_lock(struct store *store);
void store_unlock(struct store *store);
void blob_lock_both(struct blob *blob);
void blob_unlock_both(struct blob *blob);
void blob_release(struct blob **blob);

/* One reader's stay, which is a request for the file unless `access` is NULL. It takes effect by
 * the time that anyone next has the store lock. */
struct download *download_begin(struct blob *blob, uint64_t start, uint64_t end,
                                const struct policy_access *access);
void download_add_part(struct download *download, const struct policy_access *part);
void download_end(struct download *download, uint64_t reached);
