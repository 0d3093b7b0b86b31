#include "net/connection.h"

#include <errno.h>
#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include "base/clock.h"

/* A file is bulk from the first size on. A client is fast if it takes the second in a second. */
enum { BULK_BYTES = 128 << 10, FAST_BYTES = 16 << 20, COPY_BYTES = 128 << 10 };
enum { SHORT_QUEUE_BYTES = 256 << 10 };

static const int WIDE_BUFFER_BYTES = 4 << 20; /* which the kernel doubles */

static bool is_wide_buffer_allowed;

ssize_t connection_read(struct connection *connection, void *data, size_t bytes)
{
    return connection->tls ? tls_read(connection->tls, data, bytes)
                           : recv(connection->fd, data, bytes, 0);
}

static ssize_t account(struct connection *connection, ssize_t sent, size_t offered)
{
    connection->is_blocked = sent < 0 || (size_t)sent < offered;
    connection->bytes_written += (uint64_t)MAX(sent, 0);
    return sent;
}

ssize_t connection_write(struct connection *connection, const struct iovec *parts, size_t count,
                         bool has_more)
{
    struct msghdr message = {.msg_iov = (struct iovec *)parts, .msg_iovlen = count};
    size_t offered = 0;

    for (size_t i = 0; i < count; i++)
        offered += parts[i].iov_len;
    return account(connection,
                   connection->tls ? tls_write(connection->tls, parts, count)
                                   : sendmsg(connection->fd, &message, has_more ? MSG_MORE : 0),
                   offered);
}

/* Without this, each acknowledgement that arrives during sendfile() pushes out a short segment,
 * which can double their number. Turning it off sends what is left. */
static void set_cork(struct connection *connection, bool is_on)
{
    if (connection->is_corked != is_on)
        setsockopt(connection->fd, IPPROTO_TCP, TCP_CORK, &(int){is_on}, sizeof(int));
    connection->is_corked = is_on;
}

static int send_buffer_bytes(int fd)
{
    int bytes = 0;

    getsockopt(fd, SOL_SOCKET, SO_SNDBUF, &bytes, &(socklen_t){sizeof bytes});
    return bytes;
}

/* A size that the kernel cuts down would also end its own tuning, so try a spare socket first. */
static void find_out_what_is_allowed(void)
{
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return;
    setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &WIDE_BUFFER_BYTES, sizeof WIDE_BUFFER_BYTES);
    is_wide_buffer_allowed = send_buffer_bytes(fd) >= 2 * WIDE_BUFFER_BYTES;
    close(fd);
}

/* A send buffer larger than the kernel would choose needs fewer wake-ups. */
static void widen_send_buffer(int fd)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, find_out_what_is_allowed);
    if (is_wide_buffer_allowed && send_buffer_bytes(fd) < 2 * WIDE_BUFFER_BYTES)
        setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &WIDE_BUFFER_BYTES, sizeof WIDE_BUFFER_BYTES);
}

static ssize_t encrypt_file(struct connection *connection, int fd, uint64_t offset, size_t bytes)
{
    char data[COPY_BYTES];
    size_t total = 0;

    while (total < bytes) {
        if (tls_flush(connection->tls) < 0)
            return total ? (ssize_t)total : -1;
        ssize_t got = pread(fd, data, MIN(bytes - total, sizeof data), (off_t)(offset + total));
        if (got <= 0)
            break;
        ssize_t sent = tls_write(connection->tls, &(struct iovec){data, (size_t)got}, 1);
        if (sent < 0)
            return -1;
        total += (size_t)sent;
    }
    return (ssize_t)total;
}

static ssize_t splice_file(struct connection *connection, int fd, uint64_t offset, size_t bytes)
{
    ssize_t sent = sendfile(connection->fd, fd, &(off_t){(off_t)offset}, bytes);

    return sent < 0 && (errno == EIO || errno == EINVAL || errno == EBADF || errno == ESTALE ||
                        errno == EUCLEAN || errno == EBADMSG)
               ? 0
               : sent;
}

ssize_t connection_send_file(struct connection *connection, int fd, uint64_t offset, size_t bytes)
{
    if (bytes >= BULK_BYTES) {
        set_cork(connection, true);
        if (!connection->bulk_began_ms)
            connection->bulk_began_ms = clock_monotonic_ms();
    }
    ssize_t sent = (connection->tls ? encrypt_file : splice_file)(connection, fd, offset, bytes);
    if (sent <= 0)
        return sent ? account(connection, sent, bytes) : 0;

    bool was_timed = connection->bulk_bytes >= FAST_BYTES;
    connection->bulk_bytes += (uint64_t)sent;
    if (!was_timed && connection->bulk_bytes >= FAST_BYTES &&
        clock_monotonic_ms() - connection->bulk_began_ms < 1000)
        widen_send_buffer(connection->fd);
    return account(connection, sent, bytes);
}

void connection_shorten_queue(struct connection *connection, bool is_on)
{
    int bytes = is_on ? SHORT_QUEUE_BYTES : 0;

    if (connection->is_queue_short != is_on)
        setsockopt(connection->fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, &bytes, sizeof bytes);
    connection->is_queue_short = is_on;
}

int connection_flush(struct connection *connection, bool is_last)
{
    if (connection->tls && (connection->is_blocked = tls_flush(connection->tls) < 0))
        return -1;
    if (is_last && connection->tls)
        tls_trim(connection->tls);
    set_cork(connection, false);
    if (is_last) {
        connection->bulk_bytes = connection->bulk_began_ms = 0;
        connection_shorten_queue(connection, false);
    }
    return 0;
}

ssize_t connection_discard(struct connection *connection)
{
    char unread[KiB(64)];

    return recv(connection->fd, unread, sizeof unread, MSG_TRUNC);
}

int connection_unsent_bytes(const struct connection *connection)
{
    int bytes = 0;

    ioctl(connection->fd, SIOCOUTQ, &bytes);
    return bytes;
}

struct address connection_local_address(const struct connection *connection)
{
    struct address address = {0};

    if (getsockname(connection->fd, &address.any, &(socklen_t){sizeof address}) < 0)
        return (struct address){0};
    return address_from_sockaddr(&address.any);
}

void connection_shutdown(struct connection *connection)
{
    if (connection->tls)
        tls_shutdown(connection->tls);
    shutdown(connection->fd, SHUT_WR);
}

void connection_abort(struct connection *connection)
{
    const struct sockaddr nowhere = {.sa_family = AF_UNSPEC};

    /* On Linux this resets a TCP connection, and keeps the descriptor open. */
    (void)connect(connection->fd, &nowhere, sizeof nowhere);
}

void connection_close(struct connection *connection)
{
    tls_free(connection->tls);
    close(connection->fd);
}
