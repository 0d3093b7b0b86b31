#include "proxy/gateway/tls_relay.h"

#include "proxy/gateway/greeting.h"
#include "proxy/gateway/opening.h"

static bool is_enough(struct slice bytes)
{
    struct server_name name;

    return opening_server_name(bytes, &name);
}

static void relay_by_name(struct client *client, struct slice bytes)
{
    const struct config *config = client->worker->config;
    struct server_name name;

    opening_server_name(bytes, &name);
    if (*name.text && rules_cover_host(config->rules, name.text))
        greeting_relay(client, name.text, config->tls_relay_port);
    else
        client_close(client);
}

static void serve(struct client *client)
{
    static const struct greeter greeter = {is_enough, relay_by_name};

    greeting_await(client, &greeter, NULL);
}

const struct service tls_relay_service = {.serve = serve};
