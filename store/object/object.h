/* A file in use: its descriptor, its block map, and a record for each of its names. Nothing in this
 * folder takes the store lock or changes the catalog. */
#pragma once

#include <sys/stat.h>
#include <sys/uio.h>

#include "base/table.h"
#include "policies/eviction/segments.h"
#include "store/blob.h"
#include "store/disk/disk.h"
#include "store/object/chunk.h"

/* A reader or a writer, and the bytes that it keeps from eviction. */
struct user {
    struct list link;
    struct segment_hold range;
};

struct blob {
    struct store *store;
    struct chunk_supply *chunks;
    struct disk *_Atomic disk; /* NULL if none would take it; changes under the store lock */
    uint64_t id;
    uint64_t min_length;

    /* Reaches 0 only under the store lock, and leaves 0 under that or a shard's. */
    atomic_uint references;

    /* Changed under the store lock. */
    _Atomic enum blob_fate fate;
    atomic_bool is_public;
    atomic_bool defers_requests; /* it is kept, and nothing hangs on the next one: see requests.c */
    _Atomic uint64_t blocks_damaged;
    atomic_uint losses; /* rises whenever blocks go, for whatever reason */

    /* The store lock. */
    struct entry *entry; /* NULL once it is dropped */
    struct list link, unsaved_link;
    struct list records; /* one for each of the entry's names */
    struct list users;
    size_t idle_bytes; /* the memory that it counts for; 0 unless it is on the idle list */
    struct passing passing;
    uint64_t hits;
    bool is_unwanted;            /* as offered */
    struct policy_access access; /* of the latest request */
    uint64_t keeper_id;          /* of the blob that it was merged into, or 0 */
    bool has_digest;
    bool is_shared; /* more than one name has led to it in this generation */
    unsigned char digest[STORE_DIGEST_BYTES];
    pthread_mutex_t digest_lock; /* comes before the others, while that is computed */

    /* Changed under both locks, so that either is enough for reading. */
    _Atomic uint64_t length;
    struct map map;      /* but its verified and unsaved marks belong to the blob's lock */
    bool is_one_shot;    /* until complete: its first writer must supply all of it */
    unsigned generation; /* see catalog_take_over() */
    struct name_id repairer;

    pthread_mutex_t lock;
    struct list readers, writers;
    bool is_sequential, has_had_writer;
    atomic_bool is_spent; /* one-shot, and its start is gone: of no use to a newcomer */

    /* Changed under the file lock and the blob's. */
    pthread_mutex_t file_lock;
    int fd;
    struct buffer old_fds; /* int: replaced, but a reader may be sending from one */
    bool is_writable;
    atomic_bool is_linked;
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
    struct table_link by_key; /* while it is listed in its shard */
    unsigned generation;      /* its blob's, when it was made */
    bool is_unsaved, is_listed;
    _Alignas(max_align_t) char data[];
};

static inline struct stored_record *record_stored(const struct record *record)
{
    return container_of(record, struct stored_record, record);
}

static inline bool name_ids_equal(struct name_id a, struct name_id b)
{
    return a.key_hash == b.key_hash && a.variant_hash == b.variant_hash;
}

/* record.c */

/* With one reference, which does not count for the blob. */
struct stored_record *record_create(struct blob *blob, const struct name_row *row);
void record_put(struct stored_record *record);

/* Under either lock. Whether its blob may have bytes that another name's origin chose. */
bool record_is_void(const struct record *record);

/* blob.c */

struct blob *blob_allocate(struct store *store, struct chunk_supply *chunks, struct disk *disk,
                           uint64_t id); /* with one reference */

/* Leaves its file to the disk's thread to close, which frees `bytes` there. */
void blob_free(struct blob *blob, bool deletes_file, uint64_t bytes);

/* Either lock. */
uint64_t blob_present_bytes(const struct blob *blob);
uint64_t blob_present_bytes_in(const struct blob *blob, uint64_t start, uint64_t end);
bool blob_is_complete(const struct blob *blob);
uint64_t blob_fingerprint(const struct blob *blob); /* 0 unless it is complete, and not empty */

/* file.c: a blob's file, as bytes. These block, and their caller holds the file lock alone. Those
 * without `err` report their own failures. */

int file_open(struct blob *blob, struct error *err);

/* Creates the file if need be: with no name, unless `is_kept` or the file system needs one. */
int file_write(struct blob *blob, bool is_kept, struct iovec *parts, int count, uint64_t offset);
int file_link(struct blob *blob);
void file_trim(struct blob *blob, uint64_t length); /* now that it will grow no more */

/* Frees a range that is out of the map. Gives EAGAIN while another process has the file open, for
 * that may be about to send the range. */
int file_punch(struct blob *blob, uint64_t offset, uint64_t bytes);

/* Returns how many bytes it could read. */
size_t file_read(struct blob *blob, char *data, size_t bytes, uint64_t offset);

/* Gives the file's stamp, a hash of what fstat() says, or 0. */
uint32_t file_examine(struct blob *blob, struct stat *status);

/* These need the blob's lock instead, and do not block. */
void file_replace_fd(struct blob *blob, int fd);
bool file_check_is_overdue(const struct blob *blob, int64_t now_ms);

/* No lock. Only file_is_resident() may block. */

uint32_t file_stamp(int fd); /* or 0 */

/* Whether a range is in the page cache. The second works even if disk->hides_warmth. */
bool file_is_warm(struct disk *disk, int fd, uint64_t start, uint64_t end);
bool file_is_resident(struct disk *disk, int fd, uint64_t start, uint64_t end);
