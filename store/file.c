/* A blob's file, which anyone with access may alter, truncate or delete at any time. Its stamp, a
 * hash of what fstat() says, shows that they have; the checksums then show where. */
#include <errno.h>
#include <fcntl.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/message.h"
#include "store/claim.h"
#include "store/io.h"

static uint32_t stamp_of(const struct stat *status)
{
    int64_t facts[] = {status->st_ctim.tv_sec, status->st_ctim.tv_nsec, status->st_size,
                       (int64_t)status->st_nlink};

    return (uint32_t)XXH3_64bits(facts, sizeof facts) | 1;
}

/* 0 if there is none to be had. */
static uint32_t current_stamp(int fd)
{
    struct stat status;

    return store_io.stat(fd, &status) < 0 ? 0 : stamp_of(&status);
}

static uint32_t seconds_of(int64_t ms)
{
    return (uint32_t)(ms / 1000);
}

static bool is_overdue(const struct blob *blob, int64_t now_ms)
{
    return seconds_of(now_ms) > blob->checked_at + SECONDS_PER_DAY;
}

bool file_seems_unchanged(const struct blob *blob, int64_t now_ms)
{
    if (is_overdue(blob, now_ms))
        return false;
    return blob->is_changing || (blob->stamp && current_stamp(blob->fd) == blob->stamp);
}

/* A file system that cannot tell, such as tmpfs, is taken to be quick. */
static bool is_in_page_cache(int fd, uint64_t offset)
{
    char byte;
    struct iovec part = {&byte, 1};
    ssize_t got = store_io.read(fd, &part, 1, (off_t)offset, RWF_NOWAIT);

    return got == 1 || (got < 0 && errno == EOPNOTSUPP);
}

bool file_is_warm(const struct blob *blob, uint64_t start, uint64_t end)
{
    return is_in_page_cache(blob->fd, end - 1) &&
           (end - start <= STORE_BLOCK_BYTES || is_in_page_cache(blob->fd, start));
}

static int describe(const struct blob *blob, const char *action, struct error *err)
{
    return error_sys(err, errno, "cannot %s %s/%s", action, blob->disk->path,
                     disk_blob_path(blob->id).text);
}

/* Reports errno. An offset that the file system cannot hold is no fault of the disk's. */
static int fail(struct blob *blob, const char *action)
{
    struct error err;

    describe(blob, action, &err);
    disk_report(blob->disk, &err, err.code != EFBIG && err.code != EINVAL);
    return -1;
}

/* Under the blob's lock. */
static void replace_fd(struct blob *blob, int fd)
{
    if (blob->fd >= 0)
        buffer_add(&blob->old_fds, &blob->fd, sizeof blob->fd);
    blob->fd = fd;
    blob->is_writable = fd >= 0;
}

int file_open(struct blob *blob, struct error *err)
{
    struct blob_path path = disk_blob_path(blob->id);

    blob->fd = store_io.open(blob->disk->fd, path.text, O_RDWR | O_NOFOLLOW);
    blob->is_writable = blob->fd >= 0;
    if (blob->fd < 0 && errno != ENOENT)
        blob->fd = store_io.open(blob->disk->fd, path.text, O_RDONLY | O_NOFOLLOW);
    if (blob->fd < 0)
        return errno == ENOENT ? 0 : describe(blob, "open", err);
    blob->is_linked = true;
    blob->checked_at = seconds_of(clock_monotonic_ms());
    blob->stamp = current_stamp(blob->fd);
    return blob->stamp ? 0 : describe(blob, "examine", err);
}

/* Both locks: whether any name could fetch again what the blob loses. */
static bool is_repairable(const struct blob *blob)
{
    list_for_each(record, &blob->records, struct stored_record, link)
        if (record->row.version && !blob->is_one_shot)
            return true;
    return false;
}

static void count_damage(struct blob *blob, uint64_t blocks)
{
    blob->blocks_damaged += blocks;
    blob->store->stats.blocks_damaged += blocks;
}

/* Both locks: blocks have just been taken out of the map. */
static void note_damage(struct blob *blob, uint64_t blocks)
{
    if (!blocks)
        return;
    blob->epoch++;
    count_damage(blob, blocks);
    blob->has_digest = false;
    for (struct name *name = blob->entry ? blob->entry->names : NULL, *next; name; name = next) {
        next = name->sibling;
        if (blob->is_one_shot || !catalog_record(name)->row.version)
            catalog_unlink(blob->store, name);
    }
    budget_shrink(blob, claim_charge_bytes(blob));
    blob_note_blocks(blob);
}

