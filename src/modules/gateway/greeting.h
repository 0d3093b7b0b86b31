/* A look at a client's first bytes, which stay in its socket for whoever serves it afterwards. */
#pragma once

#include "http/fields.h"
#include "proxy/client.h"

struct greeter {
    bool (*is_enough)(struct slice bytes);
    /* Serves or closes the client. It gets less than enough if more is slow to come. */
    void (*serve)(struct client *client, struct slice bytes);
};

/* With an `origin`, a silent client is joined to that address if it turns out to speak first. */
void greeting_await(struct client *client, const struct greeter *greeter,
                    const struct address *origin);

/* client_tunnel() to a host and a port. */
void greeting_relay(struct client *client, const char *host, uint16_t port);
