/* Tells the cluster of a purge. The directory's log of notices reaches every node in the end. So
 * that the purge holds when it returns, each node is also told directly, and a purge that the
 * directory does not have yet is kept in a journal. */
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <semaphore.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/message.h"
#include "base/state.h"
#include "peer/node/private.h"

enum { PATIENCE_MS = 3000 };

/* A request to PURGE_PATH. */
static void wire_purge(struct wire *wire, struct directory_notice *notice, bool *is_published)
{
    *is_published = wire_small(wire, *is_published, 1);
    wire_notice(wire, notice);
    wire->failed |= notice->kind == DIRECTORY_CHANGED;
}

static char *journal_path(void)
{
    return state_path("peers.state.purges");
}

/* With the bans' lock. The journal is a run of notices as they travel. */
static void add_to_journal(struct node *node, struct directory_notice *notice)
{
    char *path = journal_path();
    int fd = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    struct buffer record = {0};

    wire_notice(&(struct wire){.out = &record}, notice);
    if (fd < 0 || write(fd, record.data, record.length) != (ssize_t)record.length)
        message("cannot note a purge in %s: %s", path, strerror(errno));
    if (fd >= 0)
        close(fd);
    node->has_journal = true;
    buffer_free(&record);
    free(path);
}

void purge_replay_journal(struct node *node)
{
    char *path = journal_path(), piece[BUFSIZ];
    FILE *file = fopen(path, "re");
    struct buffer records = {0};
    struct directory_notice notice;

    free(path);
    if (!file)
        return;
    for (size_t count; (count = fread(piece, 1, sizeof piece, file));)
        buffer_add(&records, piece, count);
    fclose(file);
    struct wire wire = wire_reader(records.data, records.length);
    for (wire_notice(&wire, &notice); !wire.failed; wire_notice(&wire, &notice))
        directory_publish(node->client, notice.kind, notice.text);
    node->has_journal = true;
    buffer_free(&records);
}

void purge_trim_journal(struct node *node)
{
    pthread_mutex_lock(&node->ban_lock);
    if (node->has_journal && !directory_has_unsent_purges(node->client)) {
        char *path = journal_path();

        unlink(path);
        free(path);
        node->has_journal = false;
    }
    pthread_mutex_unlock(&node->ban_lock);
}

/* The other nodes' side. */

struct order {
    struct job job;
    struct node *node;
    struct peer_request *request;
    bool is_published, has_notice;
    struct directory_notice notice;
};

/* The peers may not all have been told yet, and the directory cannot say. */
static bool obey_directly(struct node *node, const struct directory_notice *notice)
{
    node->isolated_until_ms = clock_monotonic_ms() + PATIENCE_MS;
    return bans_obey(node, notice, false);
}

static void obey(struct job *job)
{
    struct order *order = container_of(job, struct order, job);
    struct node *node = order->node;
    bool has_obeyed = (order->is_published && directory_catch_up(node->client, PATIENCE_MS / 2)) ||
                      (order->has_notice && obey_directly(node, &order->notice));

    if (has_obeyed)
        bans_await(node);
    peer_reply(order->request, has_obeyed ? PEER_STATUS_OK : PEER_STATUS_PENDING, "", 0);
    free(order);
}

static void take_order(const struct order *order)
{
    struct order *kept = xmemdup(order, sizeof *order);

    kept->job.work = obey;
    peer_defer(order->request);
    pool_submit(order->node->waiters, &kept->job, NULL);
}

static void on_catch_up(void *node, struct peer_request *request)
{
    take_order(&(struct order){.node = node, .request = request, .is_published = true});
}

static void on_purge(void *node, struct peer_request *request)
{
    struct wire wire = wire_reader(request->body.data, request->body.length);
    struct order order = {.node = node, .request = request, .has_notice = true};

    wire_purge(&wire, &order.notice, &order.is_published);
    if (peer_read_whole(request, &wire))
        take_order(&order);
}

struct peer_endpoint purge_catch_up_endpoint(struct node *node)
{
    return (struct peer_endpoint){CATCH_UP_PATH, 0, on_catch_up, node};
}

struct peer_endpoint purge_endpoint(struct node *node)
{
    return (struct peer_endpoint){PURGE_PATH, DIRECTORY_MAX_REQUEST_BYTES, on_purge, node};
}

/* The purging node's side. */