static void tell_of_damage(const struct blob *blob, uint64_t blocks)
{
    if (blocks)
        message("%s/%s is damaged: %llu of its blocks will be fetched again", blob->disk->path,
                disk_blob_path(blob->id).text, (unsigned long long)blocks);
}

/* Both locks. Returns how many blocks lay past the end of the file. */
static uint64_t cut_to_size(struct blob *blob, uint64_t size)
{
    uint64_t lost = size >= blob->length ? 0 : map_truncate(&blob->map, block_at(size));

    note_damage(blob, lost);
    return lost;
}

void file_check_size(struct blob *blob)
{
    struct stat status = {0};

    if (blob->fd >= 0 && store_io.stat(blob->fd, &status) < 0)
        return;
    blob_lock_both(blob);
    uint64_t lost = cut_to_size(blob, (uint64_t)status.st_size);
    blob_unlock_both(blob);
    tell_of_damage(blob, lost);
}

/* Takes account of whatever has happened to the file since we last looked. */
static void inspect(struct blob *blob)
{
    int64_t now_ms = clock_monotonic_ms();
    struct stat status;

    if (blob->fd < 0)
        return;
    bool is_gone = store_io.stat(blob->fd, &status) < 0 && fail(blob, "examine");
    if (!is_gone && stamp_of(&status) == blob->stamp && !is_overdue(blob, now_ms))
        return;

    blob_lock_both(blob);
    if (!is_gone && !status.st_nlink && blob->is_linked && blob->entry) {
        is_gone = is_repairable(blob);
        if (!is_gone) { /* its readers had better have what the descriptor still holds */
            count_damage(blob, blob->map.block_count);
            catalog_drop(blob->store, blob->entry);
        }
    }
    blob->epoch++;
    blob->checked_at = seconds_of(now_ms);
    blob->stamp = is_gone ? 0 : stamp_of(&status);
    map_verify_all(&blob->map, false);
    list_for_each(writer, &blob->writers, struct blob_writer, link)
        writer->is_tail_suspect = writer->saved % STORE_BLOCK_BYTES != 0;
    if (is_gone) {
        replace_fd(blob, -1);
        blob->is_linked = false;
    }
    uint64_t lost = cut_to_size(blob, is_gone ? 0 : (uint64_t)status.st_size);
    blob_unlock_both(blob);
    tell_of_damage(blob, lost);
}

static bool should_have_name(struct blob *blob)
{
    pthread_mutex_lock(&blob->store->lock);
    bool is_kept = blob->entry && blob->entry->is_kept;
    pthread_mutex_unlock(&blob->store->lock);
    return is_kept;
}

/* Folders are made when they are first missed. */
static int open_for_writing(struct blob *blob, const char *path, int flags)
{
    int fd = store_io.open(blob->disk->fd, path, O_RDWR | flags);

    if (fd >= 0 || errno != ENOENT)
        return fd;
    disk_make_folder(blob->disk, blob->id);
    return store_io.open(blob->disk->fd, path, O_RDWR | flags);
}

/* A passing blob's file has no name, if the file system allows that, and so can leave no litter. */
static int make_writable(struct blob *blob)
{
    bool is_new = blob->fd < 0, is_named = !is_new || should_have_name(blob);
    int fd = is_named ? -1 : open_for_writing(blob, "blobs", O_TMPFILE | O_NOATIME);

    if (fd < 0 && (is_named || errno == EOPNOTSUPP)) {
        is_named = true;
        fd = open_for_writing(blob, disk_blob_path(blob->id).text,
                              O_NOFOLLOW | (is_new ? O_CREAT | O_TRUNC | O_NOATIME : 0));
    }
    if (fd < 0)
        return fail(blob, is_new ? "create" : "write");
    pthread_mutex_lock(&blob->lock);
    replace_fd(blob, fd);
    blob->is_linked = is_named;
    if (is_new)
        blob->checked_at = seconds_of(clock_monotonic_ms());
    pthread_mutex_unlock(&blob->lock);
    return 0;
}

static void begin_change(struct blob *blob)
{
    pthread_mutex_lock(&blob->lock);
    blob->is_changing = true;
    pthread_mutex_unlock(&blob->lock);
}

static void end_change(struct blob *blob)
{
    uint32_t stamp = current_stamp(blob->fd);

    pthread_mutex_lock(&blob->lock);
    blob->stamp = stamp;
    blob->is_changing = false;
    pthread_mutex_unlock(&blob->lock);
}

