/* What an operator can ask of the store. Functions that block are not for a worker's thread. */
#pragma once

#include "base/buffer.h"
#include "store/store.h"

/* A name, and what is known of its blob. */
struct store_item {
    struct record name; /* a copy: its blob is NULL, and it cannot be acquired */
    uint64_t blob_id;   /* equal for names that share a blob */
    uint64_t length, bytes_present;
    uint64_t hits; /* requests for the blob since the one that brought it */
    double last_used;
    bool is_kept; /* false for a file that only passes through */
    bool is_pinned, is_speculative;
};

/* Its texts last as long as the record. */
struct store_item record_describe(const struct record *record);

/* Runs with no lock held, and may use the store. The item lasts only for the call. */
typedef bool store_item_test(const struct store_item *item, void *context);

/* Blocks. Visits every name once, in no order, until `visit` returns false. Fails if an index
 * cannot be read, though only after it has visited the rest. */
int store_walk(struct store *store, store_item_test *visit, void *context, struct error *err);

/* Blocks. Removes the names that match, pinned or not, and counts them in *removed. Running fills
 * do not bring them back. */
int store_remove_if(struct store *store, store_item_test *matches, void *context, size_t *removed,
                    struct error *err);

/* A pinned key's files are never evicted. A pin may come before its file, and outlasts a purge, a
 * new version and a restart. Returns whether it changed anything. The index has the change with
 * its next commit. */
bool store_change_pin(struct store *store, const char *key, bool is_pinned);

/* Blocks until the index has every pin. */
void store_save_pins(struct store *store);

bool store_is_pinned(struct store *store, const char *key);

/* Appends each pinned key and a NUL. */
void store_list_pins(struct store *store, struct buffer *keys);

struct store_verification {
    uint64_t files_total, files_checked, bytes_checked;
    uint64_t files_damaged, blocks_damaged;
};

/* Blocks. Reads every stored block at full speed, and drops the bad ones. `goes_on`, which may be
 * NULL, is asked after every few megabytes. */
int store_verify(struct store *store, struct store_verification *progress,
                 bool (*goes_on)(const struct store_verification *progress, void *context),
                 void *context, struct error *err);

/* These block, keep every file that fits, and hold until the next store_tune(). */
int store_set_policy(struct store *store, const char *name, struct error *err);
void store_resize(struct store *store, uint64_t capacity_bytes);

struct store_quota {
    const char *label;
    uint64_t limit_bytes;
};

/* Bounds what each of these services may hold. Files that are stored already are counted in the
 * background. `service_of` gives a key's label or NULL. It runs on any thread with a lock of the
 * store's held, and `context` must last until the next call or the store's end. */
void store_set_quotas(struct store *store, const struct store_quota quotas[], size_t count,
                      const char *(*service_of)(const void *context, const char *key),
                      const void *context);
uint64_t store_quota_used_bytes(struct store *store, const char *label);

enum store_health {
    STORE_DISK_OK,
    STORE_DISK_LOADING,
    STORE_DISK_SLOW,      /* it serves hits, and misses pass it by for now */
    STORE_DISK_SILENT,    /* so do hits that are not in memory */
    STORE_DISK_READ_ONLY, /* writing fails */
    STORE_DISK_MISSING,
    STORE_DISK_DRAINING,
    STORE_DISK_DRAINED,
};

struct store_disk_status {
    const char *path; /* lasts as long as the store */
    enum store_health health;
    uint64_t budget_bytes;   /* its own, or 0 */
    uint64_t capacity_bytes; /* what it could hold, by the budgets and its free space */
    uint64_t objects, bytes_stored;
    uint64_t bytes_passing; /* of files that are not kept, or wait to be deleted */
    uint64_t errors;
    struct error failure; /* why it is missing */
};

/* Each configured disk in turn, from a cursor of 0; false past the last. */
bool store_describe_disk(struct store *store, size_t *cursor, struct store_disk_status *status);

/* Begins to move a disk's files to the others, and closes it once it is empty. It then stays unused
 * until store_set_disks() has left it out and listed it again. Returns its path as
 * store_describe_disk() gives it, or NULL. */
const char *store_drain(struct store *store, const char *path, struct error *err);

/* A file that `static` chose at the start of its day, and that was absent then. */
struct store_refill {
    const struct record *name; /* as last requested, with no blob */
    uint64_t bytes;
    bool is_public; /* as offered */
};

/* Blocks. Takes the best that is left of the list, which STORE_NEW_DAY announces; false once it is
 * empty. Fetch the file with policy_access.refill set. */
bool store_take_refill(struct store *store, struct store_refill *refill);
void store_refill_free(struct store_refill *refill);
