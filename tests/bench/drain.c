/* An HTTP/1.1 load client for a proxy on loopback. It discards bodies in the kernel (MSG_TRUNC), so
 * that it costs little beside what it measures, and prints its figures as JSON. */
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/buffer.h"
#include "base/option.h"

enum { MAX_EVENTS = 4096, SLOW_TICKS_PER_SECOND = 4 };

struct settings {
    char *url;
    uint64_t port, connections, requests, keys, rate, range_bytes, stride_bytes;
    double seconds;
};

#define OPTION(flag, kind, field, default_text, text)                                              \
    {                                                                                              \
        .name = (flag), .argument = "VALUE", .type = &option_##kind, .help = (text),               \
        .offset = offsetof(struct settings, field), .initial = (default_text)                      \
    }

static const struct option_spec specs[] = {
    OPTION("url", text, url, NULL, "An '@' in it becomes the request's key."),
    OPTION("port", number, port, NULL, "Where the proxy listens on 127.0.0.1."),
    OPTION("connections", number, connections, "1", "Requests in flight."),
    OPTION("requests", number, requests, "1000000000", "Stop after this many."),
    OPTION("seconds", real, seconds, "5", "Stop after this long."),
    OPTION("keys", number, keys, "1", "A request's key is its number modulo this."),
    OPTION("rate", size, rate, NULL, "Read this much a second on each connection."),
    OPTION("range", size, range_bytes, NULL, "Ask for ranges of this size."),
    OPTION("stride", size, stride_bytes, NULL, "A range starts at its key times this."),
};

struct connection {
    int fd;
    long left; /* body bytes still due, or -1 while reading the header */
    uint64_t bytes;
    size_t head_length;
    bool closing, awaiting_body;
    double sent_at;
    char head[2048];
};

struct load {
    struct settings settings;
    int epoll_fd;
    struct buffer request;
    size_t issued, done, errors, open;
    struct buffer waits; /* for each first body byte, in seconds, as doubles */
};

