#include "tests/unit/store_kit.h"

#include <fcntl.h>
#include <fts.h>
#include <sqlite3.h>
#include <stdio.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "store/checksum.h"
#include "store/tasks/tasks.h"

enum { PACKET_BYTES = 16001 };

int kit_set_up(void **state)
{
    struct kit *kit = *state = xcalloc(1, sizeof *kit);
    struct error err;

    strcpy(kit->home, "/tmp/lfcache-store-XXXXXX");
    assert_non_null(mkdtemp(kit->home));
    for (int i = 0; i < KIT_MAX_DISKS; i++)
        kit->directories[i] = xasprintf("%s/disk%d", kit->home, i);
    kit->directory_count = 1;
    kit->tuning = (struct store_tuning){.policy = "lru", .capacity_bytes = MiB(64)};
    kit->loop = loop_create(&err);
    list_init(&kit->clients);
    kit_open(kit);
    return 0;
}

int kit_tear_down(void **state)
{
    struct kit *kit = *state;

    /* A failed test has left its clients on a stack that is gone, so its store cannot close. */
    if (list_is_empty(&kit->clients)) {
        kit_close(kit);
        loop_destroy(kit->loop);
    }
    remove_tree(kit->home);
    for (int i = 0; i < KIT_MAX_DISKS; i++)
        free(kit->directories[i]);
    free(kit);
    return 0;
}

struct store *kit_try_open(struct kit *kit, struct error *err)
{
    struct store_disk disks[KIT_MAX_DISKS] = {0};

    for (size_t i = 0; i < kit->directory_count; i++)
        disks[i].path = kit->directories[i];
    return store_open(disks, kit->directory_count, &kit->tuning, err);
}

void kit_open(struct kit *kit)
{
    struct error err;

    if (!(kit->store = kit_try_open(kit, &err)))
        fail_msg("%s", err.text);
    kit_await(kit, store_stats(kit->store).index_commits);
}

void kit_close(struct kit *kit)
{
    if (kit->store)
        store_close(kit->store);
    kit->store = NULL;
}

void kit_restart(struct kit *kit)
{
    kit_close(kit);
    kit_open(kit);
}

void kit_resize(struct kit *kit, uint64_t capacity_bytes)
{
    kit->tuning.capacity_bytes = capacity_bytes;
    store_tune(kit->store, &kit->tuning);
}

void kit_sql(const struct kit *kit, const char *sql)
{
    char *path = xasprintf("%s/index.db", kit->directories[0]);
    sqlite3 *database;

    assert_int_equal(sqlite3_open(path, &database), SQLITE_OK);
    assert_int_equal(sqlite3_exec(database, sql, NULL, NULL, NULL), SQLITE_OK);
    sqlite3_close(database);
    free(path);
}

void kit_await_commit(struct kit *kit)
{
    commit_flush(kit->store);
}

static bool is_merging(struct store *store)
{
    store_lock(store);
    bool is_due = store->is_merger_due;
    store_unlock(store);
    return is_due;
}

void kit_await_merges(struct kit *kit)
{
    kit_await_commit(kit);
    kit_await(kit, !is_merging(kit->store));
    store_for_each_disk(disk, kit->store)
        trash_await(disk);
}

void kit_sweep(struct kit *kit)
{
    for (size_t i = 0; i < kit->store->disk_count; i++)
        for (unsigned folder = 0; folder < DISK_FOLDERS; folder++)
            upkeep_sweep_folder(kit->store->disks[i], (uint8_t)folder);
}

uint64_t kit_seed(void)
{
    const char *seed = getenv("LFCACHE_SEED");

    return seed ? strtoull(seed, NULL, 10) : 1;
}

struct alarm {
    struct timer timer;
    struct loop *loop;
};

static void ring(struct timer *timer)
{
    loop_stop(container_of(timer, struct alarm, timer)->loop);
}

void kit_turn(struct kit *kit)
{
    struct alarm alarm = {{.expired = ring}, kit->loop};

    loop_set_timer(kit->loop, &alarm.timer, 1);
    loop_run(kit->loop);
    loop_cancel_timer(kit->loop, &alarm.timer);
}

void file_bytes(const struct file *file, uint64_t offset, void *data, size_t bytes)
{
    uint64_t seed = checksum_text(file->original ? file->original : file->key);
    uint64_t odd = file->odd_offset - offset;
    bool has_odd = file->odd_offset && odd < bytes;

    for (char *at = data; bytes;) {
        uint64_t word =
            (offset / 8 + seed) * 0x9e3779b97f4a7c15U + file->edition * 0x0101010101010101U;
        size_t part = MIN(bytes, 8 - offset % 8);

        if (part == 8)
            memcpy(at, &word, 8);
        else
            memcpy(at, (char *)&word + offset % 8, part);
        at += part;
        offset += part;
        bytes -= part;
    }
    if (has_odd)
        ((char *)data)[odd] ^= 1;
}

