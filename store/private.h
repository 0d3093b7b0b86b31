/* The store's inner parts. Each folder calls only those before it, and the files at the top, which
 * are the public functions, call any of them:
 *
 *     index/    one directory's SQLite database
 *     disk/     one directory's lock, threads, health and free space
 *     object/   a file in use: its blocks, readers and writers
 *     catalog/  every stored file and name, and the budget, in memory
 *     tasks/    the work of the store's own threads
 *
 * Every stored file has a small `entry` in memory, with a `name` for each key and variant that
 * leads to it. A file in use, or lately used, also has a `blob`: its descriptor, block map and
 * records, loaded from the index on demand. A blob whose entry is not kept, or is gone, is
 * "passing": it serves those who hold it and vanishes with the last of them.
 *
 * Locks, in the order taken: the observers' and the tuning lock; a blob's file lock, which only
 * threads that may block take; the store lock; a blob's lock; a shard's. A hit on an open file
 * takes only the last two. Each group of functions says which locks its caller holds. */
#pragma once

#include "base/slab.h"
#include "store/events.h"
#include "store/manage.h"
#include "store/object/object.h"

enum { MAX_VARIANTS = 32, MAX_NAMES = 256, SHARDS = 1024 };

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
    bool is_split : 1; /* see catalog/split.c */
    bool has_quota : 1;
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

/* A slice of the catalog, small enough to be grown or scanned at once. */
struct shard {
    struct table entries; /* the store lock */

    /* Changed under both this and the store lock, so that either is enough for reading. */
    pthread_mutex_t lock;
    struct table names, records; /* the records are those of open blobs */
};

/* See tasks/daily.c. */
struct daily {
    int64_t day, oldest_day;
    struct buffer requests; /* struct daily_request: those that no index has counted yet */
    struct buffer wanted;   /* struct policy_tally, the best first */
    size_t taken_bytes;     /* of that buffer */
};

/* See tasks/load.c. */
struct loading {
    atomic_uint disk_count; /* that are loading */
    unsigned scanning_count;
    bool has_restored_policy;
    struct table settled_keys; /* whose names are all in memory */
    struct table dropped_ids;
    pthread_mutex_t rows_lock;
    struct buffer rows; /* struct usage_row: read, and not yet restored */
};

/* See catalog/quota.c. */
struct quotas {
    struct list all;
    struct table members;
    struct slab member_slab;
    const char *(*service_of)(const void *context, const char *key);
    const void *context;
    struct job counter;
    bool is_count_due, is_counting;
};

struct store {
    pthread_mutex_t lock;
    pthread_cond_t changed;     /* for all who wait, except the maintainers and the notifier */
    struct note *_Atomic notes; /* see catalog/requests.c */
    atomic_uint note_count;
    struct pool *helpers;
    struct chunk_supply chunks;
    bool is_started, is_handed_over, is_closing;

    struct disk *disks[MAX_DISKS]; /* none is freed or moved before the store is */
    atomic_size_t disk_count;
    atomic_bool is_interrupted;

    struct shard shards[SHARDS];
    struct table pins, splits;
    struct slab entry_slab, name_slab;
    uint64_t last_id;
    struct loading loading;
    unsigned walk_count; /* under way */

    struct store_tuning tuning;
    pthread_mutex_t tuning_lock;
    struct policy *policy;
    const struct policy_kind *policy_kind;
    uint16_t policy_tag;
    uint8_t generation;
    bool is_policy_unsaved;
    uint64_t capacity_bytes; /* the budget, or less if the disks have less */
    struct passing passing;
    uint64_t spared_bytes;
    uint64_t evicting_client; /* for whom the policy is making room */
    struct store_stats stats;
    struct daily daily;
    struct quotas quotas;

    pthread_mutex_t observers_lock; /* guards only the list */
    struct list observers;
    unsigned observer_count, victim_watchers, detail_watchers;
    struct buffer notices; /* struct notice */
    pthread_cond_t notices_queued;
    bool is_recount_wanted;

    struct list busy_blobs, idle_blobs;
    size_t idle_count, idle_bytes, max_idle;

    struct buffer merge_candidates; /* struct merge_candidate */
    struct job merger;
    bool is_merger_due;
    void (*trim)(struct lane_job *job);

    pthread_t monitor, notifier;
    pthread_cond_t closing; /* for the monitor */
    bool is_monitor_done;
};

/* Declares `item` and visits every disk that the store has ever had. Needs no lock. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `item` is being declared */
#define store_for_each_disk(item, store)                                                           \
    for (struct disk *item = store_disk_at(store, 0); item;                                        \
         item = store_disk_at(store, item->number + 1))
/* NOLINTEND(bugprone-macro-parentheses) */

static inline struct disk *store_disk_at(const struct store *store, size_t number)
{
    return number < store->disk_count ? store->disks[number] : NULL;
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

static inline bool blob_is_kept(const struct blob *blob)
{
    return blob->entry && blob->entry->is_kept;
}

static inline struct name_id name_id(const struct name *name)
{
    return (struct name_id){name->by_key.hash, name->variant_hash};
}
