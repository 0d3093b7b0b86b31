#include "admin/admin.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "admin/endpoints.h"
#include "admin/notify.h"
#include "admin/peers.h"
#include "admin/recorder.h"
#include "admin/ticker.h"
#include "admin/unix_socket.h"
#include "base/alloc.h"
#include "base/listening.h"
#include "base/message.h"
#include "base/privilege.h"
#include "base/state.h"
#include "config/places.h"
#include "store/manage.h"

enum { DISK_WATCH_MS = 250 };

/* A listening socket, which its `web` takes over. */
struct door {
    int fd;
    struct address address; /* of a status page, with the port that was bound */
    struct web *web;
};

struct admin {
    struct server *server;
    char *socket_path;
    bool owns_socket_path; /* no other process listens there */
    bool may_move_socket;
    struct door socket;
    struct door *pages;
    size_t page_count;
    struct recorder *recorder;
    struct ticker *watchdog, *disk_watch;
};

/* Unless it is set, the socket is where the previous process had it, or else with lfcd's own files.
 * *fd is the inherited socket, or -1. */
static char *choose_socket(const struct config *config, int *fd)
{
    const char *directory = config->all_disks->path;

    if (!config->has_default_socket) {
        *fd = listening_inherit_one(config->admin_socket);
        return xstrdup(config->admin_socket);
    }
    for (size_t i = 0; i < config->disk_count; i++) {
        char *path = places_admin_socket(config->all_disks[i].path);

        if ((*fd = listening_inherit_one(path)) >= 0)
            return path;
        free(path);
        if (state_is_kept_in(config->all_disks[i].path))
            directory = config->all_disks[i].path;
    }
    return places_admin_socket(directory);
}

/* A link in its place was left by move_socket(). */
static int listen_at(const struct admin *admin, const char *path, const struct account *owner,
                     struct error *err)
{
    struct stat status;

    if (admin->may_move_socket && lstat(path, &status) == 0 && S_ISLNK(status.st_mode))
        unlink(path);
    return unix_socket_listen(path, owner, err);
}

static int open_socket(struct admin *admin, const struct config *config, struct error *err)
{
    struct account owner = {.uid = geteuid(), .gid = getegid()};

    if (config->user && account_find(config->user, &owner, err) < 0)
        return -1;
    char *path = choose_socket(config, &admin->socket.fd);
    admin->may_move_socket = config->has_default_socket;
    if (admin->socket.fd < 0) {
        admin->socket.fd = listen_at(admin, path, &owner, err);
        admin->owns_socket_path = admin->socket.fd >= 0;
    }
    if (admin->socket.fd >= 0)
        return listening_keep(admin->socket_path = path, &admin->socket.fd, 1, err);
    bool is_in_use = err->code == EADDRINUSE;
    if (is_in_use)
        error_set(err, "%s is in use: is another lfcd running on this cache?", path);
    free(path);
    if (is_in_use)
        return -1;
    if (err->code != ENOSPC && err->code != EDQUOT && err->code != EROFS && err->code != EIO)
        return -1;
    /* Trouble with a cache disk must not keep clients from being served. */
    message("%s; lfcctl will not work", err->text);
    return 0;
}

static int open_pages(struct admin *admin, const struct config *config, struct error *err)
{
    const struct address *addresses = config->status_listen.items;

    admin->pages = xcalloc(config->status_listen.count, sizeof *admin->pages);
    for (size_t i = 0; i < config->status_listen.count; i++) {
        struct door *page = &admin->pages[admin->page_count++];

        page->address = addresses[i];
        page->fd = listening_open("status", &page->address, err);
        if (page->fd < 0)
            return -1;
    }
    return 0;
}

struct admin *admin_open(struct server *server, struct error *err)
{
    struct admin *admin = xmalloc(sizeof *admin);
    struct config *config = server_config(server);

