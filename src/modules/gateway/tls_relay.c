/* TLS for hosts under a rule that DNS steers here: relayed untouched, by the name in its hello. */
#include "modules/gateway/greeting.h"
#include "modules/gateway/opening.h"
#include "modules/modules.h"
#include "proxy/worker.h"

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

static int open_frontends(struct server *server, struct error *err)
{
    static const struct service service = {.serve = serve};
    struct config *config = server_config(server);
    int rc = server_listen(server, &service, &config->tls_relay, err);

    config_release(&config);
    return rc;
}

const struct module tls_relay_module = {.open = open_frontends};
