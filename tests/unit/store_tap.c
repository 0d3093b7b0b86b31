#include "tests/unit/store_tap.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sqlite3.h>
#include <stdio.h>
#include <unistd.h>

#include "base/alloc.h"
#include "store/io.h"

enum { PAGE_BYTES = 4096, MAX_FILES = 256, MAX_DESCRIPTORS = 1024 };

enum change_kind { NAMED, WRITTEN, CUT, SYNCED, DELETED };

struct change {
    enum change_kind kind;
    size_t file;
    uint64_t offset;
    size_t bytes;
    char *data;
};

static struct {
    pthread_mutex_t lock, write_gate;
    long skip, count;
    int code;
    bool has_failed, is_recording;

    const char *directory;
    struct {
        char *path; /* NULL while it has no name */
        bool is_deleted;
    } files[MAX_FILES];
    size_t file_count, file_of_fd[MAX_DESCRIPTORS];
    struct change *changes;
    size_t change_count, capacity;

    struct store_io io;
    sqlite3_vfs *vfs;
} tap = {.lock = PTHREAD_MUTEX_INITIALIZER, .write_gate = PTHREAD_MUTEX_INITIALIZER};

void tap_fail(long skip, long count, int code)
{
    pthread_mutex_lock(&tap.lock);
    tap.skip = skip;
    tap.count = count;
    tap.code = code;
    tap.has_failed = false;
    pthread_mutex_unlock(&tap.lock);
}

bool tap_heal(void)
{
    pthread_mutex_lock(&tap.lock);
    bool has_failed = tap.has_failed;
    tap.count = 0;
    pthread_mutex_unlock(&tap.lock);
    return has_failed;
}

void tap_hold_writes(bool is_held)
{
    if (is_held)
        pthread_mutex_lock(&tap.write_gate);
    else
        pthread_mutex_unlock(&tap.write_gate);
}

static bool fails(void)
{
    pthread_mutex_lock(&tap.lock);
    bool is_due = tap.skip-- <= 0 && tap.count-- > 0;
    tap.has_failed |= is_due;
    errno = tap.code;
    pthread_mutex_unlock(&tap.lock);
    return is_due;
}

static void note(enum change_kind kind, size_t file, uint64_t offset, const void *data,
                 size_t bytes)
{
    pthread_mutex_lock(&tap.lock);
    if (tap.is_recording) {
        tap.changes = xgrow(tap.changes, &tap.capacity, tap.change_count + 1, sizeof *tap.changes);
        tap.changes[tap.change_count++] =
            (struct change){kind, file, offset, bytes, bytes ? xmemdup(data, bytes) : NULL};
        tap.files[file].is_deleted |= kind == DELETED;
    }
    pthread_mutex_unlock(&tap.lock);
}

static char *whole_path(const char *path)
{
    return *path == '/' ? xstrdup(path) : xasprintf("%s/%s", tap.directory, path);
}

/* The number of the file with this path, or of a new one. */
static size_t file_at(const char *path)
{
    size_t file = 0;

    pthread_mutex_lock(&tap.lock);
    char *whole = path && tap.is_recording ? whole_path(path) : NULL;
    while (file < tap.file_count &&
           (!whole || !tap.files[file].path || tap.files[file].is_deleted ||
            strcmp(tap.files[file].path, whole) != 0))
        file++;
    bool is_new = tap.is_recording && file == tap.file_count;
    if (is_new && ++tap.file_count == MAX_FILES)
        abort();
    if (is_new)
        tap.files[file].path = whole;
    else
        free(whole);
    pthread_mutex_unlock(&tap.lock);
    if (is_new && path)
        note(NAMED, file, 0, NULL, 0);
    return file;
}

/* Failing to open what is not there would only slow the tests down. */
static int open_file(int directory, const char *path, int flags)
{
    if ((flags & O_CREAT || faccessat(directory, path, F_OK, 0) == 0) && fails())
        return -1;
    int fd = tap.io.open(directory, path, flags);
    if (fd >= 0 && fd < MAX_DESCRIPTORS && flags & O_RDWR)
        __atomic_store_n(&tap.file_of_fd[fd], file_at(flags & O_DIRECTORY ? NULL : path),
                         __ATOMIC_RELAXED);
    return fd;
}

