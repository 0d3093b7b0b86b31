/* Keeps the successor graph across restarts. Losing it costs only what was learnt. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/message.h"
#include "base/state.h"
#include "modules/prefetch/private.h"

/* A change is saved within two seconds in a small graph, and within five minutes in a full one. */
enum { SAVE_DELAY_MS = 2000, SAVE_DELAY_MS_PER_FILE = 3 };

#define LARGEST_IMAGE_BYTES GiB(1)

static int read_graph(struct graph *graph, FILE *file, struct error *err)
{
    struct stat status;

    if (fstat(fileno(file), &status) < 0)
        return error_sys(err, errno, "cannot read it");
    if ((uint64_t)status.st_size > LARGEST_IMAGE_BYTES)
        return error_set(err, "it is too large for a successor graph");

    char *image = xmalloc((size_t)status.st_size + 1);
    size_t bytes = fread(image, 1, (size_t)status.st_size, file);
    int rc = ferror(file) ? error_sys(err, errno, "cannot read it")
                          : graph_import(graph, image, bytes, err);

    free(image);
    return rc;
}

void graph_file_load(struct prefetcher *prefetcher)
{
    struct error err;
    int rc = 0;

    if (prefetcher->is_graph_loaded)
        return;
    prefetcher->is_graph_loaded = true;

    char *path = state_path("successors");
    FILE *file = fopen(path, "re");

    if (file) {
        rc = read_graph(prefetcher->aggregator.graph, file, &err);
        fclose(file);
    } else if (errno != ENOENT) {
        rc = error_sys(&err, errno, "cannot open it");
    }
    if (rc < 0)
        message("%s: %s; groups will be learnt afresh", path, err.text);
    free(path);
}

/* The graph holds URLs, so it is for lfcd's user alone. */
static int write_image(const char *path, const struct buffer *image)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
    size_t done = 0;

    if (fd < 0)
        return -1;
    for (ssize_t step; done < image->length; done += (size_t)step)
        if ((step = write(fd, image->data + done, image->length - done)) <= 0)
            break;

    int rc = done == image->length ? fsync(fd) : -1, cause = errno;

    close(fd);
    errno = cause;
    return rc;
}

void graph_file_save(struct prefetcher *prefetcher)
{
    if (!prefetcher->is_graph_unsaved)
        return;

    char *path = state_path("successors"), *temporary = xasprintf("%s.new", path);
    struct buffer image = {0};

    graph_export(prefetcher->aggregator.graph, &image);

    bool failed = write_image(temporary, &image) < 0 || rename(temporary, path) < 0;

    if (failed && !prefetcher->has_save_failed)
        message("cannot save %s: %m", path);
    if (failed)
        unlink(temporary);
    prefetcher->has_save_failed = prefetcher->is_graph_unsaved = failed;
    buffer_free(&image);
    free(temporary);
    free(path);
}

static void save_now(struct timer *timer)
{
    graph_file_save(container_of(timer, struct prefetcher, save));
}

void graph_file_note_change(struct prefetcher *prefetcher)
{
    int64_t files = (int64_t)graph_file_count(prefetcher->aggregator.graph);

    prefetcher->is_graph_unsaved = true;
    prefetcher->save.expired = save_now;
    if (!prefetcher->save.slot)
        loop_set_timer(prefetcher->loop, &prefetcher->save,
                       SAVE_DELAY_MS + SAVE_DELAY_MS_PER_FILE * files);
}
