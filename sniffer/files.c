/* Files are merged by time, so it does not matter in which order a shell lists rotated ones, and
 * the two directions of a tap may be in two. Each is open only while its time lasts. */
#include "sniffer/files.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio_ext.h>
#include <string.h>
#include <sys/stat.h>

#include "base/input.h"
#include "base/message.h"
#include "sniffer/capture.h"
#include "sniffer/signals.h"

enum { STREAM_BYTES = 128 << 10 };

struct file {
    const char *path;
    size_t position; /* on the command line */
    struct input *input;
    char *stream_buffer;
    pcap_t *handle; /* NULL while closed */
    bool is_pipe;
    uint64_t packets;
    struct frame next; /* its time is kept while closed */
};

struct files {
    const char *filter;
    bool has_failed;
    size_t count;
    struct file files[];
};

static void close_file(struct file *file)
{
    if (file->is_pipe)
        signals_watch_input(-1);
    if (file->handle)
        pcap_close(file->handle);
    input_close(file->input);
    free(file->stream_buffer);
    file->handle = NULL;
    file->input = NULL;
    file->stream_buffer = NULL;
}

static int open_file(struct file *file, const char *filter, struct error *err)
{
    char cause[PCAP_ERRBUF_SIZE];
    struct stat status;

    if (!(file->input = input_open(file->path, err)))
        return -1;

    const char *name = input_name(file->input);
    FILE *stream = input_stream(file->input);
    file->is_pipe = strcmp(file->path, "-") == 0 || fstat(input_fd(file->input), &status) < 0 ||
                    !S_ISREG(status.st_mode);
    file->packets = 0;
    file->stream_buffer = xmalloc(STREAM_BYTES);
    setvbuf(stream, file->stream_buffer, _IOFBF, STREAM_BYTES);
    __fsetlocking(stream, FSETLOCKING_BYCALLER);
    if ((file->handle = pcap_fopen_offline(stream, cause))) {
        file->next.link_type = pcap_datalink(file->handle);
        return capture_prepare(file->handle, name, filter, err);
    }
    fclose(stream);
    if (input_check(file->input, err) < 0)
        return -1;
    return error_set(err, "%s is not a pcap or pcapng capture (%s): make one with tcpdump -w", name,
                     cause);
}

/* False if the fault is worse than a cut. */
static bool report_fault(const struct file *file)
{
    const char *name = input_name(file->input), *cause = pcap_geterr(file->handle);
    struct error err;
    bool is_cut = feof(pcap_file(file->handle));

    if (input_check(file->input, &err) < 0) {
        is_cut = err.code == ENODATA;
        cause = err.text;
    }
    if (is_cut)
        message("warning: %s is truncated after %" PRIu64 " packets; those were used", name,
                file->packets);
    else
        message("cannot read %s past packet %" PRIu64 " (%s): %s", name, file->packets, cause,
                strstr(cause, "first interface") ? "save each interface to a file of its own"
                                                 : "try to repair it with pcapfix");
    return is_cut;
}

static int read_frame(struct file *file)
{
    struct pcap_pkthdr *header;
    const uint8_t *data;

    if (file->is_pipe)
        signals_watch_input(input_fd(file->input));

    int status = pcap_next_ex(file->handle, &header, &data);
    if (status == 1) {
        file->next = capture_frame(file->next.link_type, header, data);
        file->packets++;
    }
    return status;
}

/* Closes the file at its end. */
static bool advance(struct files *files, struct file *file)
{
    int status = read_frame(file);

    if (status == PCAP_ERROR && !signals_should_stop())
        files->has_failed |= !report_fault(file);
    if (status != 1)
        close_file(file);
    return status == 1;
}

static int earliest_first(const void *left, const void *right)
{
    const struct file *a = left, *b = right;

    return COMPARE(a->next.time_us, b->next.time_us) ?: COMPARE(a->position, b->position);
}

struct files *files_open(const struct settings *settings, struct error *err)
{
    size_t count = settings->files.count;
    struct files *files = xcalloc(1, sizeof *files + count * sizeof(struct file));

    files->filter = settings->filter;
    for (size_t i = 0; i < count; i++) {
        struct file *file = &files->files[files->count++];

        *file = (struct file){.path = ((char **)settings->files.items)[i], .position = i};
        if (open_file(file, files->filter, err) < 0) {
            files_close(files);
            return NULL;
        }
        if (file->is_pipe && count > 1)
            advance(files, file);
        if (!file->is_pipe) {
            read_frame(file); /* a fault will be met again */
            close_file(file);
        }
    }
    qsort(files->files, count, sizeof(struct file), earliest_first);
    return files;
}

/* Whether the file has a frame ready. */
static bool start(struct files *files, struct file *file)
{
    struct error err;

    if (!file->is_pipe && open_file(file, files->filter, &err) < 0) {
        message("%s", err.text);
        files->has_failed = true;
        close_file(file);
    }
    return file->handle && (file->packets || advance(files, file));
}

bool files_read(struct files *files, struct tracker *tracker)
{
    struct file **active = xcalloc(files->count, sizeof(struct file *));
    struct file *waiting = files->files, *end = waiting + files->count;
    size_t count = 0;

    while ((count || waiting < end) && !signals_should_stop() &&
           !logfile_has_failed(tracker->ledger.log)) {
        size_t first = 0;

        for (size_t i = 1; i < count; i++)
            if (earliest_first(active[i], active[first]) < 0)
                first = i;
        if (waiting < end && (!count || earliest_first(waiting, active[first]) < 0)) {
            if (start(files, waiting))
                active[count++] = waiting;
            waiting++;
            continue;
        }
        tracker_add_frame(tracker, &active[first]->next);
        if (!advance(files, active[first]))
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
