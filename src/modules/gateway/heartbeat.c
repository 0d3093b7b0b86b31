#include "modules/gateway/heartbeat.h"

#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "proxy/worker.h"

enum { BEAT_MS = 200, HUNG_AFTER_MS = 1000 };

/* The rules tell them apart by their length. */
static const char ALIVE[] = "+", LEAVING[] = "--";

struct heartbeat {
    struct server *server;
    const struct service *service;
    struct pulse {
        struct heartbeat *heartbeat;
        struct loop *loop;
        struct timer timer;
        _Atomic int64_t last_ms;
    } pulses[]; /* one for each worker */
};

static void send_to_rules(const struct heartbeat *heartbeat, const char *text)
{
    const struct server *server = heartbeat->server;
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return; /* out of descriptors, it is better passed by */
    for (size_t i = 0; i < server->frontend_count; i++) {
        const struct frontend *frontend = &server->frontends[i];
        struct address rules = address_from_bytes(AF_INET, (const uint8_t[]){127, 0, 0, 1},
                                                  address_port(&frontend->listener.address));

        if (frontend->service == heartbeat->service)
            sendto(fd, text, strlen(text), 0, &rules.any, address_length(&rules));
    }
    close(fd);
}

static bool all_keep_up(const struct heartbeat *heartbeat, int64_t now_ms)
{
    for (size_t i = 0; i < heartbeat->server->worker_count; i++)
        if (now_ms - heartbeat->pulses[i].last_ms > HUNG_AFTER_MS)
            return false;
    return true;
}

static void beat(struct timer *timer)
{
    struct pulse *pulse = container_of(timer, struct pulse, timer);

    pulse->last_ms = loop_now_ms(pulse->loop);
    if (all_keep_up(pulse->heartbeat, pulse->last_ms))
        send_to_rules(pulse->heartbeat, ALIVE);
    loop_set_timer(pulse->loop, timer, BEAT_MS);
}

static void start_pulse(struct worker *worker, void *context)
{
    struct heartbeat *heartbeat = context;
    struct pulse *pulse = &heartbeat->pulses[worker->index];

    pulse->heartbeat = heartbeat;
    pulse->loop = worker->loop;
    pulse->timer.expired = beat;
    beat(&pulse->timer);
}

static void stop_pulse(struct worker *worker, void *heartbeat)
{
    loop_cancel_timer(worker->loop, &((struct heartbeat *)heartbeat)->pulses[worker->index].timer);
}

struct heartbeat *heartbeat_start(struct server *server, const struct service *service)
{
    struct heartbeat *heartbeat =
        xcalloc(1, sizeof *heartbeat + server->worker_count * sizeof(struct pulse));

    heartbeat->server = server;
    heartbeat->service = service;
    server_visit_workers(server, start_pulse, heartbeat);
    return heartbeat;
}

void heartbeat_stop(struct heartbeat **pointer)
{
    struct heartbeat *heartbeat = *pointer;

    if (!heartbeat)
        return;
    server_visit_workers(heartbeat->server, stop_pulse, heartbeat);
    if (!heartbeat->server->is_handed_over) /* the next process beats on */
        send_to_rules(heartbeat, LEAVING);
    free(heartbeat);
    *pointer = NULL;
}
