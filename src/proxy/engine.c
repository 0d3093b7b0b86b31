#include "proxy/engine.h"

#include "base/alloc.h"

enum { IDLE_CONNECTIONS = 256, FAILURES_KEPT = 32, FAILURE_KEPT_MS = 60000 };

struct engine {
    struct loop *loop;
    CURLM *multi;
    struct timer timer;
    size_t transfers;
    struct {
        struct address address;
        int64_t until_ms;
    } failures[FAILURES_KEPT];
    size_t next_failure;
};

struct origin_socket {
    struct engine *engine;
    struct watch watch;
};

static void act(struct engine *engine, curl_socket_t fd, int events)
{
    const CURLMsg *news;
    int count;

    curl_multi_socket_action(engine->multi, fd, events, &count);
    while ((news = curl_multi_info_read(engine->multi, &count))) {
        struct transfer *transfer;

        curl_easy_getinfo(news->easy_handle, CURLINFO_PRIVATE, &transfer);
        transfer->ended(transfer, news->data.result);
    }
}

static void socket_ready(struct watch *watch, uint32_t events)
{
    act(container_of(watch, struct origin_socket, watch)->engine, watch->fd,
        (events & (EPOLLIN | EPOLLHUP | EPOLLERR) ? CURL_CSELECT_IN : 0) |
            (events & EPOLLOUT ? CURL_CSELECT_OUT : 0));
}

/* If the kernel refuses a watch, the transfer ends by its timeout. */
static int watch_socket(UNUSED CURL *handle, curl_socket_t fd, int wish, void *context, void *known)
{
    struct engine *engine = context;
    struct origin_socket *socket = known;

    if (wish == CURL_POLL_REMOVE) {
        if (socket)
            loop_watch(engine->loop, &socket->watch, 0);
        free(socket);
        return 0;
    }
    if (!socket) {
        socket = xmalloc(sizeof *socket);
        *socket = (struct origin_socket){engine, {.ready = socket_ready, .fd = fd}};
        curl_multi_assign(engine->multi, fd, socket);
    }
    loop_watch(engine->loop, &socket->watch,
               (wish & CURL_POLL_IN ? EPOLLIN : 0) | (wish & CURL_POLL_OUT ? EPOLLOUT : 0));
    return 0;
}

static int set_timer(UNUSED CURLM *multi, long delay_ms, void *context)
{
    struct engine *engine = context;

    if (delay_ms < 0)
        loop_cancel_timer(engine->loop, &engine->timer);
    else
        loop_set_timer(engine->loop, &engine->timer, delay_ms);
    return 0;
}

/* The loop's clock may lag, and libcurl does not ask again after a call that came early. */
static void time_is_up(struct timer *timer)
{
    struct engine *engine = container_of(timer, struct engine, timer);
    long delay_ms;

    act(engine, CURL_SOCKET_TIMEOUT, 0);
    if (!timer->slot && curl_multi_timeout(engine->multi, &delay_ms) == CURLM_OK)
        set_timer(engine->multi, delay_ms, engine);
}

struct engine *engine_create(struct loop *loop, struct error *err)
{
    CURLM *multi = curl_multi_init();

    if (!multi) {
        error_set(err, "cannot start libcurl");
        return NULL;
    }
    struct engine *engine = xmalloc(sizeof *engine);
    *engine = (struct engine){.loop = loop, .multi = multi, .timer.expired = time_is_up};
    curl_multi_setopt(multi, CURLMOPT_SOCKETFUNCTION, watch_socket);
    curl_multi_setopt(multi, CURLMOPT_SOCKETDATA, engine);
    curl_multi_setopt(multi, CURLMOPT_TIMERFUNCTION, set_timer);
    curl_multi_setopt(multi, CURLMOPT_TIMERDATA, engine);
    /* A paused HTTP/2 stream that shares its connection is buffered instead of slowed. */
    curl_multi_setopt(multi, CURLMOPT_PIPELINING, (long)CURLPIPE_NOTHING);
    curl_multi_setopt(multi, CURLMOPT_MAXCONNECTS, (long)IDLE_CONNECTIONS);
    return engine;
}

void engine_destroy(struct engine *engine)
{
    curl_multi_cleanup(engine->multi);
    loop_cancel_timer(engine->loop, &engine->timer);
    free(engine);
}

/* A few fast transfers save system calls by large reads; many must be small to fit in memory. */
static size_t receive_buffer_bytes(size_t transfers)
{
    if (transfers < 16)
        return KiB(256);
    return transfers < 64 ? KiB(128) : KiB(16);
}

bool engine_add(struct engine *engine, struct transfer *transfer)
{
    curl_easy_setopt(transfer->handle, CURLOPT_PRIVATE, transfer);
    transfer->receive_bytes = receive_buffer_bytes(engine->transfers++);
    curl_easy_setopt(transfer->handle, CURLOPT_BUFFERSIZE, (long)transfer->receive_bytes);
    return curl_multi_add_handle(engine->multi, transfer->handle) == CURLM_OK;
}

void engine_remove(struct engine *engine, struct transfer *transfer)
{
    if (!transfer->handle)
        return;
    curl_multi_remove_handle(engine->multi, transfer->handle);
    curl_easy_cleanup(transfer->handle);
    transfer->handle = NULL;
    engine->transfers--;
}

void engine_note_failure(struct engine *engine, const struct address *address)
{
    size_t slot = engine->next_failure++ % FAILURES_KEPT;

    engine->failures[slot].address = *address;
    engine->failures[slot].until_ms = loop_now_ms(engine->loop) + FAILURE_KEPT_MS;
}

bool engine_has_failed(const struct engine *engine, const struct address *address)
{
    for (size_t i = 0; i < FAILURES_KEPT; i++)
        if (engine->failures[i].until_ms > loop_now_ms(engine->loop) &&
            address_same_host(&engine->failures[i].address, address) &&
            address_port(&engine->failures[i].address) == address_port(address))
            return true;
    return false;
}
