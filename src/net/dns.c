/* Each query has a channel to itself. So it has a port of its own, which a forger must guess; it
 * sees the present /etc/resolv.conf; and a silent name does not count against a server. */
#include "net/dns.h"

#include <ares.h>

#include "base/alloc.h"

/* c-ares doubles the wait with each round of the servers. */
enum { FIRST_WAIT_MS = 1000, ROUNDS = 3 };

struct dns_query {
    struct loop *loop;
    struct task *answered;
    ares_channel channel; /* NULL if there could be none */
    struct list sockets;
    struct timer timer;
    struct dns_answer answer;
};

struct dns_socket {
    struct dns_query *query;
    struct watch watch;
    struct list link;
};

static void wind_timer(struct dns_query *query)
{
    struct timeval wait;

    if (ares_timeout(query->channel, NULL, &wait))
        loop_set_timer(query->loop, &query->timer, wait.tv_sec * 1000 + wait.tv_usec / 1000 + 1);
}

static void time_is_up(struct timer *timer)
{
    struct dns_query *query = container_of(timer, struct dns_query, timer);

    ares_process_fd(query->channel, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
    wind_timer(query);
}

static void socket_ready(struct watch *watch, uint32_t events)
{
    struct dns_query *query = container_of(watch, struct dns_socket, watch)->query;

    ares_process_fd(query->channel, events & ~EPOLLOUT ? watch->fd : ARES_SOCKET_BAD,
                    events & EPOLLOUT ? watch->fd : ARES_SOCKET_BAD);
    wind_timer(query);
}

static struct dns_socket *find_or_add_socket(struct dns_query *query, int fd)
{
    list_for_each(known, &query->sockets, struct dns_socket, link)
        if (known->watch.fd == fd)
            return known;

    struct dns_socket *socket = xmalloc(sizeof *socket);

    *socket = (struct dns_socket){query, .watch = {.ready = socket_ready, .fd = fd}};
    list_push_back(&query->sockets, &socket->link);
    return socket;
}

/* If the kernel refuses a watch, the query ends by its timeout. */
static void watch_socket(void *context, ares_socket_t fd, int reads, int writes)
{
    struct dns_query *query = context;
    struct dns_socket *socket = find_or_add_socket(query, fd);

    loop_watch(query->loop, &socket->watch, (reads ? EPOLLIN : 0) | (writes ? EPOLLOUT : 0));
    if (!reads && !writes) {
        list_remove(&socket->link);
        free(socket);
    }
}

/* Takes the families by turns (RFC 8305), so that a long list of one cannot hide the other. */
static void read_addresses(const struct ares_addrinfo *found, struct dns_answer *answer)
{
    const struct ares_addrinfo_node *next[2] = {found->nodes, found->nodes};
    struct addresses *addresses = &answer->addresses;

    answer->ttl_seconds = found->nodes->ai_ttl;
    for (size_t turn = 0; (next[0] || next[1]) && addresses->count < MAX_ADDRESSES; turn = !turn) {
        const struct ares_addrinfo_node *node = next[turn];

        while (node && (node->ai_family != found->nodes->ai_family) != turn)
            node = node->ai_next;
        next[turn] = node ? node->ai_next : NULL;
        if (node) {
            addresses->items[addresses->count++] = address_from_sockaddr(node->ai_addr);
            answer->ttl_seconds = MIN(answer->ttl_seconds, node->ai_ttl);
        }
    }
    for (const struct ares_addrinfo_cname *alias = found->cnames; alias; alias = alias->next)
        answer->ttl_seconds = MIN(answer->ttl_seconds, alias->ttl);
}

static void take_answer(void *context, int status, UNUSED int timeouts, struct ares_addrinfo *found)
{
    struct dns_query *query = context;

    if (status == ARES_SUCCESS && !(found && found->nodes))
        status = ARES_ENODATA;
    if (status == ARES_SUCCESS)
        read_addresses(found, &query->answer);
    else
        query->answer.failure = ares_strerror(status);
    query->answer.is_denial = status == ARES_ENOTFOUND || status == ARES_ENODATA;
    if (found)
        ares_freeaddrinfo(found);
    loop_post(query->loop, query->answered);
}

/* The system's search domains mean nothing to other servers. */
static int open_channel(struct dns_query *query, const char *servers)
{
    struct ares_options options = {
        .timeout = FIRST_WAIT_MS,
        .tries = ROUNDS,
        .lookups = "fb",
        .sock_state_cb = watch_socket,
        .sock_state_cb_data = query,
    };
    int status = ares_init_options(&query->channel, &options,
                                   ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_LOOKUPS |
                                       ARES_OPT_SOCK_STATE_CB | (*servers ? ARES_OPT_DOMAINS : 0));

    return status == ARES_SUCCESS && *servers ? ares_set_servers_ports_csv(query->channel, servers)
                                              : status;
}

struct dns_query *dns_query_start(struct loop *loop, const char *host, const char *servers,
                                  struct task *answered)
{
    const struct ares_addrinfo_hints hints = {.ai_socktype = SOCK_STREAM};
    struct dns_query *query = xmalloc(sizeof *query);

    *query = (struct dns_query){.loop = loop, .answered = answered, .timer.expired = time_is_up};
    list_init(&query->sockets);

    int status = open_channel(query, servers);

    if (status == ARES_SUCCESS) {
        ares_getaddrinfo(query->channel, host, NULL, &hints, take_answer, query);
        wind_timer(query);
    } else {
        take_answer(query, status, 0, NULL);
    }
    return query;
}

struct dns_answer dns_query_end(struct dns_query **pointer)
{
    struct dns_query *query = *pointer;
    struct dns_answer answer = query->answer;

    if (!answer.addresses.count && !answer.failure)
        answer.failure = ares_strerror(ARES_ETIMEOUT);
    if (query->channel)
        ares_destroy(query->channel);
    loop_cancel_task(query->loop, query->answered);
    loop_cancel_timer(query->loop, &query->timer);
    free(query);
    *pointer = NULL;
    return answer;
}
