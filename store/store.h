/* Files on disk and their index. A name (a key and a variant) carries its owner's metadata and
 * points to a blob, which blob.h reads and fills. Several names can share a blob.
 *
 * Any thread may call any function. None waits for the disk or for SQLite unless it says so, and
 * none fails when they do: the store then keeps less. */
#pragma once

#include "policies/admission.h"
#include "policies/policy.h"

#define STORE_LENGTH_UNKNOWN UINT64_MAX

enum {
    STORE_BLOCK_BYTES = BLOCK_BYTES,
    STORE_DIGEST_BYTES = 32 /* SHA-256 */,
    STORE_MAX_DISKS = 255
};

struct store;
struct blob;

/* What can change while the store is open. */
struct store_tuning {
    const char *policy;
    uint64_t capacity_bytes, threshold_bytes;
    uint64_t min_free_bytes; /* on each disk; STORE_LENGTH_UNKNOWN for 1% of it, at most 1 GiB */
    uint64_t scrub_bytes_per_second; /* 0 for no scrub */
    int64_t disk_timeout_ms; /* until a disk that keeps clients waiting is bypassed; 0 for never */
    unsigned day_start_hour; /* local time, for `static` */
};

struct store_disk {
    const char *path;
    uint64_t budget_bytes; /* or 0, to be bound only by store_tuning.capacity_bytes */
};

/* Creates the directories if need be; one that has a budget, only if its parent is there. One that
 * cannot be opened is reported and tried again now and then, so long as another works. Waits only
 * briefly for a large index, which goes on loading behind the first requests. */
struct store *store_open(const struct store_disk disks[], size_t count,
                         const struct store_tuning *tuning, struct error *err);

/* Blocks. Fails for one of the disks if it lies under a mount point with nothing mounted on it, as
 * /etc/fstab or the others tell. The store leaves such a directory alone. */
int store_check_mounted(const struct store_disk disks[], size_t count, const char *path,
                        struct error *err);

/* May block. Adds the disks that are new, and lets go of those that are no longer listed, leaving
 * their files as they are. Fails, and changes nothing, only if the list itself is wrong. */
int store_set_disks(struct store *store, const struct store_disk disks[], size_t count,
                    struct error *err);

/* Blocks. Saves everything and releases the directories' locks, so that another process can open
 * them. This one goes on finding and reading its files, but writes and deletes nothing: what is
 * being fetched still reaches its readers, unstored. A disk that is hung stays locked. */
void store_hand_over(struct store *store);

/* Blocks. Undoes store_hand_over(), and takes in whatever the other process has stored. Fails with
 * the code EWOULDBLOCK while that still has a directory open, and may then be tried again. */
int store_take_back(struct store *store, struct error *err);

/* Keeps every file that fits. May block. `tuning->policy` has passed policy_check_name(). */
void store_tune(struct store *store, const struct store_tuning *tuning);

/* Makes the hashing and comparing of whole files fail from now on, so that none holds up the end.
 */
void store_interrupt(struct store *store);

/* Commits everything. Every record, reader and writer must have been released. */
void store_close(struct store *store);

/* One name as it was when it was found or published. It never changes, and keeps its blob readable
 * even after an eviction or a purge. */
struct record {
    const char *key, *variant;
    const char *version; /* as offered */
    const void *meta;
    size_t meta_bytes;
    struct blob *blob;
};

const struct record *record_acquire(const struct record *record);
void record_release(const struct record **record); /* clears the pointer, which may be NULL */

struct store_query {
    const char *key;
    bool (*matches)(const char *variant, const void *context); /* NULL takes any variant */
    const void *context;
    bool may_block;
};

enum store_answer {
    STORE_FOUND, /* the latest of the variants that match */
    STORE_NO_KEY,
    STORE_NO_VARIANT,
    STORE_WOULD_BLOCK, /* ask again from a helper thread, with `may_block` */
};

/* Does not count as a request for the file. */
enum store_answer store_find(struct store *store, const struct store_query *query,
                             const struct record **found);

struct store_offer {
    const char *key, *variant;
    const void *meta;
    size_t meta_bytes;

    /* Pieces join only under the same version and length. With no version, or an unknown length,
     * one writer must supply the whole file from its first byte. */
    const char *version;
    uint64_t length;
    uint64_t start, end; /* the part that is about to be written */
    uint64_t min_length; /* a file of unknown length is kept only if it turns out this long */

    bool is_public;   /* anyone could have fetched these bytes: no credentials, cookies or query */
    bool is_unwanted; /* only to pass through, unless it is pinned */
    struct policy_access access;
};

/* The same name and blob with other metadata. A name that has since been removed or replaced stays
 * so. */
const struct record *store_amend(const struct record *record, const void *meta, size_t meta_bytes);

/* Gives the name the offer's key, variant, version and metadata, and returns whether it did. If
 * the new name is taken, the old one is only removed. */
bool store_rename(const struct record *record, const struct store_offer *offer);

/* Removes this one name, unless it has since come to point to another blob. */
void store_forget(const struct record *record);

/* Removes every variant of a key, and returns their number. Running fills do not bring them back.
 */
size_t store_remove(struct store *store, const char *key);

struct store_stats {
    const char *policy; /* static text */
    uint64_t capacity_bytes;
    uint64_t objects, bytes_stored; /* blobs that are kept, and what they are charged */
    uint64_t evictions, blocks_damaged, disk_errors;
    uint64_t pins;
    uint64_t merges, bytes_merged; /* blobs that proved equal to another, and so were dropped */
    /* Fetched with access.speculative; of those, asked for since, and gone before anyone did. */
    uint64_t bytes_ahead, bytes_ahead_used, bytes_ahead_wasted;
    uint64_t index_commits; /* rises about once a second, even with nothing to write */
};

struct store_stats store_stats(struct store *store);