static int write_fully(int fd, struct iovec *parts, int count, uint64_t offset)
{
    while (count) {
        ssize_t written = store_io.write(fd, parts, count, (off_t)offset);

        if (written <= 0) {
            errno = written ? errno : ENOSPC;
            return -1;
        }
        offset += written;
        for (; count && (size_t)written >= parts->iov_len; parts++, count--)
            written -= (ssize_t)parts->iov_len;
        if (count)
            *parts = (struct iovec){(char *)parts->iov_base + written, parts->iov_len - written};
    }
    return 0;
}

int file_write(struct blob *blob, struct iovec *parts, int count, uint64_t offset)
{
    disks_reap(blob->store);
    inspect(blob);
    if (!blob->is_writable && make_writable(blob) < 0)
        return -1;
    begin_change(blob);
    int rc = write_fully(blob->fd, parts, count, offset) < 0 ? fail(blob, "write") : 0;
    end_change(blob);
    return rc;
}

static int link_file(struct blob *blob)
{
    struct blob_path path = disk_blob_path(blob->id);

    if (store_io.link(blob->fd, blob->disk->fd, path.text) == 0)
        return 0;
    disk_make_folder(blob->disk, blob->id);
    return store_io.link(blob->fd, blob->disk->fd, path.text) < 0 ? fail(blob, "create") : 0;
}

void file_link(struct blob *blob)
{
    if (blob->fd < 0 || blob->is_linked || !should_have_name(blob))
        return;
    disks_reap(blob->store);
    inspect(blob);
    if (blob->fd < 0)
        return;
    begin_change(blob);
    bool is_linked = link_file(blob) == 0;
    end_change(blob);

    blob_lock_both(blob);
    blob->is_linked = is_linked;
    if (!is_linked && blob->entry)
        catalog_drop(blob->store, blob->entry);
    blob_unlock_both(blob);
}

/* Returns how many bytes it could read. */
static size_t read_fully(struct blob *blob, char *data, size_t bytes, uint64_t offset)
{
    size_t done = 0;

    while (done < bytes) {
        struct iovec part = {data + done, bytes - done};
        ssize_t got = store_io.read(blob->fd, &part, 1, (off_t)(offset + done), 0);

        if (got < 0)
            fail(blob, "read");
        if (got <= 0)
            break;
        done += got;
    }
    return done;
}

static size_t read_block(struct blob *blob, uint64_t block, char data[STORE_BLOCK_BYTES])
{
    size_t bytes = block_bytes(block, blob->length);
    uint64_t sum = map_sum(&blob->map, block);

    if (!sum)
        return 0;
    if (read_fully(blob, data, bytes, block_start(block)) == bytes &&
        checksum_block(data, bytes) == sum) {
        pthread_mutex_lock(&blob->lock);
        map_verify(&blob->map, block);
        pthread_mutex_unlock(&blob->lock);
        return bytes;
    }
    blob_lock_both(blob);
    map_set(&blob->map, block, 0);
    note_damage(blob, 1);
    blob_unlock_both(blob);
    return 0;
}

size_t file_copy_block(struct blob *blob, uint64_t block, char data[STORE_BLOCK_BYTES])
{
    pthread_mutex_lock(&blob->file_lock);
    bool was_present = map_sum(&blob->map, block);
    size_t bytes = read_block(blob, block, data);
    pthread_mutex_unlock(&blob->file_lock);
    tell_of_damage(blob, was_present && !bytes);
    return bytes;
}

uint64_t file_check(struct blob *blob, uint64_t start, uint64_t end, enum check_depth depth)
{
    uint64_t limit = blocks_in(end), bytes = 0, lost = 0;
    char *data = xmalloc(STORE_BLOCK_BYTES);

    inspect(blob);
    if (depth == CHECK_COLD && blob->fd >= 0 && !file_is_warm(blob, start, end))
        depth = CHECK_ALL;
    for (uint64_t block = block_at(start);
         (block = map_next_present(&blob->map, block, limit)) < limit; block++) {
        if (depth != CHECK_ALL && map_next_unverified(&blob->map, block, block + 1) != block)
            continue;
        lost += !read_block(blob, block, data);
        bytes += block_bytes(block, blob->length);
    }
    tell_of_damage(blob, lost);
    free(data);
    return bytes;
}

uint64_t file_check_onward(struct blob *blob, uint64_t *offset, uint64_t bytes,
                           enum check_depth depth)
{
    pthread_mutex_lock(&blob->file_lock);
    uint64_t start = block_start(map_next_present(&blob->map, block_at(*offset), UINT64_MAX));
    *offset = start + MIN(bytes, UINT64_MAX - start);
    bytes = start < blob->length ? file_check(blob, start, MIN(*offset, blob->length), depth) : 0;
    pthread_mutex_unlock(&blob->file_lock);
    return bytes;
}
