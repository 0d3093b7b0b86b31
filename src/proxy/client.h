/* A connection from a client: its socket, its timeouts and its end. It is freed from a callback of
 * its own, never inside one of these calls. */
#pragma once

#include "proxy/census.h"
#include "proxy/worker.h"

enum client_state {
    CLIENT_IDLE,      /* until a request's head is complete */
    CLIENT_SENDING,   /* the request's body */
    CLIENT_WAITING,   /* for the reply, or for the rest of it */
    CLIENT_DORMANT,   /* answered and idle; libmicrohttpd learns that if more input comes */
    CLIENT_ANSWERED,  /* libmicrohttpd is about to learn that */
    CLIENT_TUNNELLED, /* the tunnel reads, writes and keeps the time */
    CLIENT_LINGERING, /* input is discarded, so that it does not turn the close into a reset */
    CLIENT_CLOSING,
};

struct client {
    struct worker *worker;
    const struct listener *listener;
    struct address address;
    struct address destination; /* where it was going, if it was intercepted; or all zeros */
    bool is_for_this_machine;   /* that address is */
    enum admission admission;
    enum client_state state;
    struct list link, idle_link;
    struct greeting *greeting; /* or NULL */
    struct exchange *exchange; /* or NULL */

    struct watch watch;
    struct task destroy;
    struct timer clock;
    int64_t active_ms;
    int unsent_bytes; /* in the kernel, when the clock last looked */
    bool is_blocked;  /* the socket took less than it was offered */
    bool has_hung_up; /* it sends no more, and may or may not still listen */

    /* For frontend.c. */
    struct MHD_Connection *connection; /* NULL if no HTTP is read from this client */
    bool is_suspended, has_been_answered;
    char *target;
    int parked_fd; /* the socket, while libmicrohttpd writes to the sink; or -1 */
};

struct client *client_create(struct worker *worker, const struct listener *listener, int fd,
                             const struct address *address);

/* For whoever owns the socket: the frontend, or else client_close() and the stopping worker. */
void client_destroy(struct client *client);

/* Also starts the state's timeout afresh. */
void client_set_state(struct client *client, enum client_state state);

static inline void client_note_progress(struct client *client)
{
    client->active_ms = loop_now_ms(client->worker->loop);
}

static inline bool client_is_idle(const struct client *client)
{
    return client->state == CLIENT_IDLE || client->state == CLIENT_DORMANT;
}

static inline bool client_is_intercepted(const struct client *client)
{
    return client && address_is_set(&client->destination);
}

/* The address of lfcd's end of the connection. */
struct address client_local_address(const struct client *client);

/* Whether the socket is lfcd's to read, rather than libmicrohttpd's. */
static inline bool client_is_readable(const struct client *client)
{
    return !client->connection || client->is_suspended;
}

/* Three ways to end: at once; once the client has had time to read; and so that it sees an error.
 */
void client_close(struct client *client);
void client_linger(struct client *client);
void client_reset(struct client *client);

void clients_close_idle(struct worker *worker, size_t most);
