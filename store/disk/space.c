/* What a file system has left, and how far to believe it. */
#include <linux/magic.h>
#include <sys/vfs.h>

#include "store/disk/disk.h"
#include "store/io.h"

#define ZFS_MAGIC 0x2fc12fc1U
#define BCACHEFS_MAGIC 0xca451a4eU

/* Inodes are kept free for the index's logs, lfcd's other files and those that only pass through.
 */
enum { MIN_RESERVE_FILES = 16, MAX_RESERVE_FILES = 4096 };

struct traits space_traits(int fd)
{
    struct statfs system = {0};

    fstatfs(fd, &system);
    switch ((uint32_t)system.f_type) {
    case TMPFS_MAGIC:
    case RAMFS_MAGIC:
        return (struct traits){.is_in_memory = true};
    case XFS_SUPER_MAGIC:
        return (struct traits){.preallocates = true, .release_ms = 1000};
    case BTRFS_SUPER_MAGIC: /* these free space when they commit, btrfs every 30 seconds */
    case ZFS_MAGIC:
    case BCACHEFS_MAGIC:
        return (struct traits){.release_ms = 60000};
    case FUSE_SUPER_MAGIC: /* even fstat() waits for another program */
        return (struct traits){.hides_warmth = true};
    default:
        return (struct traits){0};
    }
}

bool space_measure(int fd, uint64_t min_free_bytes, struct space *space)
{
    struct statvfs system;

    if (store_io.space(fd, &system) < 0 || !system.f_blocks)
        return false;
    if (min_free_bytes == STORE_LENGTH_UNKNOWN)
        min_free_bytes = MIN((uint64_t)system.f_blocks * system.f_frsize / 100, GiB(1));
    space->reserve_bytes = MIN(min_free_bytes, DISK_UNLIMITED);
    space->spare_bytes = (int64_t)MIN(system.f_bavail * system.f_frsize, DISK_UNLIMITED) -
                         (int64_t)space->reserve_bytes;
    space->spare_files = DISK_UNLIMITED;
    if (system.f_files)
        space->spare_files =
            (int64_t)MIN(system.f_favail, DISK_UNLIMITED) -
            (int64_t)MIN(MAX(system.f_files / 100, MIN_RESERVE_FILES), MAX_RESERVE_FILES);
    return true;
}
