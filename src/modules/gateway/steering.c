/* Clients that are sent to lfcd without interception: by DNS, or by the proxy script. */
#include "modules/gateway/steering.h"

#include <string.h>

#include "base/alloc.h"
#include "http/path.h"
#include "modules/modules.h"
#include "proxy/client.h"

/* DNS steers neither an address nor a name without a domain, and no web site has a proxy's port. A
 * name of lfcd's own on port 80 is found out later, when it resolves to lfcd. */
static bool may_be_another_host(const struct client *client, const struct url *url)
{
    enum { SQUID_PORT = 3128, APT_CACHER_PORT = 3142 };
    struct address address;

    if (client->connection.tls || !strchr(url->host, '.') ||
        address_parse_host(url->host, &address))
        return false;
    if (url->port == url_usual_port(URL_HTTP))
        return true;
    address = connection_local_address(&client->connection);
    return url->port != address_port(&address) && url->port != SQUID_PORT &&
           url->port != APT_CACHER_PORT;
}

bool steering_brought(const struct transaction *transaction)
{
    const struct request *request = &transaction->request;

    return request->is_origin_form && !request->is_about_server && !transaction->is_for_lfcd &&
           (rules_cover_host(transaction->config->rules, request->url.host) ||
            may_be_another_host(transaction->client, &request->url));
}

static bool asks_for_script(const struct request *request)
{
    struct slice path = path_of_target(request->url.target);

    return (request->is_get || request->is_head) &&
           (slice_is(path, "/proxy.pac") || slice_is(path, "/wpad.dat"));
}

static void answer_with_script(struct transaction *transaction)
{
    struct address here = connection_local_address(&transaction->client->connection);
    char *script = xasprintf("function FindProxyForURL(url, host) {\n"
                             "    if (url.substring(0, 5) != \"http:\" || isPlainHostName(host))\n"
                             "        return \"DIRECT\";\n"
                             "    return \"%s %s; DIRECT\";\n"
                             "}\n",
                             transaction->client->connection.tls ? "HTTPS" : "PROXY",
                             address_format(&here).text);

    transaction_answer(transaction, 200, "application/x-ns-proxy-autoconfig", slice_of(script));
    free(script);
}

static enum hook_result route(struct transaction *transaction)
{
    const struct request *request = &transaction->request;

    if (!request->is_origin_form || transaction->is_for_lfcd)
        return HOOK_PASS;
    if (rules_cover_host(transaction->config->rules, request->url.host))
        return HOOK_DONE;
    if (!asks_for_script(request))
        return steering_brought(transaction) ? HOOK_DONE : HOOK_PASS;
    answer_with_script(transaction);
    return HOOK_DONE;
}

const struct module steering_module = {.route = route};
