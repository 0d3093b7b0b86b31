#include "admin/notify.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/message.h"
#include "base/size.h"

/* With a manager whose queue is full. One that missed MAINPID would stop the upgraded service. */
static const struct timeval patience = {.tv_sec = 2};

void notify_service_manager(const char *state)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t length = path ? strlen(path) : 0;

    if (length == 0 || length > sizeof address.sun_path)
        return;
    memcpy(address.sun_path, path, length);
    if (*path == '@')
        address.sun_path[0] = '\0';

    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience) < 0 ||
        sendto(fd, state, strlen(state), MSG_NOSIGNAL, (struct sockaddr *)&address,
               offsetof(struct sockaddr_un, sun_path) + length) < 0)
        message("cannot report %s to %s: %s", state, path, strerror(errno));
    if (fd >= 0)
        close(fd);
}

int64_t notify_watchdog_ms(void)
{
    const char *period = getenv("WATCHDOG_USEC"), *watched = getenv("WATCHDOG_PID");
    uint64_t microseconds, pid;

    if (!period || !number_parse(period, &microseconds))
        return 0;
    if (watched && (!number_parse(watched, &pid) || pid != (uint64_t)getpid()))
        return 0;
    return (int64_t)(microseconds / 1000);
}
