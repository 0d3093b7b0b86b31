/* The store's inner parts.
 *
 * Every stored file has a small `entry` in memory, with a `name` for each key and variant that
 * leads to it. A file in use, or lately used, also has a `blob`: its descriptor, block map and
 * records, loaded from the index on demand. A blob whose entry is not kept, or is gone, is
 * "passing": it serves those who hold it and vanishes with the last of them.
 *
 * Locks, in the order taken: a blob's file lock, which only threads that may block take; the store
 * lock; a blob's lock. Each group of functions below says which its caller holds. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <sys/uio.h>

#include "base/buffer.h"
#include "base/pool.h"
#include "base/slab.h"
#include "base/table.h"
#include "store/blob.h"
#include "store/chunk.h"
#include "store/events.h"
#include "store/index.h"
#include "store/manage.h"

enum { MAX_VARIANTS = 32, MAX_NAMES = 256, MAX_DISKS = 255 };
enum { DISK_FOLDERS = 256, OPENING_LOCKS = 16 };

/* These two are all that a file costs while it is not open, so every byte of them counts. */
struct entry {
    struct policy_entry policy;
    struct table_link by_id; /* the hash is the id */
    struct name *names;      /* the latest first */
    union {
        struct blob *open_blob; /* see entry_blob() */
        struct {
            uint32_t stamp, checked_at; /* as in its blob when that closed, if all was verified */
        } closed;
    };
    double last_used;
    uint32_t unsaved_hits;
    uint8_t disk;
    uint8_t generation; /* that of the policy which has it */
    bool is_open : 1, is_kept : 1, is_held : 1, is_in_index : 1, is_usage_unsaved : 1,
        is_complete : 1;
    bool is_speculative : 1; /* fetched ahead, and not yet asked for */
    bool is_victim : 1;      /* evicted, but spared until the observers have been offered it */
};

struct name {
    struct table_link by_key; /* the hash is the key's */
    struct entry *entry;
    struct name *sibling;
    uint32_t variant_hash;
    bool is_part;
    bool is_announced; /* as held, in the sense of events.h */
};

_Static_assert(sizeof(struct entry) + sizeof(struct name) <= 152,
               "with two table slots and a policy's heap, a file must cost under 200 bytes");

/* A row that the index is to lose: a name, or else a whole blob. */
struct removal {
    uint64_t blob;
    struct name_id name;
    bool is_name;
};

/* One cache directory. The store lock guards what changes. */
struct disk {
    struct store *store;
    char *path;
    int fd; /* holds the lock against a second lfcd */
    dev_t device;
    struct index *index;

    uint64_t charged_bytes, passing_bytes, reserve_bytes;
    int64_t limit_bytes; /* what could be charged, as free space was last seen */
    double credit;       /* towards being given the next file */
    int64_t resting_until_ms, quiet_until_ms, retry_at_ms, sweep_at_ms;
    bool has_unknown_files; /* its index could not be read to the end */
    bool is_index_failing, has_litter, are_pins_unsaved, needs_sync;
    unsigned folders_to_sweep; /* the janitor alone uses this */

    struct list unsaved_blobs; /* each with a reference */
    struct buffer removals;    /* struct removal */
    struct buffer used_ids;    /* uint64_t: entries whose usage is unsaved */
};

/* See daily.c. */
struct daily {
    int64_t day;
    struct buffer requests; /* that the index has yet to count */
    struct buffer wanted;   /* struct policy_tally, the best first */
    size_t taken_bytes;     /* of that buffer */
};

struct store {
    pthread_mutex_t lock;
    pthread_cond_t changed; /* for all who wait, except the janitor */
    struct pool *helpers;
    struct chunk_supply chunks;
    struct disk *disks;
    size_t disk_count;
    bool is_closing;
    atomic_bool is_interrupted;

    struct table entries, names, pins;
    struct slab entry_slab, name_slab;
    uint64_t last_id;

    /* While the index loads: the keys whose names are all in memory, and the ids that are gone. */
    bool is_loading;
    struct table settled_keys, dropped_ids;

    struct store_tuning tuning;
    pthread_mutex_t tuning_lock; /* comes before the others */
    struct policy *policy;
    const struct policy_kind *policy_kind;
    uint16_t policy_tag;
    uint8_t generation;
    uint64_t capacity_bytes; /* the budget, or less if the disks have less */
    uint64_t passing_bytes, spared_bytes;
    uint64_t claimant; /* the client for whom the policy is making room */
    struct store_stats stats;
    struct daily daily;

    pthread_mutex_t observers_lock; /* comes before all others; guards only the list */
    struct list observers;
    unsigned observer_count, victim_watchers, detail_watchers;
    struct buffer notices; /* see events.c */
    pthread_cond_t herald_bell;
    bool is_recount_wanted;

