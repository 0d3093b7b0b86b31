/* A cache directory and the names of its files. */
#include <dirent.h>
#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/message.h"
#include "store/checksum.h"
#include "store/disk/disk.h"
#include "store/io.h"

enum {
    FOLDER_NAME_BYTES = sizeof "blobs/XX",
    REST_MS = 1000,   /* after a failed write, before the next is tried */
    QUIET_MS = 60000, /* between messages about one disk */
};

/* The check digits tell our own files from any others, and spread them over the folders. */
struct blob_path disk_blob_path(uint64_t id)
{
    uint64_t little = htole64(id);
    uint32_t check = (uint32_t)XXH3_64bits(&little, sizeof little);
    struct blob_path path;

    snprintf(path.text, sizeof path.text, "blobs/%02x/%016" PRIx64 "%08x.blob",
             check % DISK_FOLDERS, id, check);
    return path;
}

static struct blob_path folder_of(uint64_t id)
{
    struct blob_path path = disk_blob_path(id);

    path.text[FOLDER_NAME_BYTES - 1] = '\0';
    return path;
}

void disk_make_folder(const struct disk *disk, uint64_t id)
{
    store_io.mkdir(disk->fd, "blobs", 0700);
    store_io.mkdir(disk->fd, folder_of(id).text, 0700);
}

/* Returns why the first one that is missing could not be made, or 0. */
static int make_directories(const char *path)
{
    char *partial = xasprintf("%s/", path);
    int failure = 0;

    for (char *slash = partial; !failure && (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        if (store_io.mkdir(AT_FDCWD, partial, slash[1] ? 0755 : 0700) < 0 && errno != EEXIST)
            failure = errno;
        *slash = '/';
    }
    free(partial);
    return failure;
}

static int lock_directory(int fd, const char *path, struct error *err)
{
    if (flock(fd, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK)
        return 0;
    error_set(err,
              "the cache directory %s is in use by another lfcd, or is named twice; stop that "
              "lfcd, or name another directory",
              path);
    err->code = EWOULDBLOCK;
    return -1;
}

/* Other threads may be using the descriptor's number, so it is never free. */
static void replace_fd(struct disk *disk, int fd)
{
    if (disk->fd < 0) {
        disk->fd = fd;
    } else if (fd >= 0) {
        dup3(fd, disk->fd, O_CLOEXEC);
        close(fd);
    }
}

static int open_directory(struct disk *disk, bool makes_parents, struct error *err)
{
    const char *path = disk->path;
    int fd = store_io.open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY);
    struct stat status = {0};

    if (fd < 0 && errno == ENOENT) {
        int failure = makes_parents                              ? make_directories(path)
                      : store_io.mkdir(AT_FDCWD, path, 0700) < 0 ? errno
                                                                 : 0;

        if (failure)
            return error_sys(err, failure, "cannot create the cache directory %s", path);
        fd = store_io.open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY);
    }
    if (fd < 0)
        return error_sys(err, errno, "cannot open the cache directory %s", path);
    if (lock_directory(fd, path, err) < 0) {
        close(fd);
        return -1;
    }
    struct traits traits = space_traits(fd);
    store_io.stat(fd, &status);
    disk->device = status.st_dev;
    disk->is_in_memory = traits.is_in_memory;
    disk->hides_warmth = traits.hides_warmth;
    disk->preallocates = traits.preallocates;
    disk->release_ms = traits.release_ms;
    replace_fd(disk, fd);
    return 0;
}

int disk_open(struct disk *disk, bool makes_parents, struct error *err)
{
    if (open_directory(disk, makes_parents, err) < 0)
        return -1;
    if (index_open(disk->index, faccessat(disk->fd, "blobs", F_OK, 0) == 0, err) < 0) {
        disk_close(disk);
        return -1;
    }
    if (!index_is_writable(disk->index))
        message("%s cannot be written: it serves what it has, and takes nothing new for now; check "
                "that it is mounted read-write and belongs to lfcd's user",
                disk->path);
    disk->has_unknown_files = disk->is_index_failing = false;
    return 0;
}

