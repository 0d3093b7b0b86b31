/* Cache directories: their locks, their free space, and the deleting of their files. */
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
#include "store/io.h"
#include "store/private.h"

enum {
    FOLDERS_PER_ROUND = 16,
    FOLDER_NAME_BYTES = sizeof "blobs/XX",
    REST_MS = 1000,   /* after a failed write, before the next is tried */
    QUIET_MS = 60000, /* between messages about one disk */
};

struct doomed {
    struct disk *disk;
    uint64_t id;
    struct blob *blob;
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

void disk_make_folder(const struct disk *disk, uint64_t id)
{
    struct blob_path path = disk_blob_path(id);

    path.text[FOLDER_NAME_BYTES - 1] = '\0';
    store_io.mkdir(disk->fd, "blobs", 0700);
    store_io.mkdir(disk->fd, path.text, 0700);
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

static int open_directory(const char *path, struct error *err)
{
    int fd = store_io.open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY);

    if (fd < 0 && errno == ENOENT) {
        int failure = make_directories(path);

        if (failure)
            return error_sys(err, failure, "cannot create the cache directory %s", path);
        fd = store_io.open(AT_FDCWD, path, O_RDONLY | O_DIRECTORY);
    }
    if (fd < 0)
        return error_sys(err, errno, "cannot open the cache directory %s", path);
    if (flock(fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK) {
        close(fd);
        error_set(err, "the cache directory %s is in use by another lfcd, or is named twice", path);
        err->code = EWOULDBLOCK;
        return -1;
    }
    return fd;
}

int disk_open(struct disk *disk, struct store *store, const char *path, struct error *err)
{
    int fd = open_directory(path, err);
    struct stat status = {0};

    if (fd < 0)
        return -1;
    struct index *index = index_open(path, faccessat(fd, "blobs", F_OK, 0) == 0, err);
    if (!index) {
        close(fd);
        return -1;
    }
    if (!index_is_writable(index))
        message("%s cannot be written: it serves what it has, and takes nothing new for now", path);
    store_io.stat(fd, &status);
    *disk = (struct disk){.store = store,
                          .path = xstrdup(path),
                          .fd = fd,
                          .device = status.st_dev,
                          .index = index,
                          .limit_bytes = INT64_MAX / (2 * MAX_DISKS)};
    list_init(&disk->unsaved_blobs);
    return 0;
}

bool disk_restore_directory(struct disk *disk)
{
    struct stat status;
    struct error err;

    if (store_io.stat(disk->fd, &status) < 0)
        return false;
    if (status.st_nlink) /* if it was only renamed or unmounted, its files are best left alone */
        return access(disk->path, F_OK) == 0;
    int fd = open_directory(disk->path, &err);
    if (fd < 0) {
        disk_report(disk, &err, true);
        return false;
    }
    dup3(fd, disk->fd, O_CLOEXEC);
    close(fd);
    return true;
}

void disk_close(struct disk *disk)
{
    index_close(disk->index);
    close(disk->fd);
    buffer_free(&disk->removals);
    buffer_free(&disk->used_ids);
    free(disk->path);
}

void disk_report(struct disk *disk, const struct error *err, bool needs_rest)
{
    struct store *store = disk->store;
    int64_t now_ms = clock_monotonic_ms();

    pthread_mutex_lock(&store->lock);
    if (err->code == EMFILE || err->code == ENFILE) {
        blob_close_idle(store, 0);
        needs_rest = false;
    }
    store->stats.disk_errors++;
    if (needs_rest)
        disk->resting_until_ms = now_ms + REST_MS;
    bool is_news = now_ms >= disk->quiet_until_ms;
    if (is_news)
        disk->quiet_until_ms = now_ms + QUIET_MS;
    pthread_mutex_unlock(&store->lock);
    if (is_news)
        message("%s", err->text);
}

bool disk_takes_writes(const struct disk *disk)
{
    return !disk->has_unknown_files && !disk->is_index_failing && index_is_writable(disk->index) &&
           clock_monotonic_ms() >= disk->resting_until_ms;
}

static int64_t room_bytes(const struct disk *disk)
{
    return disk->limit_bytes - (int64_t)disk->charged_bytes;
}

/* Those with room take turns, each as often as its size warrants. */
struct disk *disks_choose(struct store *store, uint64_t bytes)
{
    struct disk *next = NULL, *roomiest = NULL;
    double total = 0;

    for (struct disk *disk = store->disks; disk < store->disks + store->disk_count; disk++) {
        if (!disk_takes_writes(disk))
            continue;
        if (!roomiest || room_bytes(disk) > room_bytes(roomiest))
            roomiest = disk;
        if (room_bytes(disk) <= 0 || (uint64_t)room_bytes(disk) < bytes)
            continue;
        total += (double)disk->limit_bytes;
        disk->credit += (double)disk->limit_bytes;
        if (!next || disk->credit > next->credit)
            next = disk;
    }
    if (!next)
        return roomiest;
    next->credit -= total;
    return next;
}

/* What our files occupy, as against what has been charged for them in advance. */
static uint64_t occupied_bytes(const struct disk *disk)
{
    uint64_t bytes = disk->charged_bytes + disk->passing_bytes;

    list_for_each(blob, &disk->store->busy_blobs, struct blob, link)
        if (blob->disk == disk && blob->entry && blob->entry->is_kept && !blob_is_complete(blob))
            bytes -=
                blob->entry->policy.size - MIN(blob->entry->policy.size, blob_present_bytes(blob));
    return bytes;
}

static void measure(struct disk *disk)
{
    struct store *store = disk->store;
    struct statvfs space;
    int64_t sharers = 0;

    pthread_mutex_lock(&store->lock);
    uint64_t occupied = occupied_bytes(disk), reserve = store->tuning.min_free_bytes;
    pthread_mutex_unlock(&store->lock);
    disks_reap(store);
    if (store_io.space(disk->fd, &space) < 0 || !space.f_blocks)
        return;
    if (reserve == STORE_LENGTH_UNKNOWN)
        reserve = MIN((uint64_t)space.f_blocks * space.f_frsize / 100, GiB(1));
    reserve = MIN(reserve, INT64_MAX / 2);
    for (size_t i = 0; i < store->disk_count; i++)
        sharers += store->disks[i].device == disk->device;
    int64_t spare = (int64_t)(space.f_bavail * space.f_frsize) - (int64_t)reserve;

    pthread_mutex_lock(&store->lock);
    disk->reserve_bytes = reserve / MAX(sharers, 1);
    disk->limit_bytes = (int64_t)occupied + spare / MAX(sharers, 1);
    pthread_mutex_unlock(&store->lock);
}

void disks_measure(struct store *store)
{
    for (size_t i = 0; i < store->disk_count; i++)
        measure(&store->disks[i]);
}

static void delete_file(struct disk *disk, uint64_t id)
{
    struct blob_path path = disk_blob_path(id);
    struct error err;

    if (store_io.unlink(disk->fd, path.text, 0) == 0 || errno == ENOENT || errno == EISDIR)
        return;
    error_sys(&err, errno, "cannot delete %s/%s", disk->path, path.text);
    disk_report(disk, &err, false);
    pthread_mutex_lock(&disk->store->lock);
    disk->has_litter = true;
    pthread_mutex_unlock(&disk->store->lock);
}

void disks_reap(struct store *store)
{
    if (!store->has_doomed)
        return;
    pthread_mutex_lock(&store->reaping_lock);
    pthread_mutex_lock(&store->lock);
    struct buffer doomed = store->doomed;
    store->doomed = (struct buffer){0};
    pthread_mutex_unlock(&store->lock);

    buffer_for_each(file, &doomed, struct doomed) {
        if (file->disk)
            delete_file(file->disk, file->id);
        if (file->blob)
            blob_free(file->blob);
    }
    buffer_free(&doomed);

    pthread_mutex_lock(&store->lock);
    store->has_doomed = store->doomed.length > 0;
    pthread_mutex_unlock(&store->lock);
    pthread_mutex_unlock(&store->reaping_lock);
}

static void reap_in_background(struct job *job)
{
    struct store *store = container_of(job, struct store, reaper);

    pthread_mutex_lock(&store->lock);
    store->is_reaper_due = false;
    pthread_mutex_unlock(&store->lock);
    disks_reap(store);
}

void disks_doom(struct store *store, struct disk *disk, uint64_t id, struct blob *blob)
{
    buffer_add(&store->doomed, &(struct doomed){disk, id, blob}, sizeof(struct doomed));
    store->has_doomed = true;
    if (store->is_reaper_due || store->is_closing)
        return;
    store->is_reaper_due = true;
    store->reaper.work = reap_in_background;
    pool_submit(store->helpers, &store->reaper, NULL);
}

void disk_start_sweep(struct disk *disk)
{
    disk->has_litter = false;
    disk->folders_to_sweep = disk->has_unknown_files ? 0 : DISK_FOLDERS;
}

static bool is_orphan(struct disk *disk, const char *folder, const char *file, uint64_t *id)
{
    struct store *store = disk->store;
    char digits[17];

    snprintf(digits, sizeof digits, "%.16s", file);
    *id = strtoull(digits, NULL, 16);
    struct blob_path ours = disk_blob_path(*id);
    if (strncmp(ours.text, folder, FOLDER_NAME_BYTES - 1) != 0 ||
        strcmp(ours.text + FOLDER_NAME_BYTES, file) != 0)
        return false;
    pthread_mutex_lock(&store->lock);
    const struct entry *entry = catalog_entry(store, *id);
    bool is_known = entry && &store->disks[entry->disk] == disk;
    pthread_mutex_unlock(&store->lock);
    return !is_known;
}

void disk_sweep_folder(struct disk *disk, uint8_t number)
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
        if (is_orphan(disk, folder, file->d_name, &id))
            delete_file(disk, id);
    closedir(listing);
}

void disk_sweep_some(struct disk *disk)
{
    for (int i = 0; i < FOLDERS_PER_ROUND && disk->folders_to_sweep; i++)
        disk_sweep_folder(disk, (uint8_t)--disk->folders_to_sweep);
}