    struct list busy_blobs, idle_blobs;
    size_t idle_count, idle_bytes, most_idle;
    pthread_mutex_t opening_locks[OPENING_LOCKS]; /* by id, while a blob is read from the index */

    struct buffer doomed; /* files to delete; see disk.c */
    atomic_bool has_doomed;
    pthread_mutex_t reaping_lock;
    struct job reaper;
    bool is_reaper_due;

    struct buffer merge_candidates; /* struct likeness */
    struct job merger;
    bool is_merger_due;

    pthread_t janitor, scrubber, herald;
    pthread_cond_t janitor_bell;
    bool is_commit_urgent;
    uint64_t rounds_begun; /* stats.index_commits counts those that have ended */
};

struct blob {
    struct store *store;
    struct disk *disk; /* NULL if none would take it */
    uint64_t id;
    uint64_t min_length;
    atomic_uint references; /* leaves and reaches 0 only under the store lock */

    /* The store lock. */
    struct entry *entry; /* NULL once it is dropped */
    struct list link, unsaved_link;
    struct list records; /* one for each of the entry's names */
    unsigned users;      /* readers and writers, for whom the entry is held */
    uint64_t passing_bytes, hits;
    _Atomic uint64_t blocks_damaged;
    enum blob_fate fate;
    bool is_unwanted;            /* as offered */
    struct policy_access access; /* of the latest request */
    uint64_t keeper_id;          /* of the blob that it was merged into, or 0 */
    bool is_public, has_digest;
    bool is_shared; /* more than one name has led to it in this tenure */
    unsigned char digest[STORE_DIGEST_BYTES];
    pthread_mutex_t digest_lock; /* comes before the others, while that is computed */

    /* Changed under both locks, so that either is enough for reading. */
    _Atomic uint64_t length;
    struct map map;   /* but its verified and unsaved marks belong to the blob's lock */
    bool is_one_shot; /* until complete: its first writer must supply all of it */
    unsigned tenure;  /* see catalog_take_over() */
    struct name_id heir;

    pthread_mutex_t lock;
    struct list readers, writers;
    bool is_sequential, has_had_writer;
    atomic_bool is_spent; /* one-shot, and its start is gone: of no use to a newcomer */

    /* Changed under the file lock and the blob's. */
    pthread_mutex_t file_lock;
    int fd;
    struct buffer old_fds; /* int: replaced, but a reader may be sending from one */
    bool is_writable, is_linked;
    bool is_changing;    /* by our own hand, so that the stamp means nothing */
    uint32_t stamp;      /* of the file as we left it */
    uint32_t checked_at; /* monotonic seconds; no verified mark is older */
    unsigned epoch;      /* rises whenever something that was trusted no longer is */
};

/* A reference to a record is also one to its blob, except the one that blob->records has. */
struct stored_record {
    struct record record;
    struct name_row row;
    atomic_uint references;
    struct list link;
    unsigned tenure; /* its blob's, when it was made */
    bool is_unsaved;
    _Alignas(max_align_t) char data[];
};

/* Declares `item` and visits each `type` in a buffer that is used as an array. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `type` and `item` form a declaration */
#define buffer_for_each(item, buffer, type)                                                        \
    for (type *item = (type *)(void *)(buffer)->data;                                              \
         item && (char *)item < (buffer)->data + (buffer)->length; item++)
/* NOLINTEND(bugprone-macro-parentheses) */

static inline struct stored_record *record_stored(const struct record *record)
{
    return container_of(record, struct stored_record, record);
}

static inline uint64_t entry_id(const struct entry *entry)
{
    return entry->by_id.hash;
}

/* NULL unless it is open. */
static inline struct blob *entry_blob(const struct entry *entry)
{
    return entry->is_open ? entry->open_blob : NULL;
}

static inline bool entry_is_whole(const struct entry *entry)
{
    return entry->is_kept && entry->is_complete;
}

static inline struct name_id name_id(const struct name *name)
{
    return (struct name_id){name->by_key.hash, name->variant_hash};
}

static inline bool name_ids_equal(struct name_id a, struct name_id b)
{
    return a.key_hash == b.key_hash && a.variant_hash == b.variant_hash;
}

/* record.c: no lock. */

/* With one reference, which does not count for the blob. */
struct stored_record *record_create(struct blob *blob, const struct name_row *row);
void record_put(struct stored_record *record);

/* Under either lock. Whether its blob may have bytes that another name's origin chose. */
bool record_is_void(const struct record *record);

/* names.c: under the store lock. Returns a reference. */
const struct record *names_bind_offer(struct blob *blob, const struct store_offer *offer);

/* catalog.c: entries and names, under the store lock. */

