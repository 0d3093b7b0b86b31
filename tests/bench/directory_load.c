/* The load for directory.py:  directory_load MODE SECRET-FILE HOST:PORT UNITS MILLISECONDS
 *
 *     announce   holds the units, and then replaces 2,000 a second until it is killed
 *     look-up    signed look-ups of those units
 *     get        plain requests for /v1/tiny
 *
 * The last two print their rate. They write HTTP by hand, so that the server gets the processor. */
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/message.h"
#include "base/random.h"
#include "peer/directory/client.h"
#include "rules/rules.h"

enum { CONNECTIONS = 32, PATIENCE_MS = 5000, TICK_MS = 50, REPLACED_PER_TICK = 100 };

static struct error err;
static struct peer_auth *auth;
static char *host;
static uint64_t unit_count;
static int64_t run_ms;

static void require(bool succeeded, const char *what)
{
    if (succeeded)
        return;
    message("cannot %s: %s", what, err.text);
    exit(EXIT_FAILURE);
}

static uint64_t unit_at(uint64_t index)
{
    return random_next(&(struct random){index});
}

static void ignore_standing(UNUSED void *context, UNUSED struct directory_standing *standing,
                            UNUSED uint64_t *epoch)
{
}

static void ignore_joining(UNUSED void *context, UNUSED struct directory_client *client)
{
}

static void ignore_reply(UNUSED void *context, UNUSED const struct directory_reply *reply)
{
}

static struct directory_health settle(struct directory_client *client)
{
    struct directory_health health;

    do {
        poll(NULL, 0, 10);
        directory_client_health(client, &health);
    } while (!health.usable || health.backlog);
    return health;
}

static struct directory_client *join(struct peer_caller *caller, uint16_t port)
{
    struct directory_client *client = directory_client_create(&(struct directory_client_settings){
        .caller = caller,
        .hosts = &host,
        .host_count = 1,
        .name = "load",
        .address = address_from_bytes(AF_INET, (uint8_t[]){127, 0, 0, 1}, port),
        .patience_ms = PATIENCE_MS,
        .owner = {.describe = ignore_standing, .joined = ignore_joining, .heard = ignore_reply},
    });

    directory_client_start(client);
    settle(client);
    return client;
}

static void announce(struct directory_client *client, enum directory_change_kind kind,
                     uint64_t index)
{
    directory_announce(client, &(struct directory_change){kind, unit_at(index), MiB(1), 0});
}

/* Prints how long the first announcements took, and then the backlog once a second. */
static void keep_announcing(struct directory_client *client)
{
    int64_t start_ms = clock_monotonic_ms();
    struct directory_health health;
    uint64_t next = 0;

    while (next < unit_count)
        announce(client, DIRECTORY_GAINED, next++);
    settle(client);
    printf("%.3f\n", (double)(clock_monotonic_ms() - start_ms) / 1e3);
    for (unsigned tick = 0; fflush(stdout) == 0; tick++) {
        for (int i = 0; i < REPLACED_PER_TICK; i++) {
            announce(client, DIRECTORY_DROPPED, next - unit_count);
            announce(client, DIRECTORY_GAINED, next++);
        }
        poll(NULL, 0, TICK_MS);
        directory_client_health(client, &health);
        if (tick % (1000 / TICK_MS) == 0)
            printf("%zu\n", health.backlog);
    }
}

struct asker {
    struct peer_link link;
    struct peer_exchange exchange;
    struct buffer text;
};

