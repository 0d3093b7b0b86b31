#include "upstream/driver.h"

#include "base/alloc.h"

enum { IDLE_CONNECTIONS = 256 };

struct driver {
    struct loop *loop;
    CURLM *multi;
    struct timer timer;
    size_t transfers;
};

struct origin_socket {
    struct driver *driver;
    struct watch watch;
    uint32_t wanted;           /* by libcurl */
    struct transfer *transfer; /* the last to use it; or NULL */
};

static void act(struct driver *driver, curl_socket_t fd, int events)
{
    const CURLMsg *news;
    int count;

    curl_multi_socket_action(driver->multi, fd, events, &count);
    while ((news = curl_multi_info_read(driver->multi, &count))) {
        struct transfer *transfer;

        curl_easy_getinfo(news->easy_handle, CURLINFO_PRIVATE, &transfer);
        transfer->ended(transfer, news->data.result);
    }
}

/* libcurl 8.5 goes on asking about the socket of a paused transfer. Told of input, it reads that
 * into a buffer without bounds, which it drops when the origin closes. */
static void socket_ready(struct watch *watch, uint32_t events)
{
    struct origin_socket *socket = container_of(watch, struct origin_socket, watch);
    uint32_t readable = events & (EPOLLIN | EPOLLHUP | EPOLLERR);

    if (socket->transfer && socket->transfer->is_paused && readable) {
        loop_watch(socket->driver->loop, watch,
                   readable == EPOLLIN ? socket->wanted & EPOLLOUT : 0);
        return;
    }
    act(socket->driver, watch->fd,
        (readable ? CURL_CSELECT_IN : 0) | (events & EPOLLOUT ? CURL_CSELECT_OUT : 0));
}

static void pair(struct origin_socket *socket, struct transfer *transfer)
{
    if (socket && socket->transfer)
        socket->transfer->socket = NULL;
    if (transfer && transfer->socket)
        transfer->socket->transfer = NULL;
    if (socket)
        socket->transfer = transfer;
    if (transfer)
        transfer->socket = socket;
}

/* If the kernel refuses a watch, the transfer ends by its timeout. */
static int watch_socket(CURL *handle, curl_socket_t fd, int wish, void *context, void *known)
{
    struct driver *driver = context;
    struct origin_socket *socket = known;
    struct transfer *transfer = NULL;

    if (wish == CURL_POLL_REMOVE) {
        if (socket)
            loop_watch(driver->loop, &socket->watch, 0);
        pair(socket, NULL);
        free(socket);
        return 0;
    }
    if (!socket) {
        socket = xmalloc(sizeof *socket);
        *socket = (struct origin_socket){driver, .watch = {.ready = socket_ready, .fd = fd}};
        curl_multi_assign(driver->multi, fd, socket);
    }
    curl_easy_getinfo(handle, CURLINFO_PRIVATE, &transfer);
    pair(socket, transfer);
    socket->wanted = (wish & CURL_POLL_IN ? EPOLLIN : 0) | (wish & CURL_POLL_OUT ? EPOLLOUT : 0);
    loop_watch(driver->loop, &socket->watch, socket->wanted);
    return 0;
}

static int set_timer(UNUSED CURLM *multi, long delay_ms, void *context)
{
    struct driver *driver = context;

    if (delay_ms < 0)
        loop_cancel_timer(driver->loop, &driver->timer);
    else
        loop_set_timer(driver->loop, &driver->timer, delay_ms);
    return 0;
}

/* The loop's clock may lag, and libcurl does not ask again after a call that came early. */
static void time_is_up(struct timer *timer)
{
    struct driver *driver = container_of(timer, struct driver, timer);
    long delay_ms;

    act(driver, CURL_SOCKET_TIMEOUT, 0);
    if (!timer->slot && curl_multi_timeout(driver->multi, &delay_ms) == CURLM_OK)
        set_timer(driver->multi, delay_ms, driver);
}

struct driver *driver_create(struct loop *loop, struct error *err)
{
    CURLM *multi = curl_multi_init();

    if (!multi) {
        error_set(err, "cannot start libcurl");
        return NULL;
    }
    struct driver *driver = xmalloc(sizeof *driver);
    *driver = (struct driver){.loop = loop, .multi = multi, .timer.expired = time_is_up};
    curl_multi_setopt(multi, CURLMOPT_SOCKETFUNCTION, watch_socket);
    curl_multi_setopt(multi, CURLMOPT_SOCKETDATA, driver);
    curl_multi_setopt(multi, CURLMOPT_TIMERFUNCTION, set_timer);
    curl_multi_setopt(multi, CURLMOPT_TIMERDATA, driver);
    /* A paused HTTP/2 stream that shares its connection is buffered instead of slowed. */
    curl_multi_setopt(multi, CURLMOPT_PIPELINING, (long)CURLPIPE_NOTHING);
    curl_multi_setopt(multi, CURLMOPT_MAXCONNECTS, (long)IDLE_CONNECTIONS);
    return driver;
}

void driver_destroy(struct driver *driver)
{
    curl_multi_cleanup(driver->multi);
    loop_cancel_timer(driver->loop, &driver->timer);
    free(driver);
}

void driver_limit_host_connections(struct driver *driver, long count)
{
    curl_multi_setopt(driver->multi, CURLMOPT_MAX_HOST_CONNECTIONS, count);
}

size_t driver_receive_bytes(size_t transfers)
{
    if (transfers < 16)
        return KiB(256);
    return transfers < 256 ? KiB(128) : KiB(16);
}

bool driver_add(struct driver *driver, struct transfer *transfer)
{
    size_t usual_bytes = driver_receive_bytes(driver->transfers++);

    if (!transfer->receive_bytes || transfer->receive_bytes > usual_bytes)
        transfer->receive_bytes = usual_bytes;
    curl_easy_setopt(transfer->handle, CURLOPT_PRIVATE, transfer);
    curl_easy_setopt(transfer->handle, CURLOPT_BUFFERSIZE, (long)transfer->receive_bytes);
    return curl_multi_add_handle(driver->multi, transfer->handle) == CURLM_OK;
}

void driver_remove(struct driver *driver, struct transfer *transfer)
{
    if (!transfer->handle)
        return;
    curl_multi_remove_handle(driver->multi, transfer->handle);
    curl_easy_cleanup(transfer->handle);
    transfer->handle = NULL;
    transfer->is_paused = false;
    pair(NULL, transfer);
    driver->transfers--;
}

/* With only its receiving paused, libcurl loses bytes of an upgraded connection. */
void driver_pause(struct transfer *transfer, bool is_paused)
{
    struct origin_socket *socket = transfer->socket;
    int pause = transfer->sends ? CURLPAUSE_RECV : CURLPAUSE_ALL;

    transfer->is_paused = is_paused;
    if (socket && !is_paused)
        loop_watch(socket->driver->loop, &socket->watch, socket->wanted);
    curl_easy_pause(transfer->handle, is_paused ? pause : CURLPAUSE_CONT);
}