struct name_id name_id_of(const char *key, const char *variant);
uint64_t entry_bytes(const struct entry *entry); /* those present */
uint64_t catalog_next_id(struct store *store);
struct entry *catalog_entry(const struct store *store, uint64_t id);
struct entry *catalog_add_entry(struct store *store, uint64_t id, const struct disk *disk);

/* Removes the entry with its names and its file. Those who hold its blob can go on reading. */
void catalog_drop(struct store *store, struct entry *entry);

struct name *catalog_first_name(const struct store *store, uint64_t key_hash);
struct name *catalog_next_name(const struct name *name);
struct name *catalog_name(const struct store *store, struct name_id id);

/* For a name from the index, which is no news to the observers. */
void catalog_link(struct store *store, struct entry *entry, struct name_id id);

/* Drops an entry that this leaves without a name. */
void catalog_unlink(struct store *store, struct name *name);

/* Makes the row a name of a busy blob, in place of any other of that id. The caller is given no
 * reference. */
struct stored_record *catalog_bind(struct blob *blob, const struct name_row *row);

size_t catalog_name_count(const struct entry *entry);

/* Whether the blob is whole, and can take so many more names. */
bool catalog_has_room(const struct blob *blob, size_t names);
void catalog_move_names(struct blob *from, struct blob *to);

/* Both locks. A shared blob is about to be repaired from this record's origin, which nothing binds
 * to send the same bytes again. So it loses its other names, and their records become void. */
void catalog_take_over(const struct record *record);

/* NULL unless the name's blob is open. */
struct stored_record *catalog_record(const struct name *name);

/* budget.c: what the policy is told, under the store lock. */

uint64_t budget_step_bytes(const struct store *store);

/* Asks that a passing entry be kept, with `bytes` for what it has and will soon have. */
bool budget_admit(struct blob *blob, uint64_t bytes);

/* Whether the blob may have `bytes` on disk. */
bool budget_grow(struct blob *blob, uint64_t bytes);

/* Gives back what a blob was charged beyond `bytes`. */
void budget_shrink(struct blob *blob, uint64_t bytes);

void budget_hit(struct blob *blob, const struct policy_access *access);
void budget_end_download(struct blob *blob, const struct policy_access *access);
void budget_update_hold(struct store *store, struct entry *entry); /* after a change in its pins */
void budget_add_user(struct blob *blob);
void budget_remove_user(struct blob *blob);
void budget_restore(struct store *store, struct entry *entry, const struct usage_row *row);
void budget_forget(struct store *store, struct entry *entry);
struct usage_row budget_usage(struct store *store, struct entry *entry);

/* Follows a change in the budget or the disks' limits. */
void budget_apply(struct store *store);

/* Replaces the policy with an empty one; each entry joins it when next it is needed. */
int budget_set_policy(struct store *store, const char *name, struct error *err);

/* Takes no lock. Calls `restore` under the store lock for each row, the least recently used first,
 * and lets requests in between. */
void budget_refill(struct store *store, struct buffer *usage_rows,
                   void (*restore)(struct store *store, const struct usage_row *row));
void budget_enrol(struct store *store, struct entry *entry);

/* blob.c */

/* No lock. */
struct blob *blob_open(struct store *store, uint64_t id); /* may block; NULL if it cannot be had */
void blob_release(struct blob **blob);
void blob_free(struct blob *blob); /* may block */
void blob_lock_both(struct blob *blob);
void blob_unlock_both(struct blob *blob);

/* The store lock. Only blob_create() and blob_acquire() give a reference. */
struct blob *blob_create(struct store *store, struct disk *disk, uint64_t length);
struct blob *blob_acquire(struct blob *blob);
void blob_release_locked(struct blob *blob);
void blob_orphan(struct blob *blob); /* its entry is being dropped */
void blob_close_idle(struct store *store, size_t most_idle);

/* Either lock. */
uint64_t blob_present_bytes(const struct blob *blob);
bool blob_is_complete(const struct blob *blob);
uint64_t blob_fingerprint(const struct blob *blob); /* 0 unless it is complete, and not empty */

/* Both locks: blocks have come or gone. */
void blob_note_blocks(struct blob *blob);

/* file.c: a blob's file. These block, and their caller holds the file lock alone. */

int file_open(struct blob *blob, struct error *err);
void file_check_size(struct blob *blob);
int file_write(struct blob *blob, struct iovec *parts, int count, uint64_t offset);

/* Gives the file of a blob that has come to be kept its name, or else drops the entry. */
void file_link(struct blob *blob);

/* Takes the file lock itself. Returns the block's length, or 0 if it is absent or, having proved
 * bad, now is. */
