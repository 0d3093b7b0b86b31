/* A blob's file, as bytes. tasks/check.c decides whether to believe them. */
#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/clock.h"
#include "store/checksum.h"
#include "store/io.h"
#include "store/object/object.h"

static uint32_t stamp_of(const struct stat *status)
{
    int64_t facts[] = {status->st_ctim.tv_sec, status->st_ctim.tv_nsec, status->st_size,
                       (int64_t)status->st_nlink};

    return (uint32_t)XXH3_64bits(facts, sizeof facts) | 1;
}

uint32_t file_stamp(int fd)
{
    struct stat status;

    return store_io.stat(fd, &status) < 0 ? 0 : stamp_of(&status);
}

static uint32_t seconds_of(int64_t ms)
{
    return (uint32_t)(ms / 1000);
}

bool file_check_is_overdue(const struct blob *blob, int64_t now_ms)
{
    return seconds_of(now_ms) > blob->checked_at + SECONDS_PER_DAY;
}

static bool is_in_page_cache(struct disk *disk, int fd, uint64_t offset)
{
    char byte;
    struct iovec part = {&byte, 1};
    ssize_t got = store_io.read(fd, &part, 1, (off_t)offset, RWF_NOWAIT);

    if (got < 0 && errno == EOPNOTSUPP)
        disk->hides_warmth = true;
    return got == 1;
}

bool file_is_warm(struct disk *disk, int fd, uint64_t start, uint64_t end)
{
    return disk->is_in_memory ||
           (is_in_page_cache(disk, fd, end - 1) &&
            (end - start <= STORE_BLOCK_BYTES || is_in_page_cache(disk, fd, start)));
}

static bool are_pages_resident(int fd, uint64_t start, uint64_t end)
{
    size_t page_bytes = (size_t)getpagesize(), bytes = end - start + start % page_bytes;
    unsigned char pages[MiB(4) / KiB(4) + 2];
    size_t count = howmany(bytes, page_bytes);

    if (count > sizeof pages)
        return false;
    void *map = mmap(NULL, bytes, PROT_READ, MAP_SHARED, fd, (off_t)(end - bytes));
    if (map == MAP_FAILED)
        return false;
    bool are_resident = mincore(map, bytes, pages) == 0;
    for (size_t i = 0; are_resident && i < count; i++)
        are_resident = pages[i] & 1;
    munmap(map, bytes);
    return are_resident;
}

bool file_is_resident(struct disk *disk, int fd, uint64_t start, uint64_t end)
{
    return disk->hides_warmth ? are_pages_resident(fd, start, end)
                              : file_is_warm(disk, fd, start, end);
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

uint32_t file_examine(struct blob *blob, struct stat *status)
{
    if (store_io.stat(blob->fd, status) == 0)
        return stamp_of(status);
    fail(blob, "examine");
    return 0;
}

void file_replace_fd(struct blob *blob, int fd)
{
    if (blob->fd >= 0)
        buffer_add(&blob->old_fds, &blob->fd, sizeof blob->fd);
    blob->fd = fd;
    blob->is_writable = fd >= 0;
}

static int lock_file(int fd, short type, int command)
{
    return fcntl(fd, command, &(struct flock){.l_type = type, .l_whence = SEEK_SET});
}

/* See file_punch(). Only a large file ever loses a part. */
static void announce_use(const struct blob *blob, int fd)
{
    if (blob->length > SEGMENT_BYTES)
        lock_file(fd, F_RDLCK, F_OFD_SETLKW);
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
    announce_use(blob, blob->fd);
    blob->is_linked = true;
    blob->checked_at = seconds_of(clock_monotonic_ms());
    blob->stamp = file_stamp(blob->fd);
    return blob->stamp ? 0 : describe(blob, "examine", err);
}

/* Folders are made when they are first missed. The last inode may be waiting to be deleted. */
static int open_for_writing(struct blob *blob, const char *path, int flags)
{
    struct disk *disk = blob->disk;
    int fd = store_io.open(disk->fd, path, O_RDWR | flags);

    if (fd >= 0 || (errno != ENOENT && errno != ENOSPC))
        return fd;
    if (errno == ENOSPC || disk->lacks_inodes)
        trash_await_room(disk, UINT64_MAX);
    disk_make_folder(disk, blob->id);
    return store_io.open(disk->fd, path, O_RDWR | flags);
}

/* XFS sets as much again aside for a file that grows at its end. */
static void forestall_preallocation(const struct blob *blob, int fd, uint64_t length)
{
    if (blob->disk->preallocates && length != STORE_LENGTH_UNKNOWN &&
        ftruncate(fd, (off_t)length) < 0)
        return; /* a length that is too great will fail a write in its turn */
}

/* A passing blob's file has no name, if the file system allows that, and so leaves no orphan. */
static int make_writable(struct blob *blob, bool is_kept)
{
    bool is_new = blob->fd < 0, is_named = !is_new || is_kept;
    int fd = is_named ? -1 : open_for_writing(blob, "blobs", O_TMPFILE | O_NOATIME);

    if (fd < 0 && (is_named || errno == EOPNOTSUPP)) {
        is_named = true;
        fd = open_for_writing(blob, disk_blob_path(blob->id).text,
                              O_NOFOLLOW | (is_new ? O_CREAT | O_TRUNC | O_NOATIME : 0));
    }
    if (fd < 0)
        return fail(blob, is_new ? "create" : "write");
    announce_use(blob, fd);
    if (is_new)
        forestall_preallocation(blob, fd, blob->length);
    pthread_mutex_lock(&blob->lock);
    file_replace_fd(blob, fd);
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
    uint32_t stamp = file_stamp(blob->fd);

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

int file_write(struct blob *blob, bool is_kept, struct iovec *parts, int count, uint64_t offset)
{
    if (!blob->is_writable && make_writable(blob, is_kept) < 0)
        return -1;
    begin_change(blob);
    int rc = write_fully(blob->fd, parts, count, offset) < 0 ? fail(blob, "write") : 0;
    end_change(blob);
    return rc;
}

void file_trim(struct blob *blob, uint64_t length)
{
    if (blob->fd < 0 || !blob->disk->preallocates)
        return;
    begin_change(blob);
    forestall_preallocation(blob, blob->fd, length);
    end_change(blob);
}

int file_punch(struct blob *blob, uint64_t offset, uint64_t bytes)
{
    if (blob->fd < 0)
        return 0;
    if (lock_file(blob->fd, F_WRLCK, F_OFD_SETLK) < 0 && errno == EAGAIN)
        return -1;
    begin_change(blob);
    int rc = store_io.punch(blob->fd, (off_t)offset, (off_t)bytes), code = errno;
    end_change(blob);
    lock_file(blob->fd, F_RDLCK, F_OFD_SETLK);
    errno = code;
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

int file_link(struct blob *blob)
{
    begin_change(blob);
    int rc = link_file(blob);
    blob->is_linked = rc == 0;
    end_change(blob);
    return rc;
}

size_t file_read(struct blob *blob, char *data, size_t bytes, uint64_t offset)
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
