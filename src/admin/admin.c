#include "admin/admin.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "admin/endpoints.h"
#include "admin/notify.h"
#include "admin/peers.h"
#include "admin/recorder.h"
#include "admin/ticker.h"
#include "admin/unix_socket.h"
#include "base/alloc.h"
#include "base/message.h"
#include "base/privilege.h"

/* A listening socket, which its `web` takes over. */
struct door {
    int fd;
    struct address address; /* of a status page, with the port that was bound */
    struct web *web;
};

struct admin {
    struct server *server;
    char *socket_path; /* NULL unless the socket is ours to remove */
    struct door socket;
    struct door *pages;
    size_t page_count;
    struct recorder *recorder;
    struct ticker *watchdog;
};

static int open_socket(struct admin *admin, const struct config *config, struct error *err)
{
    struct account owner = {.uid = geteuid(), .gid = getegid()};

    if (config->user && account_find(config->user, &owner, err) < 0)
        return -1;
    admin->socket.fd = unix_socket_listen(config->admin_socket, &owner, err);
    if (admin->socket.fd >= 0) {
        admin->socket_path = xstrdup(config->admin_socket);
        return 0;
    }
    if (err->code == EADDRINUSE)
        return error_set(err, "%s is in use: is another lfcd running on this cache?",
                         config->admin_socket);
    if (err->code != ENOSPC && err->code != EDQUOT && err->code != EROFS && err->code != EIO)
        return -1;
    /* Trouble with a cache disk must not keep clients from being served. */
    message("%s; lfcctl will not work", err->text);
    return 0;
}

static int listen_on(const struct address *address, struct error *err)
{
    int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

    if (fd >= 0 && address->any.sa_family == AF_INET6)
        setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &(int){0}, sizeof(int));
    if (fd >= 0 && setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0 &&
        bind(fd, &address->any, address_length(address)) == 0 && listen(fd, SOMAXCONN) == 0)
        return fd;
    error_sys(err, errno, "cannot listen on %s", address_format(address).text);
    if (fd >= 0)
        close(fd);
    return -1;
}

static int open_pages(struct admin *admin, const struct config *config, struct error *err)
{
    const struct address *addresses = config->status_listen.items;

    admin->pages = xcalloc(config->status_listen.count, sizeof *admin->pages);
    for (size_t i = 0; i < config->status_listen.count; i++) {
        struct door *page = &admin->pages[admin->page_count++];
        socklen_t length = sizeof page->address;

        page->fd = listen_on(&addresses[i], err);
        if (page->fd < 0)
            return -1;
        getsockname(page->fd, &page->address.any, &length);
    }
    return 0;
}

struct admin *admin_open(struct server *server, struct error *err)
{
    struct admin *admin = xmalloc(sizeof *admin);
    struct config *config = server_config(server);

    server->obey_purge = peers_obey_purge;
    server->purge_covers = peers_purge_covers;
    *admin = (struct admin){.server = server, .socket.fd = -1};
    if (open_socket(admin, config, err) < 0 || open_pages(admin, config, err) < 0) {
        admin_stop(admin);
        admin_close(admin);
        admin = NULL;
    }
    config_release(&config);
    return admin;
}

static int door_start(struct door *door, const struct endpoint *endpoints, struct server *server,
                      struct error *err)
{
    int fd = door->fd;

    door->fd = -1;
    door->web = web_start(fd, endpoints, server, err);
    return door->web ? 0 : -1;
}

static void feed_watchdog(void *server)
{
    server_await_workers(server);
    notify_service_manager("WATCHDOG=1");
}

int admin_start(struct admin *admin, struct error *err)
{
    int64_t watchdog_ms = notify_watchdog_ms();

    admin->recorder = recorder_start(admin->server);
    if (admin->socket.fd >= 0 &&
        door_start(&admin->socket, admin_endpoints, admin->server, err) < 0)
        return -1;
    for (size_t i = 0; i < admin->page_count; i++)
        if (door_start(&admin->pages[i], status_endpoints, admin->server, err) < 0)
            return -1;
    if (watchdog_ms)
        admin->watchdog = ticker_start("watchdog", watchdog_ms / 4, feed_watchdog, admin->server);
    return 0;
}

void admin_announce(const struct admin *admin)
{
    for (size_t i = 0; i < admin->page_count; i++)
        message("listening on %s for the status page",
                address_format(&admin->pages[i].address).text);
    notify_service_manager("READY=1");
}

static void door_close(const struct door *door)
{
    web_stop(door->web);
    if (door->fd >= 0)
        close(door->fd);
}

void admin_stop(struct admin *admin)
{
    if (!admin)
        return;
    if (admin->recorder)
        notify_service_manager("STOPPING=1");
    if (admin->socket_path)
        unlink(admin->socket_path);
    door_close(&admin->socket);
    for (size_t i = 0; i < admin->page_count; i++)
        door_close(&admin->pages[i]);
}

void admin_close(struct admin *admin)
{
    if (!admin)
        return;
    ticker_stop(&admin->watchdog);
    recorder_stop(admin->recorder);
    free(admin->pages);
    free(admin->socket_path);
    free(admin);
}
