#include "modules/gateway/greeting.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "proxy/worker.h"
#include "upstream/fetch.h"

enum { MAX_BYTES = 17 * 1024, SILENCE_MS = 300, UNFINISHED_MS = 2000 };

struct greeting {
    struct activity activity;
    struct client *client;
    const struct greeter *greeter;
    struct watch from_client;
    struct timer timer;
    bool has_begun;

    /* A connection made in case the protocol is one in which the server speaks first. */
    struct address origin;
    struct url url;
    struct fetch *probe;
    struct task probed;
    struct watch from_origin;
};

static int compose_url(const char *host, uint16_t port, struct url *url)
{
    char *authority = xasprintf(strchr(host, ':') ? "[%s]:%u" : "%s:%u", host, port);
    struct error err;
    int rc = url_compose(URL_HTTPS, authority, "/", url, &err);

    free(authority);
    return rc;
}

void greeting_relay(struct client *client, const char *host, uint16_t port)
{
    struct url url;

    if (compose_url(host, port, &url) < 0)
        client_close(client);
    else
        client_tunnel(client, url, -1);
}

static void end(struct activity *activity)
{
    struct greeting *greeting = container_of(activity, struct greeting, activity);
    struct loop *loop = greeting->client->worker->loop;

    greeting->client->opening = NULL;
    loop_cancel_timer(loop, &greeting->timer);
    loop_cancel_task(loop, &greeting->probed);
    loop_watch(loop, &greeting->from_client, 0);
    loop_watch(loop, &greeting->from_origin, 0);
    if (greeting->from_origin.fd >= 0)
        close(greeting->from_origin.fd);
    fetch_close(&greeting->probe);
    url_free(&greeting->url);
    free(greeting);
}

static void look(struct greeting *greeting, bool is_last_look)
{
    struct client *client = greeting->client;
    const struct greeter *greeter = greeting->greeter;
    char bytes[MAX_BYTES];
    ssize_t count = recv(client->connection.fd, bytes, sizeof bytes, MSG_PEEK);
    struct slice seen = {bytes, count < 0 ? 0 : (size_t)count};

    if (count < 0 && errno == EAGAIN)
        return;
    if (count > 0 && count < MAX_BYTES && !is_last_look && !greeter->is_enough(seen)) {
        if (!greeting->has_begun)
            loop_set_timer(client->worker->loop, &greeting->timer, UNFINISHED_MS);
        greeting->has_begun = true;
        return;
    }
    end(&greeting->activity);
    if (count > 0)
        greeter->serve(client, seen);
    else
        client_close(client);
}

static void client_spoke(struct watch *watch, uint32_t events)
{
    look(container_of(watch, struct greeting, from_client), events & EPOLLRDHUP);
}

static void origin_spoke(struct watch *watch, UNUSED uint32_t events)
{
    struct greeting *greeting = container_of(watch, struct greeting, from_origin);
    struct client *client = greeting->client;
    struct url url = url_copy(&greeting->url);
    int fd = watch->fd;

    loop_watch(client->worker->loop, watch, 0);
    watch->fd = -1;
    end(&greeting->activity);
    client_tunnel(client, url, fd);
}

/* After a failure the client's own request, if one comes, meets the same and is told. */
static void probed(struct task *task)
{
    struct greeting *greeting = container_of(task, struct greeting, probed);

    if (!greeting->probe || greeting->probe->state == FETCH_RUNNING)
        return;
    greeting->from_origin.fd = fetch_take_socket(greeting->probe);
    fetch_close(&greeting->probe);
    if (greeting->from_origin.fd >= 0)
        loop_watch(greeting->client->worker->loop, &greeting->from_origin, EPOLLIN);
}

static void probe(struct greeting *greeting)
{
    struct worker *worker = greeting->client->worker;
    struct fetch_plan plan = {
        .method = "CONNECT",
        .client = greeting->client->address,
        .destination = greeting->origin,
        .poses_as_client = worker->config->keeps_client_address,
    };

    if (compose_url(address_format_host(&greeting->origin).text, address_port(&greeting->origin),
                    &greeting->url) < 0)
        return;
    plan.url = url_copy(&greeting->url);
    greeting->probe = fetch_start(&worker->upstream, worker->config, plan, &greeting->probed);
}

static void time_is_up(struct timer *timer)
{
    struct greeting *greeting = container_of(timer, struct greeting, timer);

    if (greeting->has_begun)
        look(greeting, true);
    else
        probe(greeting);
}

void greeting_await(struct client *client, const struct greeter *greeter,
                    const struct address *origin)
{
    struct greeting *greeting = xmalloc(sizeof *greeting);
    struct loop *loop = client->worker->loop;

    *greeting = (struct greeting){
        .activity.cancel = end,
        .client = client,
        .greeter = greeter,
        .from_client = {.ready = client_spoke, .fd = client->connection.fd},
        .timer.expired = time_is_up,
        .probed.run = probed,
        .from_origin = {.ready = origin_spoke, .fd = -1},
    };
    client->opening = &greeting->activity;
    if (origin && client->admission == ADMITTED &&
        config_serves(client->worker->config, &client->address)) {
        greeting->origin = *origin;
        loop_set_timer(loop, &greeting->timer, SILENCE_MS);
    }
    if (loop_watch(loop, &greeting->from_client, EPOLLIN | EPOLLRDHUP | EPOLLET) < 0)
        client_close(client);
}
