/* The socket is read directly, a frame at a time: libcurl's 16 KiB pieces would have to be copied
 * together again before their tag could be checked. */
#include "peer/node/pull.h"

#include <assert.h>
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"

enum { INPUT_BYTES = FRAME_MAX_BYTES + FRAME_HEAD_BYTES };
enum { MAX_ATTEMPTS = 3, READS_PER_TURN = 4, PACE_BURST_MS = 250, PACE_STEP_MS = 20 };

static struct peer_link *link_of(const struct pull *pull)
{
    return peer_link_to(pull->node->caller, address_format(&pull->peer.address).text);
}

void pull_stop(struct pull *pull)
{
    if (!pull->in)
        return;
    loop_watch(pull->loop, &pull->watch, 0);
    loop_cancel_timer(pull->loop, &pull->timer);
    if (pull->watch.fd >= 0)
        close(pull->watch.fd);
    if (pull->bytes_received)
        members_note_success(pull->node, pull->peer.generation, pull->bytes_received);
    framer_free(&pull->framer);
    buffer_free(&pull->request);
    free(pull->in);
    pull->in = NULL;
}

/* These two return false, for the functions that say whether the pull goes on. */
static bool end(struct pull *pull, enum pull_outcome outcome)
{
    pull_stop(pull);
    pull->ended(pull, outcome);
    return false;
}

static bool fail(struct pull *pull, const char *reason)
{
    error_set(&pull->err, "%s", reason);
    return end(pull, PULL_FAILED);
}

static void await(struct pull *pull, uint32_t events)
{
    loop_set_timer(pull->loop, &pull->timer, pull->node->settings.peer_patience_ms);
    if (loop_watch(pull->loop, &pull->watch, events) < 0)
        fail(pull, strerror(errno));
}

static void compose_request(struct pull *pull)
{
    struct buffer body = {0};

    pull->query->start = blob_writer_position(pull->writer);
    pull->query->end = blob_writer_end(pull->writer);
    pull->query->pulse_ms = (uint64_t)pull->node->settings.peer_patience_ms / 4;
    wire_file_query(&(struct wire){.out = &body}, pull->query);
    struct peer_signature signature =
        peer_sign_request(pull->node->settings.auth, link_of(pull), pull->subject, BLOCKS_PATH,
                          body.data, body.length, &pull->exchange);
    buffer_printf(&pull->request,
                  "POST " BLOCKS_PATH
                  " HTTP/1.1\r\nHost: %s\r\nConnection: close\r\n" PEER_SIGNATURE_FIELD
                  ": %s\r\nContent-Length: %zu\r\n\r\n",
                  address_format(&pull->peer.address).text, signature.text, body.length);
    buffer_add(&pull->request, body.data, body.length);
    buffer_free(&body);
}

static void attempt(struct pull *pull)
{
    const struct address *address = &pull->peer.address;

    pull->attempts++;
    pull->in = xmalloc(INPUT_BYTES + 1);
    pull->in_bytes = pull->bytes_received = 0;
    compose_request(pull);
    pull->watch.fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (pull->watch.fd < 0 ||
        (connect(pull->watch.fd, &address->any, address_length(address)) < 0 &&
         errno != EINPROGRESS))
        fail(pull, strerror(errno));
    else
        await(pull, EPOLLOUT);
}

static void send_request(struct pull *pull)
{
    ssize_t sent = send(pull->watch.fd, pull->request.data, pull->request.length, MSG_NOSIGNAL);

    if (sent < 0 && errno != EAGAIN) {
        fail(pull, strerror(errno));
        return;
    }
    buffer_consume(&pull->request, MAX(sent, 0));
    await(pull, pull->request.length ? EPOLLOUT : EPOLLIN);
}

static void consume(struct pull *pull, size_t bytes)
{
    memmove(pull->in, pull->in + bytes, pull->in_bytes -= bytes);
}

/* Any reply but a stream is short, is signed as a whole, and ends with the connection. */
static void judge_refusal(struct pull *pull)
{
    char *head = (char *)pull->in, *body = strstr(head, "\r\n\r\n");
    char *field = strstr(head, "\r\n" PEER_SIGNATURE_FIELD ": ");

    if (!body || !strchr(head, ' ')) {
        fail(pull, "it closed the connection");
        return;
    }
    unsigned status = strtoul(strchr(head, ' '), NULL, 10);
    body += strlen("\r\n\r\n");
    if (field) {
        field = strchr(field, ' ') + 1;
        field[strcspn(field, "\r")] = '\0';
    }
    enum peer_verdict verdict =
        peer_check_reply(pull->node->settings.auth, link_of(pull), &pull->exchange, field, status,
                         body, pull->in_bytes - (size_t)(body - head), &pull->err);
    if (verdict == PEER_NEEDS_TICKET && pull->attempts < MAX_ATTEMPTS) {
        pull_stop(pull);
        attempt(pull);
    } else if (verdict == PEER_GENUINE) {
        fail(pull, body);
    } else {
        end(pull, verdict == PEER_OTHER_RULES ? PULL_ABSENT : PULL_FAILED);
    }
}

static void read_head(struct pull *pull)
{
    static const char success[] = "HTTP/1.1 200 ";
    char *head = (char *)pull->in, *blank = strstr(head, "\r\n\r\n");

    if (!blank || strncmp(head, success, strlen(success)) != 0)
        return;
    consume(pull, (size_t)(blank - head) + strlen("\r\n\r\n"));
    framer_init(&pull->framer, pull->node->settings.auth, &pull->exchange);
}