static bool is_variant(const char *variant, const void *wanted)
{
    return strcmp(variant, wanted ? wanted : "") == 0;
}

const struct record *kit_find(struct kit *kit, const struct file *file)
{
    struct store_query query = {file->key, is_variant, file->variant, true};
    const struct record *record;

    store_find(kit->store, &query, &record);
    return record;
}

bool kit_holds(struct kit *kit, const struct file *file)
{
    const struct record *record = kit_find(kit, file);
    bool holds =
        record && blob_fate(record->blob) == BLOB_KEPT && blob_has(record->blob, 0, file->length);

    record_release(&record);
    return holds;
}

static void write_some(struct task *task)
{
    struct client *client = container_of(task, struct client, write);
    struct file *file = client->file;
    uint64_t stop = client->origin_stops_at ? client->origin_stops_at : file->length;
    char packet[PACKET_BYTES];

    while (client->writer) {
        enum writer_appetite appetite = blob_writer_appetite(client->writer);
        uint64_t at = blob_writer_position(client->writer);

        if (appetite == WRITER_DONE || at == file->length) {
            blob_writer_close(&client->writer, WRITER_FINISHED);
        } else if (at >= stop && client->origin_breaks) {
            blob_writer_close(&client->writer, WRITER_FAILED);
        } else if (appetite == WRITER_FULL || at >= stop) {
            return;
        } else {
            size_t bytes = MIN(sizeof packet, MIN(stop, blob_writer_end(client->writer)) - at);

            file_bytes(file, at, packet, bytes);
            file->sent_bytes += bytes;
            blob_write(client->writer, packet, bytes);
        }
    }
}

static void receive(struct client *client, const struct piece *piece)
{
    static _Thread_local char expected[BLOCK], got[BLOCK];
    size_t bytes = MIN(piece->bytes, sizeof got);

    assert_true(bytes > 0 && client->offset + piece->bytes <= client->end);
    if (piece->kind == PIECE_MEMORY) {
        memcpy(got, piece->data, bytes);
    } else if (pread(piece->fd, got, bytes, (off_t)client->offset) != (ssize_t)bytes) {
        blob_reader_distrust(client->reader);
        return;
    }
    file_bytes(client->file, client->offset, expected, bytes);
    if (memcmp(got, expected, bytes) != 0)
        fail_msg("%s has wrong bytes near %llu", client->file->key,
                 (unsigned long long)client->offset);
    client->offset += bytes;
}

static void read_some(struct task *task)
{
    struct client *client = container_of(task, struct client, read);

    while (!client->is_done && !client->is_stalled) {
        struct piece piece = blob_read(client->reader, client->offset, client->end);

        if (piece.kind == PIECE_WAIT)
            return;
        if (piece.kind == PIECE_FILE || piece.kind == PIECE_MEMORY) {
            receive(client, &piece);
        } else if (piece.kind == PIECE_ABSENT) {
            blob_writer_close(&client->writer, WRITER_LEFT);
            client->writer = blob_writer_open(client->record, client->offset, client->end,
                                              client->kit->loop, &client->write);
            write_some(&client->write);
        } else {
            client->is_done = true;
            client->is_cut_off = piece.kind == PIECE_LOST;
            loop_stop(client->kit->loop);
        }
    }
}

static bool is_current(const struct record *record, const struct file *file)
{
    return record && record->meta_bytes == sizeof file->edition &&
           memcmp(record->meta, &file->edition, sizeof file->edition) == 0;
}

static void publish(struct client *client, const struct policy_access *access)
{
    const struct file *file = client->file;
    const struct record *old = client->record;
    char version[16];
    struct store_offer offer = {
        .key = file->key,
        .variant = file->variant,
        .meta = &file->edition,
        .meta_bytes = sizeof file->edition,
        .version = file->has_no_version ? NULL : version,
        .length = file->is_chunked ? STORE_LENGTH_UNKNOWN : file->length,
        .start = client->offset,
        .end = client->end,
        .min_length = KiB(100),
        .is_public = !file->is_private,
        .access = *access,
    };

    snprintf(version, sizeof version, "v%u", file->edition);
    client->record = blob_publish(client->kit->store, &offer, client->kit->loop, &client->write,
                                  &client->writer);
    record_release(&old);
}

void client_start(struct kit *kit, struct client *client)
{
    struct policy_access access = {.time = clock_unix_seconds(),
                                   .speculative = client->is_speculative};

    client->kit = kit;
    client->read.run = read_some;
    client->write.run = write_some;
    if (!client->end)
        client->end = client->file->is_chunked ? STORE_LENGTH_UNKNOWN : client->file->length;
    if (client->offset || client->end < client->file->length) {
        access.offset = client->offset;
        access.bytes = client->end - client->offset;
    }
    list_push_back(&kit->clients, &client->link);
    if (!client->record)
        client->record = kit_find(kit, client->file);
    bool is_found = is_current(client->record, client->file);
    if (!is_found)
        publish(client, &access);
    client->reader = blob_reader_open(client->record, client->offset, client->end,
                                      is_found ? &access : NULL, kit->loop, &client->read);
    write_some(&client->write);
    read_some(&client->read);
}