static ssize_t read_file(int fd, const struct iovec *parts, int count, off_t offset, int flags)
{
    return fails() ? -1 : tap.io.read(fd, parts, count, offset, flags);
}

/* Always a short write, if there is more than one part. */
static ssize_t write_file(int fd, const struct iovec *parts, UNUSED int count, off_t offset)
{
    pthread_mutex_lock(&tap.write_gate);
    pthread_mutex_unlock(&tap.write_gate);

    ssize_t written = fails() ? -1 : tap.io.write(fd, parts, 1, offset);
    if (written > 0)
        note(WRITTEN, tap.file_of_fd[fd], offset, parts->iov_base, written);
    return written;
}

static int stat_file(int fd, struct stat *status)
{
    return fails() ? -1 : tap.io.stat(fd, status);
}

static int link_file(int fd, int directory, const char *path)
{
    if (fails() || tap.io.link(fd, directory, path) < 0)
        return -1;
    pthread_mutex_lock(&tap.lock);
    if (tap.is_recording)
        tap.files[tap.file_of_fd[fd]].path = whole_path(path);
    pthread_mutex_unlock(&tap.lock);
    note(NAMED, tap.file_of_fd[fd], 0, NULL, 0);
    return 0;
}

static int unlink_file(int directory, const char *path, int flags)
{
    if (fails() || tap.io.unlink(directory, path, flags) < 0)
        return -1;
    note(DELETED, file_at(path), 0, NULL, 0);
    return 0;
}

static int make_directory(int directory, const char *path, mode_t mode)
{
    return fails() ? -1 : tap.io.mkdir(directory, path, mode);
}

static int measure(int fd, struct statvfs *space)
{
    return fails() ? -1 : tap.io.space(fd, space);
}

/* Follows SQLite's own file structure, whose methods it replaces. */
struct tapped {
    sqlite3_io_methods methods;
    const sqlite3_io_methods *real;
    size_t file;
};

static struct tapped *tapped_of(sqlite3_file *file)
{
    return (void *)((char *)file + tap.vfs->szOsFile);
}

static int read_index(sqlite3_file *file, void *data, int bytes, sqlite3_int64 offset)
{
    return fails() ? SQLITE_IOERR_READ : tapped_of(file)->real->xRead(file, data, bytes, offset);
}

static int write_index(sqlite3_file *file, const void *data, int bytes, sqlite3_int64 offset)
{
    if (fails())
        return errno == ENOSPC ? SQLITE_FULL : SQLITE_IOERR_WRITE;
    note(WRITTEN, tapped_of(file)->file, offset, data, bytes);
    return tapped_of(file)->real->xWrite(file, data, bytes, offset);
}

static int cut_index(sqlite3_file *file, sqlite3_int64 length)
{
    if (fails())
        return SQLITE_IOERR_TRUNCATE;
    note(CUT, tapped_of(file)->file, length, NULL, 0);
    return tapped_of(file)->real->xTruncate(file, length);
}

static int sync_index(sqlite3_file *file, UNUSED int flags)
{
    if (fails())
        return SQLITE_IOERR_FSYNC;
    note(SYNCED, tapped_of(file)->file, 0, NULL, 0);
    return SQLITE_OK;
}

static int open_index(UNUSED sqlite3_vfs *vfs, const char *path, sqlite3_file *file, int flags,
                      int *granted)
{
    struct tapped *tapped = tapped_of(file);

    file->pMethods = NULL;
    int result = fails() ? SQLITE_CANTOPEN : tap.vfs->xOpen(tap.vfs, path, file, flags, granted);
    if (result != SQLITE_OK)
        return result;
    *tapped = (struct tapped){*file->pMethods, file->pMethods, file_at(path)};
    tapped->methods.xRead = read_index;
    tapped->methods.xWrite = write_index;
    tapped->methods.xTruncate = cut_index;
    tapped->methods.xSync = sync_index;
    file->pMethods = &tapped->methods;
    return SQLITE_OK;
}

