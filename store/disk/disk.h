/* One cache directory: its lock, its threads, its health and its free space. Nothing in this folder
 * takes the store lock, though that guards the last part of the structure. */
#pragma once

#include "base/buffer.h"
#include "store/disk/lane.h"
#include "store/index/index.h"

enum { DISK_FOLDERS = 256, OPENING_LOCKS = 16, MAX_DISKS = STORE_MAX_DISKS };

/* Declares `item` and visits each `type` in a buffer that is used as an array. */
/* NOLINTBEGIN(bugprone-macro-parentheses): `type` and `item` form a declaration */
#define buffer_for_each(item, buffer, type)                                                        \
    for (type *item = (type *)(void *)(buffer)->data;                                              \
         item && (char *)item < (buffer)->data + (buffer)->length; item++)
/* NOLINTEND(bugprone-macro-parentheses) */

#define DISK_UNLIMITED (INT64_MAX / (2 * MAX_DISKS))

enum disk_state {
    DISK_MISSING, /* it could not be opened, and is tried again now and then */
    DISK_LOADING,
    DISK_SERVING,
    DISK_HANDED_OVER, /* another process may have it: it is only read */
    DISK_RETIRED,     /* drained, or no longer configured */
};

/* A file to unlink, a descriptor to close, or both. */
struct deletion {
    uint64_t id;    /* or 0 */
    int fd;         /* or -1 */
    uint64_t bytes; /* that this frees */
};

/* See trash.c. */
struct trash {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    pthread_t thread;
    struct buffer queue, postponed; /* struct deletion */
    _Atomic uint64_t bytes, count;  /* of those queued or under way */
    _Atomic uint64_t deleted_bytes, deleted_count;
    uint64_t current_bytes;
    bool is_paused, is_closing;
};

/* What sets a file system apart. */
struct traits {
    bool is_in_memory, hides_warmth;
    bool preallocates;  /* past the end of a file that grows */
    int64_t release_ms; /* how long freed space may take to show */
};

/* What a file system has beyond its reserve; negative if it has less. */
struct space {
    int64_t spare_bytes, spare_files;
    uint64_t reserve_bytes;
};

/* What files that are not kept occupy, and how much of that is being read or written. The rest is
 * about to go. */
struct passing {
    uint64_t bytes, used_bytes;
};

struct disk {
    struct store *store;
    uint8_t number;
    char *path;
    int fd; /* holds the lock against a second lfcd; the number never changes */
    struct index *index;
    _Atomic enum disk_state state;
    struct lane reads, writes;
    struct trash trash;
    pthread_mutex_t opening_locks[OPENING_LOCKS]; /* by id, while a blob is read from the index */

    /* Set by disk_open(). */
    _Atomic dev_t device;
    atomic_bool is_in_memory, preallocates;
    atomic_bool hides_warmth; /* it refuses RWF_NOWAIT, which can also show later */
    int64_t release_ms;

    _Atomic uint64_t errors;
    _Atomic int64_t resting_until_ms, quiet_until_ms;
    atomic_bool has_unknown_files; /* its index could not be read to the end */
    atomic_bool is_index_failing, has_orphans, lacks_descriptors, lacks_inodes;
    atomic_bool is_leaving; /* it takes nothing new */

    /* The store lock. */
    uint64_t budget_bytes; /* its own, or 0 */
    uint64_t charged_bytes, held_bytes, files;
    struct passing passing;
    int64_t limit_bytes, limit_files; /* what it could be charged, as free space was last seen */
    uint64_t reserve_bytes;
    double credit; /* towards being given the next file */
    char *mount_point;
    struct error failure; /* why it is missing */
    bool is_configured, is_draining, is_drained, has_been_tried, has_ended;

    struct list unsaved_blobs; /* each with a reference */
    struct buffer removals;    /* struct removal */
    struct buffer used_ids;    /* uint64_t: entries whose usage is unsaved */
    bool are_pins_unsaved, are_mounts_unsaved, needs_sync, is_commit_urgent;

    pthread_t maintainer, scrubber;
    pthread_cond_t has_work; /* for the maintainer */
    uint64_t rounds_begun, rounds_ended;
    uint64_t commit_number; /* of store_stats.index_commits that its last round counts for */
    int64_t busy_since_ms;  /* 0 between rounds */
};

struct blob_path {
    char text[sizeof "blobs/XX/" + 24 + sizeof ".blob"];
};

/* directory.c. The functions that reach the disk block. */

struct blob_path disk_blob_path(uint64_t id);

/* Gives EWOULDBLOCK and EPROTO for what no retry will mend. Makes a directory that is missing, and
 * with `makes_parents` those above it. */
int disk_open(struct disk *disk, bool makes_parents, struct error *err);
void disk_close(struct disk *disk);

int disk_lock(struct disk *disk, struct error *err);
void disk_unlock(struct disk *disk);

enum disk_presence { DISK_IN_PLACE, DISK_DELETED, DISK_DISPLACED /* renamed or unmounted */ };

enum disk_presence disk_presence(const struct disk *disk);
int disk_make_again(struct disk *disk, struct error *err); /* after DISK_DELETED */

void disk_make_folder(const struct disk *disk, uint64_t id);
void disk_delete_file(struct disk *disk, uint64_t id);

/* Appends the id of each of our files in a folder. */
void disk_list_folder(const struct disk *disk, uint8_t number, struct buffer *ids);

/* Counts a failure, and logs one a minute. A disk that rests takes no writes for a second. */
void disk_report(struct disk *disk, const struct error *err, bool needs_rest);

bool disk_takes_writes(const struct disk *disk); /* false for NULL */
bool disk_is_open(const struct disk *disk);
bool disk_is_readable(const struct disk *disk); /* open, and not silent */

/* space.c: these block. */

struct traits space_traits(int fd);

/* `min_free_bytes` is as in store_tuning. False if the file system cannot tell. */
bool space_measure(int fd, uint64_t min_free_bytes, struct space *space);

/* mounts.c: these block. A cache directory lists the mount points of its fellows, so that one whose
 * file system is absent is not begun again on the file system beneath. */

bool mounts_has_index(const char *path); /* and so is in use, whatever lies beneath it */
char *mounts_point_of(const char *path); /* NULL for the root */
void mounts_record(const char *directory, const char *mount_point);

/* Fails if /etc/fstab, or the list in `directory` unless that is NULL, has a mount point above
 * `path` on which nothing is mounted. */
int mounts_check(const char *path, const char *directory, struct error *err);
int mounts_check_point(const char *path, const char *mount_point, struct error *err);

/* trash.c */

void trash_start(struct disk *disk);
void trash_stop(struct disk *disk); /* blocks, to delete what is left */
void trash_add(struct disk *disk, struct deletion deletion);

/* Block. The first waits for a writer's own room: until so many more bytes have been freed, or
 * none are left. The second waits for everything, unless the disk stalls. */
void trash_await_room(struct disk *disk, uint64_t bytes);
void trash_await(struct disk *disk);

/* While paused it closes descriptors but unlinks nothing. What it has put off is done on resuming,
 * unless it has been forgotten. */
void trash_set_paused(struct disk *disk, bool is_paused);
void trash_forget(struct disk *disk);