size_t file_copy_block(struct blob *blob, uint64_t block, char data[STORE_BLOCK_BYTES]);

/* Each includes those before it. */
enum check_depth { CHECK_UNVERIFIED, CHECK_COLD, CHECK_ALL };

/* Reads and verifies present blocks of a range. Returns about how many bytes that took. */
uint64_t file_check(struct blob *blob, uint64_t start, uint64_t end, enum check_depth depth);

/* The same for the next `bytes` that are present from *offset on, which it moves past them. Takes
 * the file lock itself. */
uint64_t file_check_onward(struct blob *blob, uint64_t *offset, uint64_t bytes,
                           enum check_depth depth);

/* These two do not block, and need only the blob's lock. */
bool file_seems_unchanged(const struct blob *blob, int64_t now_ms);
bool file_is_warm(const struct blob *blob, uint64_t start, uint64_t end);

/* disk.c */

struct blob_path {
    char text[sizeof "blobs/XX/" + 24 + sizeof ".blob"];
};

struct blob_path disk_blob_path(uint64_t id);

/* No lock; these block. disk_open() gives EWOULDBLOCK and EPROTO for what no retry will mend. */
int disk_open(struct disk *disk, struct store *store, const char *path, struct error *err);
bool disk_restore_directory(struct disk *disk); /* if it was deleted; whether it is there now */
void disk_close(struct disk *disk);
void disk_make_folder(const struct disk *disk, uint64_t id);
void disk_report(struct disk *disk, const struct error *err, bool needs_rest);
void disks_measure(struct store *store);
void disks_reap(struct store *store);
void disk_sweep_folder(struct disk *disk, uint8_t number); /* deletes the orphans in it */
void disk_sweep_some(struct disk *disk);

/* The store lock. */
bool disk_takes_writes(const struct disk *disk);
struct disk *disks_choose(struct store *store, uint64_t bytes);
void disk_start_sweep(struct disk *disk);

/* Has a file deleted, and then `blob` freed, before anything more is written. `disk` or `blob` may
 * be NULL. */
void disks_doom(struct store *store, struct disk *disk, uint64_t id, struct blob *blob);

/* commit.c: under the store lock, but for commit_disk(). */

void commit_note_blob(struct blob *blob);
void commit_note_usage(struct store *store, struct entry *entry);
void commit_note_removal(struct disk *disk, struct removal removal);
void commit_forget_blob(struct blob *blob);
void commit_note_everything(struct blob *blob);
void commit_disk(struct disk *disk);

/* load.c */

void load_index(struct store *store);                  /* no lock; blocks */
void load_key(struct store *store, uint64_t key_hash); /* likewise */

/* The store lock. */
bool load_is_settled(const struct store *store, uint64_t key_hash);
void load_settle(struct store *store, uint64_t key_hash); /* its unloaded names are void */
void load_note_dropped(struct store *store, uint64_t id);
void load_await(struct store *store); /* lets go of the lock until all is loaded */

/* merge.c: under the store lock. */

struct likeness {
    uint64_t id, fingerprint;
};

/* Has a helper look for the equals of a blob that the index lists. */
void merge_consider(struct store *store, struct likeness likeness);

/* pins.c: under the store lock, or before and after the threads. */

void pins_load(struct store *store);
void pins_free(struct store *store);
bool pins_have(const struct store *store, uint64_t key_hash);
bool pins_cover(const struct store *store, const struct entry *entry);
void pins_list(const struct store *store, struct buffer *keys); /* each with its NUL */

/* events.c: under the store lock, but for the thread. */

void events_post(struct store *store, struct store_event event);
void events_review(struct store *store, struct entry *entry); /* it may be whole now, or not */
void events_note_request(struct blob *blob);
void events_retract(struct store *store, struct name *name);

/* Returns whether the entry is spared for now, and will be dropped by the thread. */
bool events_note_victim(struct store *store, struct entry *entry, bool may_spare);
void *events_run(void *argument);

/* daily.c */

/* The store lock. */
void daily_start(struct store *store); /* for a new policy */
void daily_note_request(struct blob *blob, uint64_t bytes);

/* No lock; for the thread that writes the index. */
void daily_load(struct store *store);
void daily_commit(struct store *store);
void daily_tend(struct store *store);

/* lessons.c: for the thread that writes the index, while the policy cannot change. */

void lessons_load(struct store *store);
void lessons_save(struct store *store);

/* janitor.c and scrub.c: two more threads. Every thread's argument is the store. */

void *janitor_run(void *argument);
void janitor_hurry(struct store *store); /* under the store lock */
void janitor_flush(struct store *store); /* no lock; waits for a commit of all that came before */
void janitor_sync(struct store *store);  /* the same, and proof against a power cut */
void *scrub_run(void *store);
