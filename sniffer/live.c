#include "sniffer/live.h"

#include <errno.h>
#include <net/if.h>
#include <poll.h>
#include <string.h>

#include "base/clock.h"
#include "base/message.h"
#include "base/thread.h"
#include "sniffer/capture.h"
#include "sniffer/fanout.h"
#include "sniffer/signals.h"

enum {
    BATCH_PACKETS = 1024,
    DELAY_MS = 50,           /* the kernel hands over a block that is not full after this long */
    DRAIN_MS = 4 * DELAY_MS, /* so at the end, wait for that */
};

struct worker {
    const struct live *live;
    pcap_t *handle;
    pthread_t thread;
    struct tracker *tracker;
    int link_type;
    int64_t earliest_us; /* until its group was complete, a socket got others' packets too */
    int64_t latest_us;
    unsigned dropped_packets; /* the kernel's count, which wraps */
    bool has_failed;
};

struct live {
    const struct settings *settings;
    size_t count;
    struct worker workers[];
};

static int64_t now_us(void)
{
    return (int64_t)(clock_unix_seconds() * MICROSECONDS);
}

static int fail_for_name(const char *interface, struct error *err)
{
    struct if_nameindex *known = if_nameindex();
    struct buffer names = {0};

    for (const struct if_nameindex *each = known; each && each->if_name; each++)
        buffer_printf(&names, "%s, ", each->if_name);
    error_set(err, "there is no interface \"%.64s\": choose from %sany", interface,
              buffer_text(&names));
    buffer_free(&names);
    if (known)
        if_freenameindex(known);
    return -1;
}

static int fail_to_activate(pcap_t *handle, const char *interface, int status, struct error *err)
{
    if (status == PCAP_ERROR_NO_SUCH_DEVICE ||
        (strcmp(interface, "any") != 0 && !if_nametoindex(interface)))
        return fail_for_name(interface, err);
    if (status == PCAP_ERROR_PERM_DENIED || status == PCAP_ERROR_PROMISC_PERM_DENIED)
        return error_set(err,
                         "no permission to capture on %s: run as root, or give filestats the "
                         "capability with setcap cap_net_raw+ep",
                         interface);
    if (status == PCAP_ERROR_IFACE_NOT_UP)
        return error_set(err, "%s is down: bring it up with ip link set %s up", interface,
                         interface);
    return error_set(err, "cannot capture on %s: %s", interface,
                     *pcap_geterr(handle) ? pcap_geterr(handle) : pcap_statustostr(status));
}

static int set_filter(pcap_t *handle, const char *filter, struct error *err)
{
    struct bpf_program program;

    if (capture_compile(handle, filter, &program, err) < 0)
        return -1;

    int status = pcap_setfilter(handle, &program);
    pcap_freecode(&program);
    return status < 0 ? error_set(err, "cannot apply the filter: %s", pcap_geterr(handle)) : 0;
}

static int open_worker(struct worker *worker, int *group, struct error *err)
{
    const struct settings *settings = worker->live->settings;
    const char *interface = settings->interface;
    char cause[PCAP_ERRBUF_SIZE];
    pcap_t *handle = worker->handle = pcap_create(interface, cause);

    if (!handle)
        return error_set(err, "cannot capture on %s: %s", interface, cause);
    pcap_set_snaplen(handle, CAPTURE_SNAP_BYTES);
    pcap_set_promisc(handle, !settings->no_promiscuous);
    pcap_set_timeout(handle, DELAY_MS);
    pcap_set_buffer_size(handle, (int)settings->buffer_size);

    int status = pcap_activate(handle);
    if (status < 0)
        return fail_to_activate(handle, interface, status, err);
    if (capture_check_link(pcap_datalink(handle), interface, err) < 0 ||
        (*settings->filter && set_filter(handle, settings->filter, err) < 0))
        return -1;
    if (pcap_setnonblock(handle, 1, cause) < 0)
        return error_set(err, "cannot capture on %s: %s", interface, cause);
    worker->link_type = pcap_datalink(handle);
    if (settings->workers > 1 &&
        fanout_join(pcap_fileno(handle), worker->link_type == DLT_EN10MB, group) < 0)
        return error_sys(err, errno, "cannot share %s among workers (try --workers 1)", interface);
    return 0;
}

