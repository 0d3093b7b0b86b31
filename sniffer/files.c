/* Files are merged by time, so it does not matter in which order a shell lists rotated ones, and
 * the two directions of a tap may be in two. Each is open only while its time lasts. */
#include "sniffer/files.h"

#include <errno.h>

#include "base/message.h"
#include "sniffer/signals.h"
#include "sniffer/source.h"

struct file {
    const char *path;
    size_t position;       /* on the command line */
    struct source *source; /* NULL while closed */
    struct frame next;     /* its time is kept while closed */
    bool is_over;
};

struct files {
    const char *filter;
    bool has_failed;
    size_t count;
    struct file files[];
};

static void close_file(struct file *file)
{
    if (file->source)
        source_close(file->source);
    file->source = NULL;
}

static void end_file(struct files *files, struct file *file, const struct error *fault)
{
    if (fault && !signals_should_stop()) {
        message("%s%s", fault->code == ENODATA ? "warning: " : "", fault->text);
        files->has_failed |= fault->code != ENODATA;
    }
    close_file(file);
    file->is_over = true;
}

/* Reads the file's next frame, opening it if need be. */
static int read_next(const struct files *files, struct file *file, struct error *err)
{
    if (!file->source && !(file->source = source_open(file->path, files->filter, err)))
        return -1;
    return source_next(file->source, &file->next, err);
}

static void advance(struct files *files, struct file *file)
{
    struct error err;
    int status = read_next(files, file, &err);

    if (status <= 0)
        end_file(files, file, status < 0 ? &err : NULL);
}

static int earliest_first(const void *left, const void *right)
{
    const struct file *a = left, *b = right;

    if (a->next.time_us != b->next.time_us)
        return COMPARE(a->next.time_us, b->next.time_us);
    return COMPARE(a->position, b->position);
}

struct files *files_open(const struct settings *settings, struct error *err)
{
    size_t count = settings->files.count;
    struct files *files = xcalloc(1, sizeof *files + count * sizeof(struct file));

    files->filter = settings->filter;
    for (size_t i = 0; i < count; i++) {
        struct file *file = &files->files[files->count++];

        *file = (struct file){.path = ((char **)settings->files.items)[i], .position = i};

        int status = read_next(files, file, err);
        if (status < 0 && (!file->source || err->code != ENODATA)) {
            files_close(files);
            return NULL;
        }
        if (status <= 0)
            end_file(files, file, status < 0 ? err : NULL);
        else if (count > 1 && !source_is_pipe(file->source))
            close_file(file);
    }
    qsort(files->files, count, sizeof(struct file), earliest_first);
    return files;
}

bool files_read(struct files *files, struct tracker *tracker)
{
    struct file **active = xcalloc(files->count, sizeof(struct file *));
    struct file *waiting = files->files, *end = waiting + files->count;
    size_t count = 0;

    while ((count || waiting < end) && !signals_should_stop() &&
           !logfile_has_failed(tracker->recorder.log)) {
        size_t first = 0;

        for (size_t i = 1; i < count; i++)
            if (earliest_first(active[i], active[first]) < 0)
                first = i;
        if (!count || (waiting < end && earliest_first(waiting, active[first]) < 0)) {
            if (!waiting->source && !waiting->is_over)
                advance(files, waiting);
            if (!waiting->is_over)
                active[count++] = waiting;
            waiting++;
            continue;
        }
        tracker_add_frame(tracker, &active[first]->next);
        advance(files, active[first]);
        if (active[first]->is_over)
            active[first] = active[--count];
    }
    free(active);
    return !files->has_failed;
}

void files_close(struct files *files)
{
    for (size_t i = 0; i < files->count; i++)
        close_file(&files->files[i]);
    free(files);
}
