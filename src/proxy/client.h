/* A connection from a client. It reads one request at a time, is the sink for its reply, and keeps
 * the timeouts. It is freed from a task of its own, never inside one of these calls. */
#pragma once

#include "net/limits.h"
#include "proxy/reply.h"

/* What a listener is for. */
struct service {
    /* Sets options on a socket before it is bound. May be NULL. */
    void (*prepare)(int fd, int family);
    /* Takes a new client to one of the functions below, sooner or later. */
    void (*serve)(struct client *client);
};

/* What services and modules see of it. */
struct client {
    struct worker *worker;
    struct connection connection;
    struct address address;
    enum admission admission;

    /* For its service to set. */
    struct address destination; /* where it was going, if it was intercepted; or all zeros */
    bool is_for_this_machine;   /* that address is */
    struct activity *opening;   /* the service's work, to be cancelled if the client ends first */
};

void client_accept(struct worker *worker, const struct service *service, int fd,
                   const struct address *address);

void client_serve_http(struct client *client);

/* Tunnels a connection that carries no HTTP, as if it had asked to CONNECT to `url`, which it takes
 * over. Nothing of lfcd's own is ever written to it. `origin_fd` is -1, or a connection to there
 * that it takes over too. */
void client_tunnel(struct client *client, struct url url, int origin_fd);

void client_close(struct client *client);

static inline bool client_is_intercepted(const struct client *client)
{
    return client && address_is_set(&client->destination);
}

/* Closes at most so many of those that have been idle longest. */
void clients_close_idle(struct worker *worker, size_t most);

/* Closes the connections that have been between requests for so long. */
void clients_drain(struct worker *worker, int64_t idle_ms);

/* Frees them all, whatever they are doing. */
void clients_destroy(struct worker *worker);
