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
 * new version and a restart. These two block until the index has it, and return whether they
 * changed anything. */
bool store_pin(struct store *store, const char *key);
bool store_unpin(struct store *store, const char *key);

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