    server->obey_purge = peers_obey_purge;
    server->purge_covers = peers_purge_covers;
    server->upgrade_requests = upgrade_requests_create();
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

static void door_close(struct door *door)
{
    web_stop(door->web);
    if (door->fd >= 0)
        close(door->fd);
    *door = (struct door){.fd = -1};
}

static void leave_link(const char *old_path, const char *path)
{
    char *target = realpath(path, NULL), *draft = xasprintf("%s.new", old_path);

    if (!target || symlink(target, draft) < 0 || rename(draft, old_path) < 0)
        unlink(old_path);
    free(target);
    free(draft);
}

/* A socket would keep its disk from being unmounted. */
static void move_socket(struct admin *admin, const char *directory)
{
    char *path = places_admin_socket(directory);
    struct account self = {.uid = geteuid(), .gid = getegid()};
    struct error err;
    struct door door = {.fd = listen_at(admin, path, &self, &err)};

    if (door.fd < 0 || listening_keep(path, &door.fd, 1, &err) < 0 ||
        door_start(&door, admin_endpoints, admin->server, &err) < 0) {
        message("the admin socket stays where it was: %s", err.text);
        admin->may_move_socket = false;
        listening_forget(path);
        door_close(&door);
        free(path);
        return;
    }
    if (admin->socket_path) {
        leave_link(admin->socket_path, path);
        listening_forget(admin->socket_path);
    }
    door_close(&admin->socket);
    free(admin->socket_path);
    admin->socket = door;
    admin->socket_path = path;
    admin->owns_socket_path = true;
    message("the admin socket is now %s", path);
}

static bool is_socket_in(const struct admin *admin, const char *directory)
{
    char *path = places_admin_socket(directory);
    bool is_there = admin->socket_path && strcmp(path, admin->socket_path) == 0;

    free(path);
    return is_there;
}

/* lfcd's own files and the socket stay on their disk while it is in service, and then go to the
 * first that is well. */
static void watch_disks(void *context)
{
    struct admin *admin = context;
    const char *directories[1 + STORE_MAX_DISKS] = {0};
    struct store_disk_status disk;
    bool has_socket = false;
    size_t count = 1;

    for (size_t cursor = 0; store_describe_disk(admin->server->store, &cursor, &disk);) {
        if (disk.health == STORE_DISK_MISSING || disk.health == STORE_DISK_DRAINED)
            continue;
        has_socket |= is_socket_in(admin, disk.path);
        if (state_is_kept_in(disk.path))
            directories[0] = disk.path;
        else if (disk.health == STORE_DISK_OK || disk.health == STORE_DISK_LOADING)
            directories[count++] = disk.path;
    }
    size_t first = !directories[0];
    if (first == count)
        return;
    if (admin->may_move_socket && !has_socket && (first || admin->socket_path))
        move_socket(admin, directories[first]);
    state_set_directories(directories + first, count - first);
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

void admin_announce(struct admin *admin, bool is_successor)
{
    for (size_t i = 0; i < admin->page_count; i++)
        message("listening on %s for the status page",
                address_format(&admin->pages[i].address).text);
    admin->owns_socket_path = admin->socket_path != NULL;
    admin->disk_watch = ticker_start("disk-watch", DISK_WATCH_MS, watch_disks, admin);
    if (!is_successor)
        notify_service_manager("READY=1");
}

void admin_pause(struct admin *admin)
{
    ticker_stop(&admin->disk_watch);
    web_pause(admin->socket.web);
    for (size_t i = 0; i < admin->page_count; i++)
        web_pause(admin->pages[i].web);
    recorder_pause(admin->recorder);
}

int admin_resume(struct admin *admin, struct error *err)
{
    int rc = web_resume(admin->socket.web, err);

    for (size_t i = 0; i < admin->page_count && rc == 0; i++)
        rc = web_resume(admin->pages[i].web, err);
    recorder_resume(admin->recorder);
    admin->disk_watch = ticker_start("disk-watch", DISK_WATCH_MS, watch_disks, admin);
    return rc;
}

void admin_report_upgrade(struct admin *admin, const struct upgrade_outcome *outcome)
{
    if (outcome->pid) {
        char *state = xasprintf("MAINPID=%d\nREADY=1", (int)outcome->pid);

        ticker_stop(&admin->watchdog);
        notify_service_manager(state);
        free(state);
        admin->owns_socket_path = false;
    }
    upgrade_requests_answer(admin->server->upgrade_requests, outcome, outcome->pid != 0);
}

static void refuse_upgrades(struct admin *admin)
{
    upgrade_requests_answer(admin->server->upgrade_requests,
                            &(struct upgrade_outcome){.err.text = "lfcd is stopping"}, true);
}

void admin_drain(struct admin *admin)
{
    refuse_upgrades(admin);
    if (admin->server->is_handed_over)
        admin_stop(admin);
    else
        notify_service_manager("STOPPING=1");
}

void admin_stop(struct admin *admin)
{
    if (!admin)
        return;
    refuse_upgrades(admin);
    ticker_stop(&admin->disk_watch);
    if (admin->owns_socket_path)
        unlink(admin->socket_path);
    admin->owns_socket_path = false;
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
    upgrade_requests_destroy(admin->server->upgrade_requests);
    free(admin->pages);
    free(admin->socket_path);
    free(admin);
}