void client_resume(struct client *client)
{
    client->origin_stops_at = 0;
    client->is_stalled = false;
    write_some(&client->write);
    read_some(&client->read);
}

void client_stop(struct client *client)
{
    blob_writer_close(&client->writer, WRITER_LEFT);
    blob_reader_close(&client->reader);
    record_release(&client->record);
    list_remove(&client->link);
}

void client_finish(struct client *client)
{
    kit_await(client->kit, client->is_done);
    assert_false(client->is_cut_off);
    assert_int_equal(client->offset, MIN(client->end, client->file->length));
    client_stop(client);
}

uint64_t kit_get_range(struct kit *kit, struct file *file, uint64_t start, uint64_t end)
{
    struct client client = {.file = file, .offset = start, .end = end};
    uint64_t before = file->sent_bytes;

    client_start(kit, &client);
    client_finish(&client);
    return file->sent_bytes - before;
}

uint64_t kit_get(struct kit *kit, struct file *file)
{
    return kit_get_range(kit, file, 0, 0);
}

void kit_get_or_retry(struct kit *kit, struct file *file)
{
    struct client client = {.file = file};

    client_start(kit, &client);
    kit_await(kit, client.is_done);
    client_stop(&client);
    if (client.is_cut_off)
        kit_get(kit, file);
}

static FTS *walk(const char *path)
{
    FTS *tree = fts_open((char *[]){(char *)path, NULL}, FTS_PHYSICAL | FTS_NOCHDIR, NULL);

    assert_non_null(tree);
    return tree;
}

struct disk_usage kit_disk_usage(const char *directory)
{
    struct disk_usage usage = {0};
    FTS *tree = walk(directory);

    for (const FTSENT *file; (file = fts_read(tree));) {
        if (file->fts_info != FTS_F || !strstr(file->fts_name, ".blob"))
            continue;
        if (!usage.files++ || strcmp(file->fts_name, strrchr(usage.newest, '/') + 1) > 0)
            snprintf(usage.newest, sizeof usage.newest, "%s", file->fts_path);
        usage.bytes += MIN(file->fts_statp->st_blocks * 512, file->fts_statp->st_size);
    }
    fts_close(tree);
    return usage;
}

void await_later_file_time(int fd)
{
    struct stat status = {0};
    struct timespec now;

    assert_true(fd >= 0 && fstat(fd, &status) == 0);
    do {
        usleep(1000);
        clock_gettime(CLOCK_REALTIME_COARSE, &now);
    } while ((now.tv_sec - status.st_ctim.tv_sec) * 1000000000 + now.tv_nsec <=
             status.st_ctim.tv_nsec);
}

static int open_later(const char *path)
{
    int fd = open(path, O_RDWR | O_CLOEXEC);

    await_later_file_time(fd);
    return fd;
}

void flip_byte(const char *path, uint64_t offset)
{
    int fd = open_later(path);
    unsigned char byte = 0;

    assert_int_equal(pread(fd, &byte, 1, (off_t)offset), 1);
    byte ^= 0xff;
    assert_int_equal(pwrite(fd, &byte, 1, (off_t)offset), 1);
    close(fd);
}

void cut_file(const char *path, uint64_t length)
{
    int fd = open_later(path);

    assert_int_equal(ftruncate(fd, (off_t)length), 0);
    close(fd);
}

static void copy_file(const char *from, const char *to)
{
    int source = open(from, O_RDONLY | O_CLOEXEC);
    int target = open(to, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

    assert_true(source >= 0 && target >= 0);
    while (sendfile(target, source, NULL, GiB(1)) > 0)
        continue;
    close(source);
    close(target);
}

void copy_tree(const char *from, const char *to)
{
    FTS *tree = walk(from);

    for (const FTSENT *file; (file = fts_read(tree));) {
        char *copy = xasprintf("%s%s", to, file->fts_path + strlen(from));

        if (file->fts_info == FTS_D)
            mkdir(copy, 0700);
        if (file->fts_info == FTS_F)
            copy_file(file->fts_path, copy);
        free(copy);
    }
    fts_close(tree);
}

void remove_tree(const char *path)
{
    FTS *tree = walk(path);

    for (const FTSENT *file; (file = fts_read(tree));)
        if (file->fts_info != FTS_D)
            remove(file->fts_path);
    fts_close(tree);
}

bool kit_pin(struct kit *kit, const char *key, bool is_pinned)
{
    bool is_change = store_change_pin(kit->store, key, is_pinned);

    store_save_pins(kit->store);
    return is_change;
}
