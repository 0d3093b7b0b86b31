/* The work of the store's own threads. Each file calls only those listed before it. Callers hold no
 * lock, and any function may block, except where a comment says otherwise. */
#pragma once

#include "store/catalog/catalog.h"
#include "store/object/claim.h"

/* check.c: whether to believe a blob's file. The caller holds the file lock alone. */

void check_size(struct blob *blob);

/* Takes account of whatever has happened to the file since we last looked. */
void check_stamp(struct blob *blob);

/* Reads and verifies present blocks of a range. Returns about how many bytes that took. */
uint64_t check_range(struct blob *blob, uint64_t start, uint64_t end, enum check_depth depth);

/* These two take the file lock themselves. The first checks the next `bytes` that are present from
 * *offset on, which it moves past them. The second returns the block's length, or 0 if it is absent
 * or, having proved bad, now is. */
uint64_t check_onward(struct blob *blob, uint64_t *offset, uint64_t bytes, enum check_depth depth);
size_t check_and_copy(struct blob *blob, uint64_t block, char data[STORE_BLOCK_BYTES]);

/* open.c. Each gives a reference, or NULL if the blob cannot be had. */

struct blob *blob_open(struct store *store, uint64_t id);

/* For one whom a client waits for: gives up if the disk falls silent. */
struct blob *blob_open_promptly(struct store *store, uint64_t id);

/* save.c: both locks. These do not block. */

/* Has a helper save the writer's chunks up to `due`. Needs only the blob's lock. */
void save_start(struct blob_writer *writer, uint64_t due);

/* Has a helper give the file of a blob that has come to be kept its name. */
void save_link(struct blob *blob);

/* Ends a closed writer that has nothing to save, and may free it. The caller releases the record
 * once it has unlocked. */
const struct record *save_conclude(struct blob_writer *writer);

/* commit.c */

void commit_disk(struct disk *disk); /* for its maintainer */

/* These wait for a commit of all that came before, except on a disk that is stuck. The second makes
 * it proof against a power cut. */
void commit_flush(struct store *store);
void commit_sync(struct store *store);

bool disk_is_stuck(const struct disk *disk); /* under the store lock */

/* daily.c */

void daily_start(struct store *store); /* under the store lock, for a new policy */
void daily_load(struct store *store);  /* under the tuning lock */
void daily_tend(struct store *store);
void daily_commit(struct disk *disk); /* for its maintainer */

/* policy_state.c: under the tuning lock. */

void policy_state_load(struct store *store);
size_t policy_state_save(struct disk *disk); /* for its maintainer; returns the size */

/* Calls `restore` under the store lock for each row, the least recently used first, with pauses. */
void policy_state_refill(struct store *store, struct buffer *usage_rows,
                         void (*restore)(struct store *store, const struct usage_row *row));

/* load.c */

void load_pins(struct disk *disk);
void load_begin(struct disk *disk); /* under the store lock */
void load_disk(struct disk *disk);  /* for its maintainer */
void load_key(struct store *store, uint64_t key_hash);
void load_await(struct store *store); /* lets go of the store lock until all is loaded */

/* upkeep.c: for a disk's maintainer. */

struct upkeep {
    struct disk *disk;
    int64_t retry_at_ms, sweep_at_ms, save_at_ms;
    unsigned folders_to_sweep;
    int64_t oldest_day; /* of its tallies */

    /* What the trash had deleted at two moments, a disk->release_ms apart. */
    uint64_t deleted_bytes[2];
    int64_t deleted_at_ms;
};

void upkeep_sweep_folder(struct disk *disk, uint8_t number); /* deletes the orphans in it */

/* One round. False if the directory is no longer where it was. */
bool upkeep_run(struct upkeep *upkeep);

/* The threads and jobs. */

void merge_run(struct job *job);      /* store->merger */
void quotas_recount(struct job *job); /* store->quotas.counter */
void trim_run(struct lane_job *job);  /* store->trim */
void drain_start(struct disk *disk);  /* does not block */
void *maintainer_run(void *argument); /* a disk */
void *scrub_run(void *argument);      /* a disk */
void *monitor_run(void *argument);    /* the store */
void *notifier_run(void *argument);   /* the store */

/* Has the disk's readers and writers go on without it if it is stalled, or else return to it. */
void monitor_apply_health(const struct disk *disk);
