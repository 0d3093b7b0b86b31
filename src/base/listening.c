/* The exported text is a run of " NAME=FD,FD,", where NAME is a hash in hex. Every release must go
 * on reading it, and naming its sockets as the one before did. */
#include "base/listening.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

#include "base/alloc.h"
#include "base/list.h"

struct group {
    struct list link;
    uint64_t name;
    int *fds;
    size_t count, capacity;
};

static struct list inherited = {&inherited, &inherited}, kept = {&kept, &kept};
static pthread_mutex_t kept_lock = PTHREAD_MUTEX_INITIALIZER;

static uint64_t hash_name(const char *name)
{
    return XXH3_64bits(name, strlen(name));
}

static struct group *add_group(struct list *groups, uint64_t name)
{
    struct group *group = xcalloc(1, sizeof *group);

    group->name = name;
    list_push_back(groups, &group->link);
    return group;
}

static void add_fd(struct group *group, int fd)
{
    group->fds = xgrow(group->fds, &group->capacity, group->count + 1, sizeof *group->fds);
    group->fds[group->count++] = fd;
}

static void close_group(struct group *group)
{
    for (size_t i = 0; i < group->count; i++)
        close(group->fds[i]);
    list_remove(&group->link);
    free(group->fds);
    free(group);
}

static void close_all(struct list *groups)
{
    list_for_each(group, groups, struct group, link)
        close_group(group);
}

size_t listening_inherit(const char *name, int **fds)
{
    list_for_each(group, &inherited, struct group, link) {
        size_t count = group->count;

        if (group->name != hash_name(name) || !count)
            continue;
        *fds = group->fds;
        list_remove(&group->link);
        free(group);
        return count;
    }
    return 0;
}

int listening_inherit_one(const char *name)
{
    int *fds = NULL;
    int fd = listening_inherit(name, &fds) ? fds[0] : -1;

    free(fds);
    return fd;
}

int listening_keep(const char *name, const int fds[], size_t count, struct error *err)
{
    int rc = 0;

    pthread_mutex_lock(&kept_lock);
    struct group *group = add_group(&kept, hash_name(name));
    for (size_t i = 0; rc == 0 && i < count; i++) {
        int copy = fcntl(fds[i], F_DUPFD_CLOEXEC, STDERR_FILENO + 1);

        if (copy < 0)
            rc = error_sys(err, errno, "cannot keep a listening socket");
        else
            add_fd(group, copy);
    }
    pthread_mutex_unlock(&kept_lock);
    return rc;
}

void listening_forget(const char *name)
{
    pthread_mutex_lock(&kept_lock);
    list_for_each(group, &kept, struct group, link)
        if (group->name == hash_name(name))
            close_group(group);
    pthread_mutex_unlock(&kept_lock);
}

static bool listen_on(int fd, const struct address *address)
{
    if (address->any.sa_family == AF_INET6)
        setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &(int){0}, sizeof(int));
    return setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0 &&
           bind(fd, &address->any, address_length(address)) == 0 && listen(fd, SOMAXCONN) == 0;
}

int listening_fail(const struct address *address, int code, struct error *err)
{
    error_sys(err, code, "cannot listen on %s", address_format(address).text);
    switch (code) {
    case EADDRINUSE:
        return error_advise(
            err, "stop the program that \"ss -ltnp\" shows there, or choose another port");
    case EADDRNOTAVAIL:
        return error_advise(err, "use one of this host's addresses, or * for all");
    case EACCES:
        return error_advise(err, "start lfcd as root, or choose a port from 1024 up");
    default:
        return -1;
    }
}

int listening_open(const char *purpose, struct address *address, struct error *err)
{
    char *name = xasprintf("%s %s", purpose, address_format(address).text);
    socklen_t length = address_length(address);
    int fd = listening_inherit_one(name), rc;
    bool is_new = fd < 0;

    if (is_new)
        fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0 || (is_new && !listen_on(fd, address)) ||
        getsockname(fd, &address->any, &length) < 0)
        rc = listening_fail(address, errno, err);
    else
        rc = listening_keep(name, &fd, 1, err);
    free(name);
    if (rc < 0 && fd >= 0)
        close(fd);
    return rc < 0 ? -1 : fd;
}

void listening_export(posix_spawn_file_actions_t *actions, struct buffer *text)
{
    pthread_mutex_lock(&kept_lock);
    list_for_each(group, &kept, struct group, link) {
        buffer_printf(text, " %" PRIx64 "=", group->name);
        for (size_t i = 0; i < group->count; i++) {
            /* Onto itself, which clears close-on-exec in the new process alone. */
            posix_spawn_file_actions_adddup2(actions, group->fds[i], group->fds[i]);
            buffer_printf(text, "%d,", group->fds[i]);
        }
    }
    pthread_mutex_unlock(&kept_lock);
}

void listening_import(const char *text)
{
    char *end;

    for (uint64_t name; name = strtoull(text, &end, 16), *end == '=';) {
        struct group *group = add_group(&inherited, name);

        text = end + 1;
        for (int fd; fd = (int)strtol(text, &end, 10), *end == ','; text = end + 1)
            if (fcntl(fd, F_SETFD, FD_CLOEXEC) == 0)
                add_fd(group, fd);
    }
}

void listening_close_inherited(void)
{
    close_all(&inherited);
}

void listening_close_kept(void)
{
    close_all(&kept);
}
