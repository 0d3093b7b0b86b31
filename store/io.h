/* The system calls by which the store reaches its files, replaceable so that tests can fail them.
 */
#pragma once

#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>

struct store_io {
    int (*open)(int directory, const char *path, int flags);
    ssize_t (*read)(int fd, const struct iovec *parts, int count, off_t offset, int flags);
    ssize_t (*write)(int fd, const struct iovec *parts, int count, off_t offset);
    int (*stat)(int fd, struct stat *status);
    int (*link)(int fd, int directory, const char *path); /* names an O_TMPFILE */
    int (*unlink)(int directory, const char *path, int flags);
    int (*mkdir)(int directory, const char *path, mode_t mode);
    int (*space)(int fd, struct statvfs *space);
    const char *sqlite_vfs; /* NULL for SQLite's default */
    int (*punch)(int fd, off_t offset, off_t bytes);
};

/* May be changed only while no store is open. */
extern struct store_io store_io;
