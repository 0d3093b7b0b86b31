#include "proxy/bulk.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <unistd.h>

static const int WIDE_BYTES = 4 << 20; /* which the kernel doubles */

static bool is_wide_allowed;

void bulk_gather_segments(int fd, bool is_on)
{
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){!is_on}, sizeof(int));
}

static int buffer_bytes(int fd)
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
    setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &WIDE_BYTES, sizeof WIDE_BYTES);
    is_wide_allowed = buffer_bytes(fd) >= 2 * WIDE_BYTES;
    close(fd);
}

void bulk_widen_buffer(int fd)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, find_out_what_is_allowed);
    if (is_wide_allowed && buffer_bytes(fd) < 2 * WIDE_BYTES)
        setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &WIDE_BYTES, sizeof WIDE_BYTES);
}
