#include "sniffer/source.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio_ext.h>
#include <string.h>
#include <sys/stat.h>

#include "base/alloc.h"
#include "base/input.h"
#include "sniffer/capture.h"
#include "sniffer/pcapng.h"
#include "sniffer/signals.h"

enum { STREAM_BYTES = 128 << 10 };

struct link {
    int type;
    struct bpf_program filter; /* empty if there is none */
};

struct source {
    struct input *input;
    FILE *stream;
    pcap_t *pcap; /* this or the next */
    struct pcapng *pcapng;
    const char *filter;
    struct link *links; /* the known types that have been met */
    size_t link_count;
    int unknown_type; /* of the last frame that had one, or -1 */
    bool is_pipe;
    uint64_t packets;
    char buffer[STREAM_BYTES];
};

static int open_format(struct source *source, struct error *err)
{
    struct error cause;

    if (ungetc(getc(source->stream), source->stream) == PCAPNG_FIRST_BYTE)
        source->pcapng = pcapng_open(source->stream, &cause);
    else
        source->pcap = pcap_fopen_offline(source->stream, cause.text);
    if (source->pcap || source->pcapng)
        return 0;
    if (input_check(source->input, err) < 0)
        return -1;
    return error_set(err, "%s is not a pcap or pcapng capture (%s): make one with tcpdump -w",
                     input_name(source->input), cause.text);
}

struct source *source_open(const char *path, const char *filter, struct error *err)
{
    struct input *input = input_open(path, err);
    struct stat status;

    if (!input)
        return NULL;

    struct source *source = xcalloc(1, sizeof *source);
    source->input = input;
    source->stream = input_stream(input);
    source->filter = filter;
    source->unknown_type = -1;
    source->is_pipe =
        strcmp(path, "-") == 0 || fstat(input_fd(input), &status) < 0 || !S_ISREG(status.st_mode);
    setvbuf(source->stream, source->buffer, _IOFBF, sizeof source->buffer);
    __fsetlocking(source->stream, FSETLOCKING_BYCALLER);
    if (open_format(source, err) < 0) {
        source_close(source);
        return NULL;
    }
    return source;
}

void source_close(struct source *source)
{
    signals_watch_input(-1);
    if (source->pcap)
        pcap_close(source->pcap);
    else
        fclose(source->stream);
    if (source->pcapng)
        pcapng_close(source->pcapng);
    input_close(source->input);
    for (size_t i = 0; i < source->link_count; i++)
        pcap_freecode(&source->links[i].filter);
    free(source->links);
    free(source);
}

bool source_is_pipe(const struct source *source)
{
    return source->is_pipe;
}

static int read_frame(struct source *source, struct frame *frame, struct error *err)
{
    struct pcap_pkthdr *header;
    const uint8_t *data;

    if (source->is_pipe)
        signals_watch_input(input_fd(source->input));
    if (signals_should_stop())
        return 0;
    if (source->pcapng)
        return pcapng_next(source->pcapng, frame, err);

    int status = pcap_next_ex(source->pcap, &header, &data);
    if (status != 1)
        return status == PCAP_ERROR ? error_set(err, "%s", pcap_geterr(source->pcap)) : 0;
    *frame = capture_frame(pcap_datalink(source->pcap), header, data);
    return 1;
}

/* Puts a fault of the format, or of the input behind it, in the operator's terms. */
static int explain(const struct source *source, struct error *err)
{
    const char *name = input_name(source->input);
    struct error cause = *err;

    if (input_check(source->input, &cause) < 0 ? cause.code != ENODATA : !feof(source->stream))
        return error_set(err,
                         "cannot read %s past packet %" PRIu64 " (%s): copy it again, or repair "
                         "it with pcapfix",
                         name, source->packets, cause.text);
    error_set(err, "%s is truncated after %" PRIu64 " packets; those were used", name,
              source->packets);
    err->code = ENODATA;
    return -1;
}

static const struct link *find_link(struct source *source, int type, struct error *err)
{
    struct link link = {.type = type};

    for (size_t i = 0; i < source->link_count; i++)
        if (source->links[i].type == type)
            return &source->links[i];
    if (*source->filter) {
        pcap_t *compiler = pcap_open_dead(type, CAPTURE_SNAP_BYTES);
        int status = capture_compile(compiler, source->filter, &link.filter, err);

        pcap_close(compiler);
        if (status < 0)
            return NULL;
    }
    source->links = xreallocarray(source->links, source->link_count + 1, sizeof link);
    source->links[source->link_count] = link;
    return &source->links[source->link_count++];
}

static bool passes(const struct link *link, const struct extent *bytes)
{
    struct pcap_pkthdr header = {.caplen = (uint32_t)bytes->captured,
                                 .len = (uint32_t)bytes->length};

    return !link->filter.bf_insns || pcap_offline_filter(&link->filter, &header, bytes->data);
}

int source_next(struct source *source, struct frame *frame, struct error *err)
{
    const char *name = input_name(source->input);
    int status;

    if (source->pcap && !source->packets &&
        capture_check_link(pcap_datalink(source->pcap), name, err) < 0)
        return -1;
    while ((status = read_frame(source, frame, err)) > 0) {
        source->packets++;
        if (!packet_knows_link(frame->link_type)) {
            source->unknown_type = frame->link_type;
            continue;
        }

        const struct link *link = find_link(source, frame->link_type, err);
        if (!link || passes(link, &frame->bytes))
            return link ? 1 : -1;
    }
    if (status < 0)
        return explain(source, err);
    if (source->unknown_type < 0 || source->link_count)
        return 0;
    return capture_check_link(source->unknown_type, name, err);
}
