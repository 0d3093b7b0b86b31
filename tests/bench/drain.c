/* An HTTP/1.1 load client for a proxy on loopback. It discards bodies in the kernel (MSG_TRUNC), so
 * that it costs little beside what it measures, and prints its figures as JSON. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <signal.h>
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
    bool tls, polls;
};

#define OPTION(flag, kind, field, default_text, text)                                              \
    {                                                                                              \
        .name = (flag), .argument = "VALUE", .type = &option_##kind, .help = (text),               \
        .offset = offsetof(struct settings, field), .initial = (default_text)                      \
    }

static const struct option_spec specs[] = {
    OPTION("url", text, url, NULL, "An '@' in it becomes the request's key."),
    OPTION("port", number, port, NULL, "Where the proxy listens on 127.0.0.1."),
    OPTION("tls", switch, tls, NULL, "Speak TLS to the proxy, whose certificate is not checked."),
    OPTION("poll", switch, polls, NULL,
           "Never sleep, so that the proxy does not pay for waking it."),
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
    SSL *ssl;  /* or NULL */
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
    SSL_CTX *tls; /* or NULL */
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
    if (load->tls && (!(c->ssl = SSL_new(load->tls)) || !SSL_set_fd(c->ssl, c->fd) ||
                      SSL_connect(c->ssl) != 1 || fcntl(c->fd, F_SETFL, O_NONBLOCK) < 0))
        errx(EXIT_FAILURE, "the TLS handshake failed");
    load->open++;
}

static void write_request(struct buffer *out, const struct settings *settings, uint64_t key)
{
    const char *url = settings->url, *host = strstr(url, "://") + strlen("://"),
               *mark = strchrnul(url, '@');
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
        SSL_free(c->ssl);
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
    if (c->ssl)
        SSL_write(c->ssl, load->request.data, (int)load->request.length);
    else
        send(c->fd, load->request.data, load->request.length, 0);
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

/* With no `data`, the bytes are dropped. */
static long receive(const struct connection *c, char *data, size_t bytes)
{
    static char dropped[KiB(16)];

    if (!c->ssl) /* with MSG_TRUNC the kernel drops them, and writes nothing */
        return syscall(SYS_recvfrom, c->fd, data, bytes, MSG_DONTWAIT | (data ? 0 : MSG_TRUNC),
                       NULL, NULL);

    int count = SSL_read(c->ssl, data ? data : dropped, (int)MIN(bytes, sizeof dropped));

    errno = count <= 0 && SSL_get_error(c->ssl, count) == SSL_ERROR_WANT_READ ? EAGAIN : EIO;
    return count;
}

static void on_readable(struct load *load, struct connection *c)
{
    const struct settings *settings = &load->settings;
    size_t most = settings->rate ? settings->rate / SLOW_TICKS_PER_SECOND : INT_MAX;
    bool in_header = c->left < 0;
    long count = in_header
                     ? receive(c, c->head + c->head_length, sizeof c->head - 1 - c->head_length)
                     : receive(c, NULL, MIN((size_t)c->left, most));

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
        int ready = epoll_wait(load->epoll_fd, events, MAX_EVENTS, load->settings.polls ? 0 : 50);

        for (int i = 0; i < ready; i++) {
            struct connection *c = events[i].data.ptr;

            do
                on_readable(load, c);
            while (c->fd >= 0 && c->ssl && SSL_pending(c->ssl));
        }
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
    if (!settings->url || !strstr(settings->url, "://") || !settings->keys)
        errx(EXIT_USAGE, "a URL and at least one key are needed; try --help");
    signal(SIGPIPE, SIG_IGN);
    load.tls = settings->tls ? SSL_CTX_new(TLS_client_method()) : NULL;
    run(&load);
    SSL_CTX_free(load.tls);
    buffer_free(&load.request);
    buffer_free(&load.waits);
    options_free(&table, settings);
    return EXIT_SUCCESS;
}