static void send_request(struct asker *asker, int fd, uint64_t generation)
{
    static struct random random;
    struct directory_request request = {.verb = DIRECTORY_LOOK_UP, .generation = generation};
    struct buffer body = {0};

    if (auth) {
        request.unit = unit_at(random_below(&random, unit_count));
        wire_request(&(struct wire){.out = &body}, &request);
        struct peer_signature signature = peer_sign_request(
            auth, &asker->link, 0, DIRECTORY_PATH, body.data, body.length, &asker->exchange);
        buffer_printf(&asker->text,
                      "POST %s HTTP/1.1\r\nHost: %s\r\n%s: %s\r\nContent-Length: %zu\r\n\r\n",
                      DIRECTORY_PATH, host, PEER_SIGNATURE_FIELD, signature.text, body.length);
        buffer_add(&asker->text, body.data, body.length);
    } else {
        buffer_printf(&asker->text, "GET /v1/tiny HTTP/1.1\r\nHost: %s\r\n\r\n", host);
    }
    require(write(fd, asker->text.data, asker->text.length) == (ssize_t)asker->text.length, "send");
    buffer_truncate(&asker->text, 0);
    buffer_free(&body);
}

/* Returns the status once the whole reply is there, and 0 before. */
static unsigned read_reply(struct asker *asker, int fd)
{
    char data[4096];
    ssize_t count = read(fd, data, sizeof data);

    require(count > 0, "read a reply");
    buffer_add(&asker->text, data, count);
    char *head = asker->text.data, *end = strstr(head, "\r\n\r\n");
    size_t bytes = end ? strtoul(strstr(head, "Content-Length:") + 15, NULL, 10) : 0;
    if (!end || end + 4 + bytes > head + asker->text.length)
        return 0;
    unsigned status = strtoul(head + strlen("HTTP/1.1"), NULL, 10);
    if (status != 200) {
        char *field = strstr(head, PEER_SIGNATURE_FIELD ": ");

        require(field && peer_check_reply(auth, &asker->link, &asker->exchange,
                                          strtok_r(strchr(field, ' '), " \r", &field), status,
                                          end + 4, bytes, &err) == PEER_NEEDS_TICKET,
                "get an answer");
    }
    buffer_truncate(&asker->text, 0);
    return status;
}

static void measure(uint64_t generation)
{
    static struct asker askers[CONNECTIONS];
    struct pollfd sockets[CONNECTIONS];
    struct address address;
    uint64_t answers = 0;

    require(address_parse(host, &address, &err) == 0, "use the address");
    for (size_t i = 0; i < CONNECTIONS; i++) {
        sockets[i] = (struct pollfd){socket(address.any.sa_family, SOCK_STREAM, 0), POLLIN, 0};
        require(connect(sockets[i].fd, &address.any, address_length(&address)) == 0, "connect");
        send_request(&askers[i], sockets[i].fd, generation);
    }
    for (int64_t end_ms = clock_monotonic_ms() + run_ms; clock_monotonic_ms() < end_ms;) {
        poll(sockets, CONNECTIONS, PATIENCE_MS);
        for (size_t i = 0; i < CONNECTIONS; i++) {
            unsigned status = sockets[i].revents ? read_reply(&askers[i], sockets[i].fd) : 0;

            answers += status == 200;
            if (status)
                send_request(&askers[i], sockets[i].fd, generation);
        }
    }
    printf("%.0f\n", (double)answers * 1e3 / (double)run_ms);
}

int main(int argc, char **argv)
{
    if (argc != 6)
        return EXIT_USAGE;
    host = argv[3];
    run_ms = strtoll(argv[5], NULL, 10);
    unit_count = strtoull(argv[4], NULL, 10);
    if (strcmp(argv[1], "get") == 0) {
        measure(0);
        return EXIT_SUCCESS;
    }
    struct rules *rules = rules_load(NULL, 0, NULL, &err);
    require(rules && (auth = peer_auth_load(argv[2], rules_fingerprint(rules), &err)), "sign");
    struct peer_caller *caller = peer_caller_start(auth, &err);
    require(caller, "start libcurl");
    if (strcmp(argv[1], "announce") == 0)
        keep_announcing(join(caller, 1));
    else
        measure(settle(join(caller, 2)).generation);
    return EXIT_SUCCESS;
}