static int delete_index(UNUSED sqlite3_vfs *vfs, const char *path, UNUSED int sync)
{
    if (fails())
        return SQLITE_IOERR_DELETE;
    note(DELETED, file_at(path), 0, NULL, 0);
    return tap.vfs->xDelete(tap.vfs, path, false);
}

void tap_install(void)
{
    static sqlite3_vfs vfs;

    tap.vfs = sqlite3_vfs_find(NULL);
    vfs = *tap.vfs;
    vfs.zName = "tap";
    vfs.szOsFile += (int)sizeof(struct tapped);
    vfs.xOpen = open_index;
    vfs.xDelete = delete_index;
    sqlite3_vfs_register(&vfs, false);
    tap.io = store_io;
    store_io = (struct store_io){open_file,   read_file,      write_file, stat_file, link_file,
                                 unlink_file, make_directory, measure,    vfs.zName, tap.io.punch};
}

void tap_record(const char *directory)
{
    tap.directory = directory;
    tap.is_recording = true;
}

size_t tap_changes(void)
{
    pthread_mutex_lock(&tap.lock);
    size_t count = tap.change_count;
    pthread_mutex_unlock(&tap.lock);
    return count;
}

void tap_stop(void)
{
    tap.is_recording = false;
}

void tap_forget(void)
{
    while (tap.change_count)
        free(tap.changes[--tap.change_count].data);
    while (tap.file_count)
        free(tap.files[--tap.file_count].path);
    memset(tap.files, 0, sizeof tap.files);
}

static int create_with_folders(char *path)
{
    for (char *slash = path; (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        mkdir(path, 0700);
        *slash = '/';
    }
    return open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
}

/* One chance in `odds`, or none if that is 0. */
struct loss {
    struct random *random;
    uint64_t odds;
};

static bool is_lost(struct loss loss)
{
    return loss.odds && random_below(loss.random, loss.odds) == 0;
}

static void apply(int fd, const struct change *change, struct loss loss)
{
    if (change->kind == CUT && !is_lost(loss))
        assert_int_equal(ftruncate(fd, (off_t)change->offset), 0);
    for (size_t done = 0, bytes; done < change->bytes; done += bytes) {
        bytes = MIN(change->bytes - done, PAGE_BYTES - (change->offset + done) % PAGE_BYTES);
        if (!is_lost(loss))
            assert_int_equal(pwrite(fd, change->data + done, bytes, (off_t)(change->offset + done)),
                             bytes);
    }
}

static void rebuild_file(size_t file, size_t changes, struct loss loss)
{
    const struct loss no_loss = {0};
    size_t latest[DELETED + 1] = {0}; /* of each kind, counted from 1 */

    for (size_t i = 0; i < changes; i++)
        if (tap.changes[i].file == file)
            latest[tap.changes[i].kind] = i + 1;
    /* SQLite syncs the directory when it first syncs a log, and never needs a deleted one again. */
    bool is_blob = latest[NAMED] && strstr(tap.files[file].path, ".blob");
    if (!latest[NAMED] || (!latest[SYNCED] && is_lost(loss)) ||
        (latest[DELETED] && !(is_blob && is_lost(loss))))
        return;
    int fd = create_with_folders(tap.files[file].path);
    assert_true(fd >= 0);
    for (size_t i = 0; i < changes; i++)
        if (tap.changes[i].file == file)
            apply(fd, &tap.changes[i], i < latest[SYNCED] ? no_loss : loss);
    close(fd);
}

void tap_rebuild(size_t changes, struct random *power_cut)
{
    static const uint64_t odds[] = {0, 1, 2, 50};

    for (size_t file = 0; file < tap.file_count; file++)
        rebuild_file(
            file, changes,
            (struct loss){power_cut,
                          power_cut ? odds[random_below(power_cut, ARRAY_LENGTH(odds))] : 0});
}
