#include "proxy/client.h"

#include <errno.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/alloc.h"
#include "proxy/exchange.h"
#include "proxy/frontend.h"
#include "proxy/gateway/greeting.h"
#include "proxy/listener.h"

/* For a client that is leaving, or has been told to. */
enum { FAREWELL_MS = 2000, LOOKS_PER_TIMEOUT = 4 };

static const uint32_t WRITING_EVENTS = EPOLLOUT | EPOLLRDHUP | EPOLLET;

static int64_t patience_ms(const struct client *client)
{
    int64_t usual_ms = client->worker->config->client_timeout_ms;
    bool is_leaving = client->state == CLIENT_LINGERING || client->admission != ADMITTED ||
                      (client->has_hung_up && !client->is_blocked);

    return is_leaving ? MIN(usual_ms, FAREWELL_MS) : usual_ms;
}

static void wind_clock(struct client *client)
{
    loop_set_timer(client->worker->loop, &client->clock,
                   patience_ms(client) / LOOKS_PER_TIMEOUT + 1);
}

/* Whether it is for the client to act, rather than for lfcd or an origin. */
static bool is_awaited(const struct client *client)
{
    if (client->state == CLIENT_TUNNELLED)
        return false;
    if (client->is_blocked || client->has_hung_up || !client->exchange)
        return true;
    return client->state == CLIENT_SENDING && !client->is_suspended &&
           !client->exchange->request.is_connect;
}

/* A slow reader may take minutes to make room for another write, yet it is not idle. */
static bool has_read_some(struct client *client)
{
    int before = client->unsent_bytes;

    return ioctl(client->watch.fd, SIOCOUTQ, &client->unsent_bytes) == 0 &&
           client->unsent_bytes != before;
}

static void check_clock(struct timer *timer)
{
    struct client *client = container_of(timer, struct client, clock);

    if (!is_awaited(client) || has_read_some(client))
        client_note_progress(client);
    if (loop_now_ms(client->worker->loop) - client->active_ms < patience_ms(client))
        wind_clock(client);
    else if (client->exchange)
        client_reset(client);
    else
        client_close(client);
}

static void discard_input(struct client *client)
{
    char unread[KiB(64)];
    ssize_t got = recv(client->watch.fd, unread, sizeof unread, MSG_TRUNC);

    if (got == 0 || (got < 0 && errno != EAGAIN))
        client_close(client);
}

static void rouse(struct client *client)
{
    char first;
    ssize_t got = recv(client->watch.fd, &first, sizeof first, MSG_PEEK);

    if (got > 0)
        frontend_next(client);
    else if (got == 0 || errno != EAGAIN)
        client_close(client);
}

static void socket_ready(struct watch *watch, uint32_t events)
{
    struct client *client = container_of(watch, struct client, watch);

    if (client->state == CLIENT_LINGERING) {
        discard_input(client);
        return;
    }
    if (client->state == CLIENT_DORMANT) {
        rouse(client);
        return;
    }
    if (client->state != CLIENT_TUNNELLED && client->exchange && (events & (EPOLLERR | EPOLLHUP))) {
        client_close(client);
        return;
    }
    if ((events & EPOLLRDHUP) && !client->has_hung_up) {
        client->has_hung_up = true;
        client_note_progress(client);
        wind_clock(client);
    }
    if (client->exchange)
        exchange_wake(client->exchange);
}

static void destroy_later(struct task *task)
{
    client_destroy(container_of(task, struct client, destroy));
}

struct client *client_create(struct worker *worker, const struct listener *listener, int fd,
                             const struct address *address)
{
    struct client *client = xmalloc(sizeof *client);

    *client = (struct client){
        .worker = worker,
        .listener = listener,
        .address = *address,
        .admission = census_enter(worker->server->census, worker->config, address),
        .watch = {.ready = socket_ready, .fd = fd},
        .destroy.run = destroy_later,
        .clock.expired = check_clock,
        .parked_fd = -1,
    };
    if (client->admission != ADMITTED)
        worker_count(worker, COUNTER_CONNECTIONS_REFUSED, 1);
    list_push_back(&worker->clients, &client->link);
    client_set_state(client, CLIENT_IDLE);
    wind_clock(client);
    return client;
}

void client_destroy(struct client *client)
{
    struct worker *worker = client->worker;

    greeting_close(&client->greeting);
    if (client->exchange)
        exchange_destroy(client->exchange);
    loop_watch(worker->loop, &client->watch, 0);
    loop_cancel_timer(worker->loop, &client->clock);
    loop_cancel_task(worker->loop, &client->destroy);
    if (!client->connection && client->watch.fd >= 0)
        close(client->watch.fd);
    list_remove(&client->link);
    list_remove(&client->idle_link);
    census_leave(worker->server->census, &client->address);
    free(client->target);
    free(client);
}

struct address client_local_address(const struct client *client)
{
    struct address address = {0};
    socklen_t length = sizeof address;

    if (getsockname(client->watch.fd, &address.any, &length) < 0)
        return client->listener->address;
    return address_from_sockaddr(&address.any);
}

static uint32_t events_of(const struct client *client)
{
    switch (client->state) {
    case CLIENT_IDLE:
        return client->watch.events; /* they will serve the next request too */
    case CLIENT_DORMANT:
        return EPOLLIN;
    case CLIENT_TUNNELLED:
        return WRITING_EVENTS | EPOLLIN;
    case CLIENT_LINGERING:
        return client_is_readable(client) ? EPOLLIN : 0;
    case CLIENT_CLOSING:
        return 0;
    default:
        return WRITING_EVENTS;
    }
}

void client_set_state(struct client *client, enum client_state state)
{
    if (client->state == CLIENT_CLOSING)
        return;
    client->state = state;
    client_note_progress(client);
    list_remove(&client->idle_link);
    if (client_is_idle(client))
        list_push_back(&client->worker->idle_clients, &client->idle_link);
    if (events_of(client) != client->watch.events &&
        loop_watch(client->worker->loop, &client->watch, events_of(client)) < 0)
        shutdown(client->watch.fd, SHUT_RDWR); /* the next read or write ends it */
}

void client_close(struct client *client)
{
    if (client->state == CLIENT_CLOSING)
        return;
    if (client->connection)
        frontend_close(client);
    else
        loop_post(client->worker->loop, &client->destroy);
    client_set_state(client, CLIENT_CLOSING);
    loop_cancel_timer(client->worker->loop, &client->clock);
}

void client_linger(struct client *client)
{
    if (client->state == CLIENT_CLOSING)
        return;
    shutdown(client->watch.fd, SHUT_WR);
    client_set_state(client, CLIENT_LINGERING);
    wind_clock(client);
}

void client_reset(struct client *client)
{
    const struct sockaddr nowhere = {.sa_family = AF_UNSPEC};

    /* On Linux this aborts a TCP connection, and leaves the descriptor to its owner. */
    (void)connect(client->watch.fd, &nowhere, sizeof nowhere);
    client_close(client);
}

void clients_close_idle(struct worker *worker, size_t most)
{
    int64_t now_ms = loop_now_ms(worker->loop);

    list_for_each(client, &worker->idle_clients, struct client, idle_link) {
        if (!most-- || now_ms - client->active_ms < FAREWELL_MS / LOOKS_PER_TIMEOUT)
            return;
        client_close(client);
    }
}
