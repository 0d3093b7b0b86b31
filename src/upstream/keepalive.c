#include "upstream/keepalive.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "upstream/health.h"

/* Many servers close after two minutes, and a request should not cross that. */
enum { MAX_IDLE = 256, IDLE_MS = 115000 };

struct keepalive {
    struct loop *loop;
    struct list idle; /* the latest first */
    size_t idle_count, busy_count;
};

struct keepalive *keepalive_create(struct loop *loop)
{
    struct keepalive *pool = xcalloc(1, sizeof *pool);

    pool->loop = loop;
    list_init(&pool->idle);
    return pool;
}

static void wake_from_idle(struct origin_connection *connection)
{
    list_remove(&connection->idle_link);
    loop_cancel_timer(connection->pool->loop, &connection->expiry);
    connection->pool->idle_count--;
    connection->pool->busy_count++;
}

static void close_busy(struct origin_connection *connection)
{
    connection->pool->busy_count--;
    loop_watch(connection->pool->loop, &connection->watch, 0);
    close(connection->watch.fd);
    free(connection);
}

static void close_idle(struct origin_connection *connection)
{
    wake_from_idle(connection);
    close_busy(connection);
}

void keepalive_destroy(struct keepalive *pool)
{
    if (!pool)
        return;
    list_for_each(connection, &pool->idle, struct origin_connection, idle_link)
        close_idle(connection);
    free(pool);
}

size_t keepalive_count_busy(const struct keepalive *pool)
{
    return pool->busy_count;
}

/* Whatever an origin says unasked must not pass for the next response. */
static bool is_quiet(const struct origin_connection *connection)
{
    char byte;

    return recv(connection->watch.fd, &byte, sizeof byte, MSG_PEEK) < 0 && errno == EAGAIN;
}

static void idle_ready(struct watch *watch, uint32_t events)
{
    struct origin_connection *connection = container_of(watch, struct origin_connection, watch);

    if (events != EPOLLOUT && !is_quiet(connection))
        close_idle(connection);
}

static void expire(struct timer *timer)
{
    close_idle(container_of(timer, struct origin_connection, expiry));
}

struct origin_connection *keepalive_take(struct keepalive *pool, const char *host,
                                         const struct address *address)
{
    uint64_t name = health_name_address(address);

    list_for_each(connection, &pool->idle, struct origin_connection, idle_link) {
        if (connection->name != name || !address_same_host(&connection->address, address) ||
            strcmp(connection->host, host) != 0)
            continue;
        if (is_quiet(connection)) {
            wake_from_idle(connection);
            return connection;
        }
        close_idle(connection);
    }
    return NULL;
}

struct origin_connection *keepalive_connect(struct keepalive *pool, int fd, const char *host,
                                            const struct address *address)
{
    struct origin_connection *connection = xcalloc(1, sizeof *connection + strlen(host) + 1);

    connection->watch.fd = fd;
    connection->pool = pool;
    connection->expiry.expired = expire;
    connection->address = *address;
    connection->name = health_name_address(address);
    memcpy(connection->host, host, strlen(host) + 1);
    pool->busy_count++;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if ((connect(fd, &address->any, address_length(address)) == 0 || errno == EINPROGRESS) &&
        loop_watch(pool->loop, &connection->watch, EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLET) == 0)
        return connection;

    int cause = errno;

    close_busy(connection);
    errno = cause;
    return NULL;
}

void keepalive_release(struct origin_connection **pointer, bool is_reusable)
{
    struct origin_connection *connection = *pointer;

    *pointer = NULL;
    if (connection && !is_reusable)
        close_busy(connection);
    if (!connection || !is_reusable)
        return;

    struct keepalive *pool = connection->pool;

    if (pool->idle_count == MAX_IDLE)
        close_idle(list_last(&pool->idle, struct origin_connection, idle_link));
    connection->is_reused = true;
    connection->watch.ready = idle_ready;
    list_push_front(&pool->idle, &connection->idle_link);
    loop_set_timer(pool->loop, &connection->expiry, IDLE_MS);
    pool->busy_count--;
    pool->idle_count++;
}
