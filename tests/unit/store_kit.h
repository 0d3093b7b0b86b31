/* What the store's tests share: a store in a scratch directory, files whose bytes can be computed,
 * and clients that use the store as the proxy does. Clients move only when they are woken, so that
 * a lost wake-up fails the test. */
#pragma once

#include "store/blob.h"
#include "tests/unit/unit.h"

enum { BLOCK = STORE_BLOCK_BYTES, KIT_MAX_DISKS = 3 };

struct kit {
    char home[64];
    char *directories[KIT_MAX_DISKS];
    size_t directory_count;
    struct store_tuning tuning;
    struct store *store;
    struct loop *loop;
    struct list clients;
};

/* A file at its origin. */
struct file {
    const char *key, *variant;
    uint64_t length;
    unsigned edition;     /* decides the version, and with the key the bytes */
    const char *original; /* if set, the key that decides the bytes */
    uint64_t odd_offset;  /* if not 0, the one byte that differs from the original's */
    bool is_chunked, has_no_version, is_private;
    uint64_t sent_bytes; /* by the origin, so far */
};

struct client {
    struct file *file;
    uint64_t offset, end;
    uint64_t origin_stops_at; /* if not 0, the origin pauses there until this is changed */
    bool origin_breaks;       /* instead of pausing */
    bool is_stalled;          /* reads nothing */
    bool is_speculative;
    bool is_done, is_cut_off;

    const struct record *record; /* found or published, unless the caller gives one */

    struct kit *kit;
    struct list link;
    struct blob_reader *reader;
    struct blob_writer *writer;
    struct task read, write;
};

/* cmocka's fixture: one directory, and `lru` with 64 MiB. */
int kit_set_up(void **state);
int kit_tear_down(void **state);
#define KIT_TEST(name) cmocka_unit_test_setup_teardown(name, kit_set_up, kit_tear_down)

struct store *kit_try_open(struct kit *kit, struct error *err);
void kit_open(struct kit *kit);
void kit_close(struct kit *kit);
void kit_restart(struct kit *kit);
void kit_resize(struct kit *kit, uint64_t capacity_bytes);
void kit_sql(const struct kit *kit, const char *sql); /* on the first index, while closed */
void kit_await_commit(struct kit *kit);
void kit_await_merges(struct kit *kit);
void kit_sweep(struct kit *kit); /* for orphans, without waiting for the maintainers */
uint64_t kit_seed(void);         /* $LFCACHE_SEED, or 1 */

/* Runs the loop until the condition holds; fails after some seconds. */
#define kit_await(kit, condition)                                                                  \
    for (int turns_ = 0; !(condition); kit_turn(kit))                                              \
        if (++turns_ > 20000)                                                                      \
    fail_msg("waited in vain for %s", #condition)
void kit_turn(struct kit *kit);

void file_bytes(const struct file *file, uint64_t offset, void *data, size_t bytes);

/* NULL if the store has no such name. */
const struct record *kit_find(struct kit *kit, const struct file *file);
bool kit_holds(struct kit *kit, const struct file *file); /* all of it */

/* The caller has set the client's file and range; an end of 0 is the file's. Every byte that it
 * gets is checked. */
void client_start(struct kit *kit, struct client *client);
void client_resume(struct client *client); /* its origin and its reading */
void client_finish(struct client *client); /* awaits the last byte, and stops */
void client_stop(struct client *client);

/* These return what the origin had to send. */
uint64_t kit_get_range(struct kit *kit, struct file *file, uint64_t start, uint64_t end);
uint64_t kit_get(struct kit *kit, struct file *file);

/* Gets the right bytes, or is cut off and gets them at the second try. */
void kit_get_or_retry(struct kit *kit, struct file *file);

struct disk_usage {
    size_t files;
    uint64_t bytes;
    char newest[256]; /* the path of the blob that was begun last */
};

struct disk_usage kit_disk_usage(const char *directory);

/* Each waits until file times have moved on, as they would have in life. */
void await_later_file_time(int fd);
void flip_byte(const char *path, uint64_t offset);
void cut_file(const char *path, uint64_t length);

void copy_tree(const char *from, const char *to);
void remove_tree(const char *path);

/* Waits until the index has it. Returns whether it changed anything. */
bool kit_pin(struct kit *kit, const char *key, bool is_pinned);
