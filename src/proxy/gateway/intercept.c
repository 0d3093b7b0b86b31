#include "proxy/gateway/intercept.h"

#include <netinet/in.h>

#include "base/alloc.h"
#include "base/message.h"
#include "proxy/frontend.h"
#include "proxy/gateway/greeting.h"
#include "proxy/gateway/opening.h"
#include "proxy/guard.h"
#include "proxy/resolver.h"

/* <linux/netfilter_ipv4.h> and its IPv6 twin clash with <netinet/in.h>. */
enum { ORIGINAL_DESTINATION = 80 };

/* Only tproxy needs this, so redirect works without the capability. */
static int accept_any_address(int fd, int family, UNUSED struct error *err)
{
    static bool has_warned;
    const int on = 1;
    int rc = family == AF_INET6 ? setsockopt(fd, SOL_IPV6, IPV6_TRANSPARENT, &on, sizeof on)
                                : setsockopt(fd, SOL_IP, IP_TRANSPARENT, &on, sizeof on);

    if (rc < 0 && !has_warned)
        message("without CAP_NET_RAW or CAP_NET_ADMIN, intercept takes redirect but not tproxy");
    has_warned |= rc < 0;
    return 0;
}

/* After redirect the connection tracker knows it. After tproxy it is the socket's own address. */
static struct address original_destination(const struct client *client)
{
    struct address address = {0};
    socklen_t length = sizeof address;
    int level = client->address.any.sa_family == AF_INET ? SOL_IP : SOL_IPV6;

    if (getsockopt(client->watch.fd, level, ORIGINAL_DESTINATION, &address, &length) < 0)
        return client_local_address(client);
    return address_from_sockaddr(&address.any);
}

static bool is_enough(struct slice bytes)
{
    return opening_classify(bytes) != OPENING_UNFINISHED;
}

static void serve_by_opening(struct client *client, struct slice bytes)
{
    const struct address *destination = &client->destination;

    if (opening_classify(bytes) == OPENING_HTTP)
        frontend_serve(client);
    else
        greeting_relay(client, address_format_host(destination).text, address_port(destination));
}

static void serve(struct client *client)
{
    static const struct greeter greeter = {is_enough, serve_by_opening};

    client->destination = original_destination(client);
    client->is_for_this_machine = guard_is_local(&client->destination);
    if (client->is_for_this_machine)
        frontend_serve(client);
    else
        greeting_await(client, &greeter, &client->destination);
}

const struct service intercept_service = {accept_any_address, serve};

static bool is_among(const struct addresses *addresses, const struct address *address)
{
    for (size_t i = 0; i < addresses->count; i++)
        if (address_same_host(&addresses->items[i], address))
            return true;
    return false;
}

/* Under a rule, a download needs only that lfcd has an address of its own to fill from. */
static bool is_covered_by_rule(const struct exchange *exchange, const struct addresses *answers)
{
    const struct request *request = &exchange->request;

    return (request->is_get || request->is_head) && answers->count &&
           rules_match(exchange->config->rules, &request->url, NULL) &&
           !guard_is_local(&answers->items[0]);
}

static void compare_addresses(struct exchange *exchange, const struct addresses *answers)
{
    const struct address *destination = &exchange->client->destination;

    exchange->is_foreign =
        exchange->request.url.port != address_port(destination) ||
        !(is_among(answers, destination) || is_covered_by_rule(exchange, answers));
    exchange_enter(exchange, dispatch_to_origin);
}

struct own_answer {
    struct resolution resolution;
    struct exchange *exchange;
    bool has_come;
};

static void answered(struct task *task)
{
    struct own_answer *answer = container_of(task, struct own_answer, resolution.answered);

    answer->has_come = true;
    exchange_wake(answer->exchange);
}

static void await_answer(struct exchange *exchange)
{
    if (exchange->own_answer->has_come)
        compare_addresses(exchange, &exchange->own_answer->resolution.addresses);
}

static void resolve_host(struct exchange *exchange)
{
    struct own_answer *answer = exchange->own_answer = xmalloc(sizeof *answer);

    *answer = (struct own_answer){
        .resolution = {.loop = exchange->worker->loop, .answered.run = answered},
        .exchange = exchange,
    };
    answer->has_come = resolver_ask(exchange->worker->server->resolver, exchange->config,
                                    exchange->request.url.host, &answer->resolution);
    exchange_enter(exchange, await_answer);
}

void intercept_dispatch(struct exchange *exchange)
{
    const struct request *request = &exchange->request;

    if (request->is_origin_form && !exchange->client->is_for_this_machine)
        resolve_host(exchange);
    else if (request->is_origin_form &&
             rules_cover_host(exchange->config->rules, request->url.host))
        exchange_enter(exchange, dispatch_to_origin);
    else
        exchange_fail(exchange, 403,
                      "this port takes only intercepted connections and hosts under a rule; "
                      "a proxy setting needs the port of listen");
}

void intercept_end(struct exchange *exchange)
{
    if (exchange->own_answer)
        resolver_cancel(exchange->worker->server->resolver, &exchange->own_answer->resolution);
    free(exchange->own_answer);
}

static bool is_passing_through(const struct client *client)
{
    return client_is_intercepted(client) && !client->is_for_this_machine;
}

bool intercept_poses(const struct exchange *exchange)
{
    return exchange->config->keeps_client_address && is_passing_through(exchange->client);
}

void intercept_direct(const struct exchange *exchange, struct fetch_plan *plan)
{
    plan->poses_as_client = intercept_poses(exchange);
    if (is_passing_through(exchange->client) &&
        (exchange->outcome.refusal || exchange->request.is_opaque))
        plan->destination = exchange->client->destination;
}