struct live *live_open(const struct settings *settings, struct error *err)
{
    struct live *live = xcalloc(1, sizeof *live + settings->workers * sizeof(struct worker));
    int group = -1;

    live->settings = settings;
    while (live->count < settings->workers) {
        struct worker *worker = &live->workers[live->count++];

        worker->live = live;
        if (open_worker(worker, &group, err) < 0) {
            live_close(live);
            return NULL;
        }
    }

    int64_t ready_us = now_us();
    for (size_t i = 0; i < live->count; i++) {
        struct pcap_stat stats = {0};

        pcap_stats(live->workers[i].handle, &stats);
        live->workers[i].dropped_packets = stats.ps_drop;
        live->workers[i].earliest_us = ready_us;
    }
    return live;
}

static void take_packet(u_char *context, const struct pcap_pkthdr *header, const u_char *data)
{
    struct worker *worker = (struct worker *)(void *)context;
    struct frame frame = capture_frame(worker->link_type, header, data);

    if (frame.time_us < worker->earliest_us)
        return;
    worker->earliest_us = 0; /* the clock may be set back later */
    worker->latest_us = frame.time_us;
    tracker_add_frame(worker->tracker, &frame);
}

static void count_drops(struct worker *worker)
{
    struct pcap_stat stats;

    if (pcap_stats(worker->handle, &stats) < 0 || stats.ps_drop == worker->dropped_packets)
        return;
    tracker_add_drops(worker->tracker, stats.ps_drop - worker->dropped_packets);
    worker->dropped_packets = stats.ps_drop;
}

/* Returns whether there were any. */
static bool take_packets(struct worker *worker)
{
    int count = pcap_dispatch(worker->handle, BATCH_PACKETS, take_packet, (u_char *)worker);
    struct pollfd socket = {.fd = pcap_get_selectable_fd(worker->handle), .events = POLLIN};

    if (count < 0) {
        message("cannot capture on %s any more: %s", worker->live->settings->interface,
                pcap_geterr(worker->handle));
        worker->has_failed = true;
        signals_ask_to_stop();
    } else if (count == 0 && poll(&socket, 1, 2 * DELAY_MS) == 0) {
        tracker_set_time(worker->tracker, now_us());
    }
    count_drops(worker);
    return count > 0;
}

static void *work(void *context)
{
    struct worker *worker = context;

    tracker_set_time(worker->tracker, now_us());
    while (!signals_should_stop())
        take_packets(worker);

    /* Take what came before the signal, however far behind, but nothing that comes after it. */
    int64_t stop_us = now_us(), deadline_ms = clock_monotonic_ms() + DRAIN_MS;
    bool is_busy = true;
    while (!worker->has_failed && worker->latest_us <= stop_us && is_busy) {
        bool is_early = clock_monotonic_ms() < deadline_ms;

        is_busy = take_packets(worker) || is_early;
    }
    return NULL;
}

bool live_run(struct live *live, struct logfile *log, struct summary *summary)
{
    const struct settings *settings = live->settings;
    struct worker *end = live->workers + live->count;
    struct error err;
    bool has_failed = false;

    for (struct worker *worker = live->workers; worker < end; worker++) {
        worker->tracker = tracker_create(settings, log, settings->memory_limit / live->count, 1);
        worker->thread = thread_start("capture", work, worker);
    }
    message("listening on %s with %zu worker%s", settings->interface, live->count,
            live->count == 1 ? "" : "s");
    while (!signals_should_stop() && !logfile_has_failed(log)) {
        if (signals_take_hangup() && logfile_reopen(log, &err) < 0)
            message("%s", err.text);
        poll(NULL, 0, 2 * DELAY_MS);
    }
    signals_ask_to_stop();
    for (struct worker *worker = live->workers; worker < end; worker++) {
        pthread_join(worker->thread, NULL);
        tracker_destroy(worker->tracker, summary);
        has_failed |= worker->has_failed;
    }
    return !has_failed;
}

void live_close(struct live *live)
{
    for (size_t i = 0; i < live->count; i++)
        if (live->workers[i].handle)
            pcap_close(live->workers[i].handle);
    free(live);
}
