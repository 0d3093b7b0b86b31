#include "proxy/access_log.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <syslog.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/message.h"
#include "base/thread.h"
#include "config/places.h"
#include "log/access.h"

enum { MAX_WAITING_BYTES = 8 << 20, MIN_QUEUE_BYTES = 1 << 20, GATHER_MS = 20 };

/* In a queue, this precedes each line. */
struct line_head {
    int64_t added_ns;
    size_t bytes;
};

/* One worker's lines. */
struct queue {
    pthread_mutex_t lock; /* guards `waiting` */
    struct buffer waiting;
    struct buffer taken; /* this and the next are under the log's `file_lock` */
    size_t merged_bytes;
    char padding[CACHE_LINE_BYTES];
};

struct access_log {
    pthread_t thread;
    bool is_started;
    struct queue *queues;
    size_t queue_count, max_queue_bytes;

    pthread_mutex_t lock; /* guards the next three */
    pthread_cond_t changed;
    bool has_news, is_stopping;

    pthread_mutex_t file_lock; /* guards the rest; taken before a queue's lock */
    int fd;
    struct buffer batch;
    bool is_syslog, is_failing, ends_in_mid_line;
};

struct access_log *access_log_create(size_t worker_count)
{
    struct access_log *log = xcalloc(1, sizeof *log);

    log->queues = xcalloc(worker_count, sizeof *log->queues);
    log->queue_count = worker_count;
    log->max_queue_bytes = MAX(MAX_WAITING_BYTES / worker_count, MIN_QUEUE_BYTES);
    for (size_t i = 0; i < worker_count; i++)
        pthread_mutex_init(&log->queues[i].lock, NULL);
    pthread_mutex_init(&log->lock, NULL);
    pthread_mutex_init(&log->file_lock, NULL);
    pthread_cond_init(&log->changed, NULL);
    log->fd = -1;
    return log;
}

static bool write_text(struct access_log *log, const char *text, size_t bytes)
{
    while (bytes) {
        ssize_t written = write(log->fd, text, bytes);

        if (written < 0 && errno == EINTR)
            continue;
        if (written <= 0)
            return false;
        log->ends_in_mid_line = text[written - 1] != '\n';
        text += written;
        bytes -= (size_t)written;
    }
    return true;
}

static void send_to_syslog(const struct buffer *lines)
{
    for (const char *line = buffer_text(lines), *end; (end = strchr(line, '\n')); line = end + 1)
        syslog(LOG_INFO, "%.*s", (int)(end - line), line);
}

/* All at one moment, so that no line is left behind that is older than one that is taken. */
static void take_waiting(struct access_log *log)
{
    for (size_t i = 0; i < log->queue_count; i++)
        pthread_mutex_lock(&log->queues[i].lock);
    for (struct queue *queue = log->queues; queue < log->queues + log->queue_count; queue++) {
        struct buffer spare = queue->taken;

        buffer_truncate(&spare, 0);
        queue->taken = queue->waiting;
        queue->waiting = spare;
        queue->merged_bytes = 0;
        pthread_mutex_unlock(&queue->lock);
    }
}

/* Adds the oldest of the lines that were taken to the batch. False if none is left. */
static bool merge_oldest(struct access_log *log)
{
    struct line_head head, oldest = {.added_ns = INT64_MAX};
    struct queue *source = NULL;

    for (struct queue *queue = log->queues; queue < log->queues + log->queue_count; queue++) {
        if (queue->merged_bytes == queue->taken.length)
            continue;
        memcpy(&head, queue->taken.data + queue->merged_bytes, sizeof head);
        if (head.added_ns < oldest.added_ns) {
            oldest = head;
            source = queue;
        }
    }
    if (!source)
        return false;
    buffer_add(&log->batch, source->taken.data + source->merged_bytes + sizeof head, oldest.bytes);
    source->merged_bytes += sizeof head + oldest.bytes;
    return true;
}