void disk_close(struct disk *disk)
{
    index_close(disk->index);
    disk_unlock(disk);
    replace_fd(disk, open("/dev/null", O_RDONLY | O_CLOEXEC));
}

int disk_lock(struct disk *disk, struct error *err)
{
    return lock_directory(disk->fd, disk->path, err);
}

void disk_unlock(struct disk *disk)
{
    flock(disk->fd, LOCK_UN);
}

enum disk_presence disk_presence(const struct disk *disk)
{
    struct stat held, named;

    if (store_io.stat(disk->fd, &held) < 0)
        return DISK_DISPLACED;
    if (!held.st_nlink)
        return DISK_DELETED;
    bool is_same =
        stat(disk->path, &named) == 0 && named.st_dev == held.st_dev && named.st_ino == held.st_ino;
    return is_same ? DISK_IN_PLACE : DISK_DISPLACED;
}

int disk_make_again(struct disk *disk, struct error *err)
{
    return open_directory(disk, true, err);
}

void disk_report(struct disk *disk, const struct error *err, bool needs_rest)
{
    int64_t now_ms = clock_monotonic_ms(), quiet_until_ms = disk->quiet_until_ms;

    disk->errors++;
    if (err->code == EMFILE || err->code == ENFILE)
        disk->lacks_descriptors = true;
    else if (needs_rest)
        disk->resting_until_ms = now_ms + REST_MS;
    if (now_ms >= quiet_until_ms &&
        atomic_compare_exchange_strong(&disk->quiet_until_ms, &quiet_until_ms, now_ms + QUIET_MS))
        message("%s", err->text);
}

bool disk_is_open(const struct disk *disk)
{
    enum disk_state state = disk->state;

    return state != DISK_MISSING && state != DISK_RETIRED;
}

bool disk_is_readable(const struct disk *disk)
{
    return disk_is_open(disk) && !disk->reads.is_stalled;
}

bool disk_takes_writes(const struct disk *disk)
{
    return disk && disk_is_readable(disk) && disk->state != DISK_HANDED_OVER && !disk->is_leaving &&
           !disk->writes.is_stalled && !disk->has_unknown_files && !disk->is_index_failing &&
           index_is_writable(disk->index) && clock_monotonic_ms() >= disk->resting_until_ms;
}

void disk_delete_file(struct disk *disk, uint64_t id)
{
    struct blob_path path = disk_blob_path(id);
    struct error err;

    if (store_io.unlink(disk->fd, path.text, 0) < 0 && errno != ENOENT && errno != EISDIR) {
        error_sys(&err, errno, "cannot delete %s/%s", disk->path, path.text);
        disk_report(disk, &err, false);
        disk->has_orphans = true;
    } else if (disk->lacks_inodes) { /* an empty folder has one too */
        store_io.unlink(disk->fd, folder_of(id).text, AT_REMOVEDIR);
    }
}

static bool is_ours(const char *folder, const char *file, uint64_t *id)
{
    char digits[17];

    snprintf(digits, sizeof digits, "%.16s", file);
    *id = strtoull(digits, NULL, 16);
    struct blob_path ours = disk_blob_path(*id);
    return strncmp(ours.text, folder, FOLDER_NAME_BYTES - 1) == 0 &&
           strcmp(ours.text + FOLDER_NAME_BYTES, file) == 0;
}

void disk_list_folder(const struct disk *disk, uint8_t number, struct buffer *ids)
{
    char folder[FOLDER_NAME_BYTES];
    uint64_t id;

    snprintf(folder, sizeof folder, "blobs/%02x", number);
    int fd = store_io.open(disk->fd, folder, O_RDONLY | O_DIRECTORY);
    if (fd < 0)
        return;
    DIR *listing = fdopendir(fd);
    if (!listing) {
        close(fd);
        return;
    }
    /* cppcheck-suppress readdirCalled ; no other thread has this stream */
    for (const struct dirent *file; (file = readdir(listing));)
        if (is_ours(folder, file->d_name, &id))
            buffer_add(ids, &id, sizeof id);
    closedir(listing);
}
