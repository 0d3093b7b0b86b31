#include "base/state.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/buffer.h"

/* Both buffers are runs of texts, each with its NUL. The lock is never held for a disk's work. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct buffer directories, names;

static const char *next_text(const struct buffer *texts, const char *text)
{
    text = text ? text + strlen(text) + 1 : texts->data;
    return text && text < texts->data + texts->length ? text : NULL;
}

static struct buffer snapshot(const struct buffer *texts)
{
    struct buffer copy = {0};

    pthread_mutex_lock(&lock);
    buffer_add(&copy, buffer_text(texts), texts->length);
    pthread_mutex_unlock(&lock);
    return copy;
}

static bool is_later(struct timespec a, struct timespec b)
{
    return a.tv_sec != b.tv_sec ? a.tv_sec > b.tv_sec : a.tv_nsec > b.tv_nsec;
}

static bool write_copy(int source, const struct stat *status, const char *path)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
    ssize_t sent = -1;

    if (fd < 0)
        return false;
    while ((sent = sendfile(fd, source, NULL, MiB(64))) > 0)
        continue;
    bool is_whole = sent == 0 &&
                    futimens(fd, (struct timespec[]){status->st_atim, status->st_mtim}) == 0 &&
                    fsync(fd) == 0;
    close(fd);
    return is_whole;
}

/* A copy has the time of its original. One that fails is made again next time. */
static void copy_if_later(const char *name, const char *from, const char *to)
{
    char *path = xasprintf("%s/%s", from, name), *target = xasprintf("%s/%s", to, name);
    char *draft = xasprintf("%s.copy", target);
    int source = open(path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
    struct stat status, old;

    if (source >= 0 && fstat(source, &status) == 0 && S_ISREG(status.st_mode) &&
        (stat(target, &old) < 0 || is_later(status.st_mtim, old.st_mtim)) &&
        (!write_copy(source, &status, draft) || rename(draft, target) < 0))
        unlink(draft);
    if (source >= 0)
        close(source);
    free(path);
    free(target);
    free(draft);
}

static void copy_all(const char *from, const char *to)
{
    struct buffer known = snapshot(&names);

    for (const char *name = NULL; (name = next_text(&known, name));)
        copy_if_later(name, from, to);
    buffer_free(&known);
}

void state_set_directories(const char *const paths[], size_t count)
{
    struct buffer old = snapshot(&directories);

    if (old.length && strcmp(old.data, paths[0]) != 0)
        copy_all(old.data, paths[0]);
    buffer_free(&old);
    pthread_mutex_lock(&lock);
    buffer_truncate(&directories, 0);
    for (size_t i = 0; i < count; i++)
        buffer_add(&directories, paths[i], strlen(paths[i]) + 1);
    pthread_mutex_unlock(&lock);
}

bool state_is_kept_in(const char *directory)
{
    pthread_mutex_lock(&lock);
    bool is_home = strcmp(buffer_text(&directories), directory) == 0;
    pthread_mutex_unlock(&lock);
    return is_home;
}

/* Returns whether it is new. */
static bool add_name(const char *name)
{
    const char *known = NULL;

    pthread_mutex_lock(&lock);
    while ((known = next_text(&names, known)) && strcmp(known, name) != 0)
        continue;
    if (!known)
        buffer_add(&names, name, strlen(name) + 1);
    pthread_mutex_unlock(&lock);
    return !known;
}

char *state_path(const char *name)
{
    struct buffer all = snapshot(&directories);
    char *path = xasprintf("%s/%s", buffer_text(&all), name);

    if (add_name(name))
        for (const char *other = all.data; (other = next_text(&all, other));)
            copy_if_later(name, other, all.data);
    buffer_free(&all);
    return path;
}

void state_copy(void)
{
    struct buffer all = snapshot(&directories);

    for (const char *other = all.data; (other = next_text(&all, other));)
        copy_all(all.data, other);
    buffer_free(&all);
}

void state_free(void)
{
    buffer_free(&directories);
    buffer_free(&names);
}