/* The caller holds `file_lock`. */
static void write_waiting(struct access_log *log)
{
    take_waiting(log);
    while (merge_oldest(log))
        continue;
    if (log->is_syslog) {
        send_to_syslog(&log->batch);
    } else if (log->fd >= 0 && log->batch.length) {
        bool is_written = write_text(log, "\n", log->ends_in_mid_line) &&
                          write_text(log, log->batch.data, log->batch.length);

        if (!is_written && !log->is_failing)
            message("cannot write the access log: %s", strerror(errno));
        log->is_failing = !is_written;
    }
    buffer_truncate(&log->batch, 0);
}

static void *write_lines(void *argument)
{
    struct access_log *log = argument;

    for (bool is_last = false; !is_last;) {
        pthread_mutex_lock(&log->lock);
        while (!log->has_news && !log->is_stopping)
            pthread_cond_wait(&log->changed, &log->lock);
        if (!log->is_stopping)
            thread_wait_until(&log->changed, &log->lock, clock_monotonic_ms() + GATHER_MS);
        is_last = log->is_stopping;
        log->has_news = false;
        pthread_mutex_unlock(&log->lock);

        pthread_mutex_lock(&log->file_lock);
        write_waiting(log);
        pthread_mutex_unlock(&log->file_lock);
    }
    return NULL;
}

void access_log_start(struct access_log *log)
{
    log->thread = thread_start("access-log", write_lines, log);
    log->is_started = true;
}

void access_log_destroy(struct access_log *log)
{
    pthread_mutex_lock(&log->lock);
    log->is_stopping = true;
    pthread_cond_signal(&log->changed);
    pthread_mutex_unlock(&log->lock);
    if (log->is_started)
        pthread_join(log->thread, NULL);
    if (log->fd >= 0)
        close(log->fd);
    for (size_t i = 0; i < log->queue_count; i++) {
        buffer_free(&log->queues[i].waiting);
        buffer_free(&log->queues[i].taken);
    }
    free(log->queues);
    buffer_free(&log->batch);
    free(log);
}

/* As a crash or a full disk may leave it. */
static bool ends_in_mid_line(const char *path)
{
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    char last = '\n';

    if (fd < 0)
        return false;
    bool is_cut = lseek(fd, -1, SEEK_END) >= 0 && read(fd, &last, 1) == 1 && last != '\n';
    close(fd);
    return is_cut;
}

/* The caller holds `file_lock`. */
static int replace_file(struct access_log *log, const char *path, struct error *err)
{
    bool is_file = places_log_is_file(path);
    bool is_syslog = path && strcmp(path, LOG_TO_SYSLOG) == 0;
    int fd = -1;

    if (is_syslog) {
        openlog(ACCESS_SYSLOG_TAG, LOG_PID, LOG_DAEMON);
    } else if (path) {
        fd = is_file ? open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0640)
                     : fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
        if (fd < 0)
            return error_sys(err, errno, "cannot open the access log %s", path);
    }
    if (log->fd >= 0)
        close(log->fd);
    log->fd = fd;
    log->is_syslog = is_syslog;
    log->ends_in_mid_line = fd >= 0 && is_file && ends_in_mid_line(path);
    return 0;
}

/* The old file gets its last line before the new one appears. Whoever rotates the log may take
 * that as the sign to compress or delete the old one. */
int access_log_open(struct access_log *log, const char *path, struct error *err)
{
    pthread_mutex_lock(&log->file_lock);
    write_waiting(log);
    int rc = replace_file(log, path, err);
    pthread_mutex_unlock(&log->file_lock);
    return rc;
}

static void announce_news(struct access_log *log)
{
    pthread_mutex_lock(&log->lock);
    if (!log->has_news)
        pthread_cond_signal(&log->changed);
    log->has_news = true;
    pthread_mutex_unlock(&log->lock);
}

bool access_log_add(struct access_log *log, size_t worker, const struct buffer *line)
{
    struct queue *queue = &log->queues[worker];

    pthread_mutex_lock(&queue->lock);
    bool is_first = !queue->waiting.length, has_room = queue->waiting.length < log->max_queue_bytes;
    if (has_room) {
        struct line_head head = {clock_monotonic_ns(), line->length};

        buffer_add(&queue->waiting, &head, sizeof head);
        buffer_add(&queue->waiting, line->data, line->length);
    }
    pthread_mutex_unlock(&queue->lock);
    if (is_first)
        announce_news(log);
    return has_room;
}