struct broadcast {
    struct node *node;
    struct buffer body;
    bool is_published;
    sem_t answered;
    _Atomic size_t nodes_purged;
};

struct delivery {
    struct peer_call call;
    struct address_text host;
    struct broadcast *broadcast; /* NULL if nobody waits */
};

static void on_delivered(struct peer_call *call)
{
    struct delivery *delivery = container_of(call, struct delivery, call);
    struct broadcast *broadcast = delivery->broadcast;

    peer_call_free(call);
    /* The first release has no PURGE_PATH. */
    if (broadcast && broadcast->is_published && call->status == PEER_STATUS_ABSENT &&
        strcmp(call->path, PURGE_PATH) == 0) {
        call->path = CATCH_UP_PATH;
        peer_call_start(broadcast->node->caller, call);
        return;
    }
    if (broadcast) {
        broadcast->nodes_purged += call->status == PEER_STATUS_OK;
        sem_post(&broadcast->answered);
    }
    free(delivery);
}

static void deliver(struct broadcast *broadcast, const struct address *address, bool is_awaited)
{
    struct delivery *delivery = xmalloc(sizeof *delivery);

    *delivery = (struct delivery){.call = {.host = delivery->host.text,
                                           .path = PURGE_PATH,
                                           .timeout_ms = PATIENCE_MS,
                                           .done = on_delivered},
                                  .host = address_format(address),
                                  .broadcast = is_awaited ? broadcast : NULL};
    buffer_add(&delivery->call.body, broadcast->body.data, broadcast->body.length);
    peer_call_start(broadcast->node->caller, &delivery->call);
}

/* Returns how many answers are to come. A lost node is told as well, since it may have lost only
 * the directory, but is not worth waiting for. */
static size_t deliver_to_all(struct broadcast *broadcast, size_t *lost_count)
{
    struct node *node = broadcast->node;
    size_t count = 0;

    pthread_mutex_lock(&node->lock);
    for (size_t number = 1; number < node->member_count; number++) {
        const struct directory_node *peer = &node->members[number].listing.node;

        if (peer->generation) {
            deliver(broadcast, &peer->address, true);
            count++;
        }
    }
    list_for_each(lost, &node->lost_members, struct lost_member, link) {
        deliver(broadcast, &lost->listing.node.address, false);
        ++*lost_count;
    }
    pthread_mutex_unlock(&node->lock);
    return count;
}

struct ban *node_purge_begin(struct node *node, enum directory_notice_kind kind, const char *text,
                             struct error *err)
{
    struct directory_notice notice = {.kind = kind};

    snprintf(notice.text, sizeof notice.text, "%s", text);
    pthread_mutex_lock(&node->ban_lock);
    bool is_queued = directory_publish(node->client, kind, text);
    if (is_queued)
        add_to_journal(node, &notice);
    pthread_mutex_unlock(&node->ban_lock);
    if (is_queued)
        return bans_impose(node, kind, text);
    error_set(err, "cannot tell the other nodes: %s",
              strlen(text) >= DIRECTORY_NOTICE_BYTES
                  ? "the text is too long; purge a prefix of it"
                  : "too many purges already wait for the directory");
    return NULL;
}

struct node_purge_result node_purge_finish(struct node *node, struct ban *ban)
{
    struct broadcast broadcast = {.node = node,
                                  .is_published = directory_catch_up(node->client, PATIENCE_MS)};
    int64_t heard_ms = clock_monotonic_ms() + directory_notice_delay_ms(node->client);
    size_t lost_count = 0;

    wire_purge(&(struct wire){.out = &broadcast.body}, &ban->notice, &broadcast.is_published);
    bans_lift(ban);
    purge_trim_journal(node);
    sem_init(&broadcast.answered, 0, 0);
    size_t count = deliver_to_all(&broadcast, &lost_count);
    for (size_t answers = 0; answers < count;)
        answers += sem_wait(&broadcast.answered) == 0;
    sem_destroy(&broadcast.answered);
    buffer_free(&broadcast.body);

    /* A node that this one cannot reach may be serving clients, and hearing the directory. */
    if (broadcast.is_published && broadcast.nodes_purged < count)
        poll(NULL, 0, (int)MAX(heard_ms - clock_monotonic_ms(), 0));
    return (struct node_purge_result){.nodes_purged = broadcast.nodes_purged,
                                      .nodes_pending = count + lost_count - broadcast.nodes_purged,
                                      .is_queued = !broadcast.is_published};
}
