#include "admin/unix_socket.h"

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"

int unix_address_open(struct unix_address *address, const char *path)
{
    const size_t room = sizeof address->un.sun_path;
    const char *slash = strrchr(path, '/');

    *address = (struct unix_address){.un.sun_family = AF_UNIX, .directory = -1};

    int length = snprintf(address->un.sun_path, room, "%s", path);
    if ((size_t)length >= room && slash) {
        char *parent = xstrndup(path, (size_t)(slash - path) + 1);

        address->directory = open(parent, O_PATH | O_DIRECTORY | O_CLOEXEC);
        free(parent);
        if (address->directory < 0)
            return -1;
        length =
            snprintf(address->un.sun_path, room, "/proc/self/fd/%d%s", address->directory, slash);
    }
    if ((size_t)length < room)
        return 0;
    errno = ENAMETOOLONG;
    return -1;
}

void unix_address_close(const struct unix_address *address)
{
    if (address->directory >= 0)
        close(address->directory);
}

static int attach(int fd, const char *path, bool binds)
{
    struct unix_address address;
    int rc = unix_address_open(&address, path);

    if (rc == 0)
        rc = (binds ? bind : connect)(fd, (struct sockaddr *)&address.un, sizeof address.un);
    unix_address_close(&address);
    return rc;
}

int unix_socket_connect(const char *path, struct error *err)
{
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    if (fd >= 0 && attach(fd, path, false) == 0)
        return fd;
    error_sys(err, errno, "cannot connect to %s", path);
    if (fd >= 0)
        close(fd);
    return -1;
}

static void remove_if_abandoned(const char *path)
{
    struct stat status;
    struct error err;

    if (lstat(path, &status) < 0 || !S_ISSOCK(status.st_mode))
        return;

    int fd = unix_socket_connect(path, &err);
    if (fd >= 0)
        close(fd);
    else if (err.code == ECONNREFUSED)
        unlink(path);
}

/* Makes sure of the file first, since whoever may write to the directory could have swapped it. */
static int give_to(const char *path, const struct account *owner)
{
    struct stat status;
    int rc = -1, fd = open(path, O_PATH | O_NOFOLLOW | O_CLOEXEC);

    if (fd < 0)
        return -1;
    if (fstat(fd, &status) == 0 && S_ISSOCK(status.st_mode) && status.st_nlink == 1)
        rc = fchownat(fd, "", owner->uid, owner->gid, AT_EMPTY_PATH);
    else
        errno = ENOTSOCK;
    close(fd);
    return rc;
}

int unix_socket_listen(const char *path, const struct account *owner, struct error *err)
{
    remove_if_abandoned(path);

    /* The file gets its mode from the umask. Changing it afterwards, by name, could be led astray
     * by whoever else may write to the directory. */
    mode_t mask = umask(S_IXUSR | S_IXGRP | S_IRWXO);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    bool listens = fd >= 0 && attach(fd, path, true) == 0 && listen(fd, SOMAXCONN) == 0;

    umask(mask);
    if (listens && (owner->uid == geteuid() || give_to(path, owner) == 0))
        return fd;
    error_sys(err, errno, "cannot listen on %s", path);
    if (fd >= 0)
        close(fd);
    return -1;
}