static double now(void)
{
    struct timespec time;

    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void dial(struct load *load, struct connection *c)
{
    struct sockaddr_in to = {.sin_family = AF_INET,
                             .sin_port = htons((uint16_t)load->settings.port),
                             .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = c};

    c->fd = socket(AF_INET, SOCK_STREAM, 0);
    if (c->fd < 0)
        err(EXIT_FAILURE, "cannot open a socket");
    /* Look like an Ethernet client, or the kernel buffers megabytes for each. */
    if (load->settings.rate) {
        setsockopt(c->fd, IPPROTO_TCP, TCP_MAXSEG, &(int){1460}, sizeof(int));
        setsockopt(c->fd, SOL_SOCKET, SO_RCVBUF, &(int){65536}, sizeof(int));
    }
    if (connect(c->fd, (struct sockaddr *)&to, sizeof to) < 0 ||
        epoll_ctl(load->epoll_fd, EPOLL_CTL_ADD, c->fd, &event) < 0)
        err(EXIT_FAILURE, "cannot connect");
    load->open++;
}

static void write_request(struct buffer *out, const struct settings *settings, uint64_t key)
{
    const char *url = settings->url, *host = url + strlen("http://"), *mark = strchrnul(url, '@');
    uint64_t first = key * settings->stride_bytes;

    buffer_truncate(out, 0);
    buffer_printf(out, "GET %.*s", (int)(mark - url), url);
    if (*mark)
        buffer_printf(out, "%" PRIu64 "%s", key, mark + 1);
    buffer_printf(out, " HTTP/1.1\r\nHost: %.*s\r\n", (int)strcspn(host, "/"), host);
    if (settings->range_bytes)
        buffer_printf(out, "Range: bytes=%" PRIu64 "-%" PRIu64 "\r\n", first,
                      first + settings->range_bytes - 1);
    buffer_add_text(out, "\r\n");
}

static void next_request(struct load *load, struct connection *c)
{
    bool finished = load->issued >= load->settings.requests;

    if ((c->closing || finished) && c->fd >= 0) {
        close(c->fd);
        c->fd = -1;
        load->open--;
    }
    if (finished)
        return;
    if (c->fd < 0)
        dial(load, c);
    write_request(&load->request, &load->settings, load->issued++ % load->settings.keys);
    c->left = -1;
    c->head_length = 0;
    c->closing = false;
    c->awaiting_body = true;
    c->sent_at = now();
    /* A failure shows in the next recv(). */
    send(c->fd, load->request.data, load->request.length, MSG_NOSIGNAL);
}

/* Returns the count of body bytes that came along with the header, or -1 for a wrong reply. */
static long take_header(struct connection *c, size_t received, const char *status)
{
    c->head_length += received;
    c->head[c->head_length] = '\0';

    char *end = strstr(c->head, "\r\n\r\n");
    if (!end)
        return 0;
    *end = '\0';

    const char *length = strcasestr(c->head, "\nContent-Length:");
    if (!length || strncmp(c->head, status, strlen(status)) != 0)
        return -1;
    c->left = strtol(length + strlen("\nContent-Length:"), NULL, 10);
    c->closing = strcasestr(c->head, "\nConnection: close") != NULL;
    return c->head + c->head_length - (end + 4);
}

static void on_readable(struct load *load, struct connection *c)
{
    const struct settings *settings = &load->settings;
    size_t most = settings->rate ? settings->rate / SLOW_TICKS_PER_SECOND : INT_MAX;
    bool in_header = c->left < 0;
    /* With MSG_TRUNC the kernel drops a body's bytes, and writes nothing. */
    long count = in_header ? recv(c->fd, c->head + c->head_length,
                                  sizeof c->head - 1 - c->head_length, MSG_DONTWAIT)
                           : syscall(SYS_recvfrom, c->fd, NULL, MIN((size_t)c->left, most),
                                     MSG_DONTWAIT | MSG_TRUNC, NULL, NULL);

    if (count < 0 && errno == EAGAIN)
        return;
    if (count == 0)
        count = -1;
    else if (count > 0 && in_header)
        count = take_header(c, count, settings->range_bytes ? "HTTP/1.1 206" : "HTTP/1.1 200");
    if (count < 0) {
        load->errors++;
        c->closing = true;
        next_request(load, c);
        return;
    }
    if (count > 0 && c->awaiting_body) {
        double wait = now() - c->sent_at;

        buffer_add(&load->waits, &wait, sizeof wait);
        c->awaiting_body = false;
    }
    c->bytes += count;
    c->left -= count;
    if (c->left == 0) {
        load->done++;
        next_request(load, c);
    }
}

static int compare_doubles(const void *a, const void *b)
{
    double x = *(const double *)a, y = *(const double *)b;

    return (x > y) - (x < y);
}

static double wait_percentile(struct load *load, size_t percent)
{
    double *waits = (double *)(void *)load->waits.data;
    size_t count = load->waits.length / sizeof *waits;

    if (!count)
        return 0;
    qsort(waits, count, sizeof *waits, compare_doubles);
    return waits[(count - 1) * percent / 100];
}

/* A connection is starved if it got no body, or under a quarter of what its rate allows. */
static void report(struct load *load, const struct connection *connections, double seconds)
{
    double fair_bytes = (double)load->settings.rate * seconds / 4;
    uint64_t bytes = 0, starved = 0;

    for (size_t i = 0; i < load->settings.connections; i++) {
        bytes += connections[i].bytes;
        starved += (double)connections[i].bytes <= fair_bytes;
    }
    printf("{\"seconds\": %f, \"bytes\": %" PRIu64 ", \"done\": %zu, \"errors\": %zu, "
           "\"starved\": %" PRIu64 ", \"first_byte\": %f, \"first_byte_p99\": %f}\n",
           seconds, bytes, load->done, load->errors, starved, wait_percentile(load, 100),
           wait_percentile(load, 99));
}

static void run(struct load *load)
{
    struct connection *connections = xcalloc(load->settings.connections, sizeof *connections);
    struct epoll_event events[MAX_EVENTS];
    double start = now();

    for (size_t i = 0; i < load->settings.connections; i++) {
        connections[i].fd = -1;
        next_request(load, &connections[i]);
    }
    while (load->open && now() - start < load->settings.seconds) {
        int ready = epoll_wait(load->epoll_fd, events, MAX_EVENTS, 50);

        for (int i = 0; i < ready; i++)
            on_readable(load, events[i].data.ptr);
        if (load->settings.rate)
            usleep(1000000 / SLOW_TICKS_PER_SECOND);
    }
    report(load, connections, now() - start);
    free(connections);
}

int main(int argc, char **argv)
{
    static const struct option_table table = {"drain --port PORT --url URL [OPTION]...",
                                              "Load a proxy.", specs, ARRAY_LENGTH(specs)};
    struct load load = {.epoll_fd = epoll_create1(0)};
    struct settings *settings = &load.settings;
    struct error error;

    options_init(&table, settings);
    if (options_parse_flags(&table, settings, argc, argv, NULL, &error) < 0)
        errx(EXIT_USAGE, "%s", error.text);
    if (!settings->url || strncmp(settings->url, "http://", 7) != 0 || !settings->keys)
        errx(EXIT_USAGE, "an http URL and at least one key are needed; try --help");
    run(&load);
    buffer_free(&load.request);
    buffer_free(&load.waits);
    options_free(&table, settings);
    return EXIT_SUCCESS;
}