/* A forward, or a file that lfcd fetches of its own accord, while no client waits for it. */
static bool is_paced(const struct pull *pull)
{
    return pull->is_forward ? !blob_writer_is_awaited(pull->writer)
                            : blob_writer_can_wait(pull->writer);
}

static void account(struct pull *pull, size_t bytes)
{
    struct node *node = pull->node;

    pull->bytes_received += bytes;
    if (pull->is_forward)
        node_add(node, NODE_BYTES_FORWARDED, bytes);
    else
        *node->settings.bytes_from_peers += bytes;
    if (!is_paced(pull))
        return;

    double earliest_ms = (double)(loop_now_ms(pull->loop) - PACE_BURST_MS);
    double cost_ms = 1e3 * (double)bytes / (double)node->settings.forward_bytes_per_second;
    double due_ms = node->next_pull_ms;

    while (!atomic_compare_exchange_weak(&node->next_pull_ms, &due_ms,
                                         MAX(due_ms, earliest_ms) + cost_ms))
        continue;
}

static bool take_frames(struct pull *pull)
{
    struct frame frame;
    enum frame_verdict verdict;
    size_t used = 0;

    while ((verdict = frame_open(&pull->framer, pull->in + used, pull->in_bytes - used, &frame)) ==
           FRAME_IS_GENUINE) {
        used += frame.bytes + FRAME_OVERHEAD_BYTES;
        if (frame.kind == FRAME_END && pull->query->length == STORE_LENGTH_UNKNOWN)
            return end(pull, PULL_FINISHED);
        if (frame.kind != FRAME_DATA && frame.kind != FRAME_WAIT)
            return end(pull, PULL_ABSENT);
        account(pull, frame.bytes);
        if (frame.bytes && blob_write(pull->writer, frame.data, frame.bytes) == WRITER_DONE)
            return end(pull, PULL_FINISHED);
    }
    if (verdict == FRAME_IS_FORGED)
        return fail(pull, "a block was damaged on its way");
    consume(pull, used);
    return true;
}

/* Whether to read on now. If not, the pull has paused or ended. */
static bool is_hungry(struct pull *pull)
{
    enum writer_appetite appetite = blob_writer_appetite(pull->writer);
    bool is_awaited = blob_writer_is_awaited(pull->writer);
    int64_t now_ms = loop_now_ms(pull->loop);

    if (appetite == WRITER_DONE)
        return end(pull, PULL_FINISHED);
    if (is_awaited || pull->is_forward)
        pull->wanted_at_ms = now_ms;
    if (now_ms - pull->wanted_at_ms > pull->node->settings.fill_grace_ms)
        return end(pull, PULL_UNWANTED);
    bool is_early = is_paced(pull) && pull->node->next_pull_ms > (double)now_ms;
    if (appetite == WRITER_HUNGRY && !is_early)
        return true;
    loop_watch(pull->loop, &pull->watch, 0);
    loop_set_timer(pull->loop, &pull->timer, is_early ? PACE_STEP_MS : PACE_BURST_MS);
    return false;
}

/* Up to the end of the frame at hand and the head of the next, which leaves little to move. */
static size_t wanted_bytes(const struct pull *pull)
{
    if (!pull->framer.cipher)
        return MIN(FRAME_MAX_BYTES - pull->in_bytes, KiB(1));
    return frame_length(pull->in, pull->in_bytes) + FRAME_HEAD_BYTES - pull->in_bytes;
}

static void receive(struct pull *pull)
{
    for (int turns = 0; turns < READS_PER_TURN; turns++) {
        if (!is_hungry(pull))
            return;
        ssize_t count = recv(pull->watch.fd, pull->in + pull->in_bytes, wanted_bytes(pull), 0);

        if (count < 0 && errno == EAGAIN)
            break;
        pull->in[pull->in_bytes += MAX(count, 0)] = '\0';
        if (count <= 0) {
            if (count == 0 && !pull->framer.cipher)
                judge_refusal(pull);
            else
                fail(pull, count ? strerror(errno) : "it broke off in mid-file");
            return;
        }
        if (!pull->framer.cipher)
            read_head(pull);
        if (pull->framer.cipher && !take_frames(pull))
            return;
    }
    await(pull, EPOLLIN);
}

static void on_ready(struct watch *watch, UNUSED uint32_t events)
{
    struct pull *pull = container_of(watch, struct pull, watch);

    (pull->request.length ? send_request : receive)(pull);
}

static void on_timer(struct timer *timer)
{
    struct pull *pull = container_of(timer, struct pull, timer);

    if (pull->watch.events)
        fail(pull, "it has stalled");
    else
        receive(pull);
}

void pull_start(struct pull *pull, const struct directory_node *peer)
{
    assert(pull->writer && !pull->in);
    pull->peer = *peer;
    pull->attempts = 0;
    pull->wanted_at_ms = loop_now_ms(pull->loop);
    pull->watch.ready = on_ready;
    pull->timer.expired = on_timer;
    attempt(pull);
}

void pull_resume(struct pull *pull)
{
    if (pull->in && !pull->watch.events)
        receive(pull);
}
