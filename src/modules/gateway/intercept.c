/* Connections that nftables has diverted on their way to an origin. The client chose that address,
 * so nothing fetched from it is shared unless lfcd's own look-up of the Host gives it too. */
#include <netinet/in.h>

#include "base/alloc.h"
#include "base/message.h"
#include "modules/gateway/greeting.h"
#include "modules/gateway/heartbeat.h"
#include "modules/gateway/opening.h"
#include "modules/modules.h"
#include "net/guard.h"
#include "net/resolver.h"
#include "proxy/worker.h"

/* <linux/netfilter_ipv4.h> and its IPv6 twin clash with <netinet/in.h>. */
enum { ORIGINAL_DESTINATION = 80 };

/* Only tproxy needs this, so redirect works without the capability. */
static void accept_any_address(int fd, int family)
{
    static bool has_warned;
    const int on = 1;
    int rc = family == AF_INET6 ? setsockopt(fd, SOL_IPV6, IPV6_TRANSPARENT, &on, sizeof on)
                                : setsockopt(fd, SOL_IP, IP_TRANSPARENT, &on, sizeof on);

    if (rc < 0 && !has_warned)
        message("without CAP_NET_RAW or CAP_NET_ADMIN, intercept takes redirect but not tproxy; "
                "for tproxy, start lfcd as root or give it one of them");
    has_warned |= rc < 0;
}

/* After redirect the connection tracker knows it. After tproxy it is the socket's own address. */
static struct address original_destination(const struct client *client)
{
    struct address address = {0};
    socklen_t length = sizeof address;
    int level = client->address.any.sa_family == AF_INET ? SOL_IP : SOL_IPV6;

    if (getsockopt(client->connection.fd, level, ORIGINAL_DESTINATION, &address, &length) < 0)
        return connection_local_address(&client->connection);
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
        client_serve_http(client);
    else
        greeting_relay(client, address_format_host(destination).text, address_port(destination));
}

static void serve(struct client *client)
{
    static const struct greeter greeter = {is_enough, serve_by_opening};

    client->destination = original_destination(client);
    client->is_for_this_machine = guard_is_local(&client->destination);
    if (client->is_for_this_machine)
        client_serve_http(client);
    else
        greeting_await(client, &greeter, &client->destination);
}

static const struct service service = {accept_any_address, serve};

static bool is_among(const struct addresses *addresses, const struct address *address)
{
    for (size_t i = 0; i < addresses->count; i++)
        if (address_same_host(&addresses->items[i], address))
            return true;
    return false;
}

/* Under a rule, a download needs only that lfcd has an address of its own to fill from. */
static bool is_covered_by_rule(const struct transaction *transaction,
                               const struct addresses *answers)
{
    const struct request *request = &transaction->request;

    return (request->is_get || request->is_head) && answers->count &&
           rules_match_listed(transaction->config->rules, &request->url) &&
           !guard_is_local(&answers->items[0]);
}

static void compare_addresses(struct transaction *transaction, const struct addresses *answers)
{
    const struct address *destination = &transaction->client->destination;

    transaction->bypasses_cache =
        transaction->request.url.port != address_port(destination) ||
        !(is_among(answers, destination) || is_covered_by_rule(transaction, answers));
}

/* lfcd's own look-up of a request's host. */
struct question {
    struct resolution resolution;
    struct transaction *transaction;
    bool is_answered;
};

static void answered(struct task *task)
{
    struct question *question = container_of(task, struct question, resolution.answered);

    question->is_answered = true;
    transaction_wake(question->transaction);
}

static enum hook_result check_destination(struct transaction *transaction)
{
    struct question *question = transaction->module_state;

    if (!question) {
        question = transaction->module_state = xmalloc(sizeof *question);
        *question = (struct question){
            .resolution = {.loop = transaction_loop(transaction),
                           .answered.run = answered,
                           .recent = &transaction->upstream->recent_names},
            .transaction = transaction,
        };
        question->is_answered = resolver_ask(transaction->upstream->resolver, transaction->config,
                                             transaction->request.url.host, &question->resolution);
    }
    if (!question->is_answered)
        return HOOK_WAIT;
    compare_addresses(transaction, &question->resolution.addresses);
    return HOOK_DONE;
}

static enum hook_result route(struct transaction *transaction)
{
    const struct request *request = &transaction->request;

    if (!client_is_intercepted(transaction->client) || transaction->is_for_lfcd)
        return HOOK_PASS;
    if (request->is_origin_form && !transaction->client->is_for_this_machine)
        return check_destination(transaction);
    if (!request->is_opaque && !(request->is_origin_form &&
                                 rules_cover_host(transaction->config->rules, request->url.host)))
        transaction_fail(transaction, 403,
                         "this port takes only intercepted connections and hosts under a rule; set "
                         "the client's proxy to lfcd's listen port");
    return HOOK_DONE;
}

/* What will not be stored goes to the address that the client chose. */
static enum hook_result direct(struct transaction *transaction, struct fetch_plan *plan,
                               UNUSED struct error *err)
{
    if (transaction->client->is_for_this_machine)
        return HOOK_PASS;
    plan->poses_as_client = transaction->config->keeps_client_address;
    if (!plan->is_for_cache)
        plan->destination = transaction->client->destination;
    return HOOK_DONE;
}

static void release(struct transaction *transaction)
{
    struct question *question = transaction->module_state;

    if (question && !question->is_answered)
        resolver_cancel(transaction->upstream->resolver, &question->resolution);
    free(question);
}

static int open_frontends(struct server *server, struct error *err)
{
    struct config *config = server_config(server);
    int rc = server_listen(server, &service, &config->intercept, err);

    config_release(&config);
    return rc;
}

static int start(struct server *server, UNUSED struct error *err)
{
    struct config *config = server_config(server);

    if (config->intercept.count)
        *server_module_state(server, &intercept_module) = heartbeat_start(server, &service);
    config_release(&config);
    return 0;
}

static void drain(struct server *server)
{
    heartbeat_stop((struct heartbeat **)server_module_state(server, &intercept_module));
}

const struct module intercept_module = {
    .route = route,
    .upstream_request = direct,
    .release = release,
    .open = open_frontends,
    .start = start,
    .drain = drain,
};
