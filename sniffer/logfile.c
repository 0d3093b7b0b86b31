#include "sniffer/logfile.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "sniffer/opener.h"

struct logfile {
    char *name;
    int fd;
    struct opener *opener; /* NULL if there is nothing to reopen */
    pthread_mutex_t lock;
    atomic_int failure; /* an errno value */
};

/* A crash or a full disk may have left half a line, which must not spoil the next. */
static void end_last_line(struct logfile *log, off_t size)
{
    int fd = size ? open(log->name, O_RDONLY | O_CLOEXEC) : -1;
    char last;

    if (fd < 0)
        return;
    if (pread(fd, &last, 1, size - 1) == 1 && last != '\n')
        logfile_write(log, "\n", 1);
    close(fd);
}

struct logfile *logfile_open(const char *path, bool rotates, struct error *err)
{
    bool is_standard = strcmp(path, "-") == 0;
    int flags = O_WRONLY | O_CREAT | O_CLOEXEC | (rotates ? O_APPEND : O_TRUNC);
    int fd = is_standard ? dup(STDOUT_FILENO) : open(path, flags, LOG_MODE);
    struct stat status;

    if (fd < 0) {
        error_sys(err, errno, "cannot write the log to %s", path);
        return NULL;
    }

    struct logfile *log = xcalloc(1, sizeof *log);
    log->name = xstrdup(is_standard ? "standard output" : path);
    log->fd = fd;
    pthread_mutex_init(&log->lock, NULL);
    if (rotates && !is_standard && fstat(fd, &status) == 0 && S_ISREG(status.st_mode)) {
        end_last_line(log, status.st_size);
        if (!(log->opener = opener_start(path, err))) {
            logfile_close(log, err);
            return NULL;
        }
    }
    return log;
}

void logfile_write(struct logfile *log, const void *data, size_t bytes)
{
    pthread_mutex_lock(&log->lock);
    for (size_t done = 0; done < bytes && !log->failure;) {
        ssize_t count = TEMP_FAILURE_RETRY(write(log->fd, (const char *)data + done, bytes - done));

        if (count < 0)
            log->failure = errno;
        else
            done += (size_t)count;
    }
    pthread_mutex_unlock(&log->lock);
}

bool logfile_has_failed(const struct logfile *log)
{
    return log->failure != 0;
}

int logfile_reopen(struct logfile *log, struct error *err)
{
    int fd = 0;

    /* Under the lock, so that once the new file exists no line goes to the old one. */
    pthread_mutex_lock(&log->lock);
    if (log->opener && (fd = opener_open(log->opener)) >= 0) {
        close(log->fd);
        log->fd = fd;
    }
    if (fd < 0)
        error_sys(err, errno, "cannot reopen %s, so the old log stays in use", log->name);
    pthread_mutex_unlock(&log->lock);
    return fd < 0 ? -1 : 0;
}

int logfile_close(struct logfile *log, struct error *err)
{
    int failure = log->failure;

    if (close(log->fd) < 0 && !failure)
        failure = errno;
    if (failure)
        error_sys(err, failure, "cannot write the log to %s", log->name);
    if (log->opener)
        opener_stop(log->opener);
    pthread_mutex_destroy(&log->lock);
    free(log->name);
    free(log);
    return failure ? -1 : 0;
}
