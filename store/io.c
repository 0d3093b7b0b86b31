#include "store/io.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

static int open_file(int directory, const char *path, int flags)
{
    return openat(directory, path, flags | O_CLOEXEC, 0600);
}

/* By way of /proc, since AT_EMPTY_PATH takes a privilege. */
static int link_file(int fd, int directory, const char *path)
{
    char self[32];

    snprintf(self, sizeof self, "/proc/self/fd/%d", fd);
    return linkat(AT_FDCWD, self, directory, path, AT_SYMLINK_FOLLOW);
}

static int punch_hole(int fd, off_t offset, off_t bytes)
{
    return fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, bytes);
}

struct store_io store_io = {
    .open = open_file,
    .read = preadv2,
    .write = pwritev,
    .stat = fstat,
    .link = link_file,
    .unlink = unlinkat,
    .mkdir = mkdirat,
    .space = fstatvfs,
    .punch = punch_hole,
};
