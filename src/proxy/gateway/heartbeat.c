#include "proxy/gateway/heartbeat.h"

#include <string.h>
#include <unistd.h>

#include "proxy/gateway/intercept.h"

enum { BEAT_MS = 200, HUNG_AFTER_MS = 1000 };

/* The rules tell them apart by their length. */
static const char ALIVE[] = "+", LEAVING[] = "--";

static void send_to_rules(const struct server *server, const char *text)
{
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return; /* out of descriptors, it is better passed by */
    for (size_t i = 0; i < server->listener_count; i++) {
        const struct listener *listener = &server->listeners[i];
        struct address rules = address_from_bytes(AF_INET, (const uint8_t[]){127, 0, 0, 1},
                                                  address_port(&listener->address));

        if (listener->service == &intercept_service)
            sendto(fd, text, strlen(text), 0, &rules.any, address_length(&rules));
    }
    close(fd);
}

static bool all_keep_up(const struct server *server, int64_t now_ms)
{
    for (size_t i = 0; i < server->listeners[0].acceptor_count; i++)
        if (now_ms - server->pulses_ms[i] > HUNG_AFTER_MS)
            return false;
    return true;
}

static void beat(struct timer *timer)
{
    struct worker *worker = container_of(timer, struct heartbeat, timer)->worker;
    int64_t now_ms = loop_now_ms(worker->loop);

    worker->server->pulses_ms[worker->index] = now_ms;
    if (all_keep_up(worker->server, now_ms))
        send_to_rules(worker->server, ALIVE);
    loop_set_timer(worker->loop, timer, BEAT_MS);
}

void heartbeat_start(struct heartbeat *heartbeat, struct worker *worker)
{
    *heartbeat = (struct heartbeat){.worker = worker, .timer.expired = beat};
    if (worker->config->intercept.count)
        beat(&heartbeat->timer);
}

void heartbeat_stop(struct heartbeat *heartbeat)
{
    struct worker *worker = heartbeat->worker;

    if (!heartbeat->timer.slot)
        return;
    loop_cancel_timer(worker->loop, &heartbeat->timer);
    worker->server->pulses_ms[worker->index] = INT32_MIN;
    send_to_rules(worker->server, LEAVING);
}
