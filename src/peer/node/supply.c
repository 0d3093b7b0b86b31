/* Answers peers from the store alone. A supplier waits for bytes only if it holds the directory's
 * lease on their fill, and such a node waits for no peer that could be waiting for it. */
#include <errno.h>
#include <netinet/tcp.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "peer/node/private.h"
#include "peer/rpc/frame.h"
#include "store/checksum.h"

enum { IDLE_MS = 60000, MIN_PULSE_MS = 10, FRAMES_PER_TURN = 8 };

struct supply {
    struct node *node;
    struct file_query query;
    struct job job;
    const struct record *record;
    struct peer_request *request; /* for a description */

    struct list link;
    struct watch watch;
    struct timer timer;
    struct task wake;
    struct framer framer;
    struct blob_reader *reader;
    uint64_t offset, doubted; /* the latter is one past where a checksum last failed */
    uint8_t *out;
    size_t out_start, out_end;
    bool is_pulse_due, is_last_frame;
};

static struct supply *read_query(struct node *node, struct peer_request *request)
{
    struct wire wire = wire_reader(request->body.data, request->body.length);
    struct supply *supply = xcalloc(1, sizeof *supply);

    supply->node = node;
    wire_file_query(&wire, &supply->query);
    if (peer_read_whole(request, &wire))
        return supply;
    file_query_free(&supply->query);
    free(supply);
    return NULL;
}

static void supply_free(struct supply *supply)
{
    record_release(&supply->record);
    file_query_free(&supply->query);
    free(supply);
}

static bool is_wanted_variant(const char *variant, const void *context)
{
    const struct file_query *query = context;

    return query->takes_any_variant || strcmp(variant, buffer_text(&query->variant)) == 0;
}

static void find(struct job *job)
{
    struct supply *supply = container_of(job, struct supply, job);
    struct store_query name = {buffer_text(&supply->query.key), is_wanted_variant, &supply->query,
                               .may_block = true};

    if (store_find(supply->node->settings.store, &name, &supply->record) != STORE_FOUND)
        supply->record = forward_out_find(supply->node, name.key, !supply->request);
    if (supply->record && !is_wanted_variant(supply->record->variant, &supply->query))
        record_release(&supply->record);
}

static enum lease_state lease_on(const struct supply *supply)
{
    return supply->query.may_wait
               ? leases_state(supply->node, store_key_hash(buffer_text(&supply->query.key)))
               : LEASE_NONE;
}

static void describe(struct job *job)
{
    struct supply *supply = container_of(job, struct supply, job);
    bool is_pending = lease_on(supply) == LEASE_PENDING; /* first, or the file could slip by */
    struct buffer body = {0};

    find(job);
    if (supply->record) {
        struct description description = description_of(supply->record);

        wire_description(&(struct wire){.out = &body}, &description);
        description_free(&description);
    }
    unsigned otherwise = is_pending ? PEER_STATUS_PENDING : PEER_STATUS_ABSENT;
    peer_reply(supply->request, supply->record ? PEER_STATUS_OK : otherwise, body.data,
               body.length);
    buffer_free(&body);
    supply_free(supply);
}

static void on_describe(void *context, struct peer_request *request)
{
    struct supply *supply = read_query(context, request);

    if (!supply)
        return;
    supply->request = request;
    supply->job.work = describe;
    peer_defer(request);
    pool_submit(supply->node->finders, &supply->job, NULL);
}

static void end_stream(struct supply *supply)
{
    struct loop *loop = supply->node->loop;

    list_remove(&supply->link);
    blob_reader_close(&supply->reader);
    loop_watch(loop, &supply->watch, 0);
    loop_cancel_timer(loop, &supply->timer);
    loop_cancel_task(loop, &supply->wake);
    close(supply->watch.fd);
    framer_free(&supply->framer);
    free(supply->out);
    supply_free(supply);
}

/* Checks each block that the bytes cover entirely. Only a block still being filled is left out. */
static bool is_undamaged(struct blob *blob, uint64_t offset, const uint8_t *data, size_t bytes)
{
    uint64_t sums[FRAME_MAX_DATA_BYTES / STORE_BLOCK_BYTES], length = blob_length(blob);
    uint64_t first = (offset + STORE_BLOCK_BYTES - 1) / STORE_BLOCK_BYTES;

    blob_block_sums(blob, first, ARRAY_LENGTH(sums), sums);
    for (size_t i = 0; i < ARRAY_LENGTH(sums); i++) {
        uint64_t start = (first + i) * STORE_BLOCK_BYTES,
                 end = MIN(start + STORE_BLOCK_BYTES, length);

        if (sums[i] && end <= offset + bytes &&
            checksum_block(data + (start - offset), end - start) != sums[i])
            return false;
    }
    return true;
}

static enum frame_kind read_piece(struct supply *supply, const struct piece *piece, size_t *bytes)
{
    uint8_t *data = supply->out + FRAME_HEAD_BYTES;
    size_t count = MIN(piece->bytes, FRAME_MAX_DATA_BYTES - supply->offset % STORE_BLOCK_BYTES);

    if (piece->kind == PIECE_MEMORY) {
        memcpy(data, piece->data, count);
    } else if (pread(piece->fd, data, count, (off_t)supply->offset) != (ssize_t)count ||
               !is_undamaged(supply->record->blob, supply->offset, data, count)) {
        if (supply->doubted == supply->offset + 1)
            return FRAME_ABSENT;
        supply->doubted = supply->offset + 1;
        blob_reader_distrust(supply->reader);
        loop_post(supply->node->loop, &supply->wake);
        return FRAME_WAIT;
    }
    supply->offset += *bytes = count;
    node_add(supply->node, NODE_BYTES_SENT, count);
    return FRAME_DATA;
}

static enum frame_kind read_next(struct supply *supply, size_t *bytes)
{
    if (!supply->record || !supply->reader)
        return FRAME_ABSENT;
    struct piece piece = blob_read(supply->reader, supply->offset, supply->query.end);

    if (piece.kind == PIECE_FILE || piece.kind == PIECE_MEMORY)
        return read_piece(supply, &piece, bytes);
    if (piece.kind == PIECE_END)
        return FRAME_END;
    if (blob_has(supply->record->blob, supply->offset, supply->offset + 1) &&
        piece.kind == PIECE_WAIT)
        return FRAME_WAIT;
    /* A gap at the filler may be about to be taken up by its origin. */
    enum lease_state lease = piece.kind == PIECE_LOST ? LEASE_NONE : lease_on(supply);
    bool is_coming = piece.kind == PIECE_WAIT ||
                     leases_is_unavailable(supply->node, store_key_hash(supply->record->key),
                                           (struct span){supply->offset, supply->offset + 1});
    return lease != LEASE_NONE && is_coming ? FRAME_WAIT : FRAME_ABSENT;
}

/* False if there is nothing to send for now. */
static bool make_frame(struct supply *supply)
{
    size_t bytes = 0;
    enum frame_kind kind = read_next(supply, &bytes);

    if (kind == FRAME_WAIT && !supply->is_pulse_due)
        return false;
    supply->is_pulse_due = false;
    supply->is_last_frame = kind == FRAME_END || kind == FRAME_ABSENT;
    supply->out_start = 0;
    supply->out_end = frame_seal(&supply->framer, supply->out, kind, bytes);
    return true;
}

static void rest(struct supply *supply, uint32_t events, uint64_t delay_ms)
{
    loop_set_timer(supply->node->loop, &supply->timer, (int64_t)delay_ms);
    if (loop_watch(supply->node->loop, &supply->watch, events | EPOLLRDHUP) < 0)
        end_stream(supply);
}

static void pump(struct supply *supply)
{
    for (int turns = 0; turns < FRAMES_PER_TURN; turns++) {
        if (supply->out_start == supply->out_end && !make_frame(supply)) {
            if (supply->watch.events != EPOLLRDHUP || turns || !supply->timer.slot)
                rest(supply, 0, MIN(MAX(supply->query.pulse_ms, MIN_PULSE_MS), IDLE_MS));
            return;
        }
        ssize_t sent = send(supply->watch.fd, supply->out + supply->out_start,
                            supply->out_end - supply->out_start, MSG_NOSIGNAL);
        supply->out_start += MAX(sent, 0);
        bool is_out = supply->out_start == supply->out_end;
        if ((sent < 0 && errno != EAGAIN) || (is_out && supply->is_last_frame)) {
            end_stream(supply);
            return;
        }
        if (!is_out)
            break;
    }
    rest(supply, EPOLLOUT, IDLE_MS);
}

static void on_wake(struct task *task)
{
    pump(container_of(task, struct supply, wake));
}

static void on_ready(struct watch *watch, uint32_t events)
{
    (events == EPOLLOUT ? pump : end_stream)(container_of(watch, struct supply, watch));
}

static void on_timer(struct timer *timer)
{
    struct supply *supply = container_of(timer, struct supply, timer);

    supply->is_pulse_due = true;
    (supply->watch.events & EPOLLOUT ? end_stream : pump)(supply);
}

static void begin_stream(struct task *task)
{
    static const char head[] = "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n";
    struct supply *supply = container_of(task, struct supply, job.done);
    const struct file_query *query = &supply->query;
    struct node *node = supply->node;

    list_push_back(&node->supplies, &supply->link);
    supply->out = memcpy(xmalloc(FRAME_MAX_BYTES), head, supply->out_end = strlen(head));
    supply->offset = query->start;
    if (supply->record && parcel_edition(supply->record) == query->edition &&
        query->start < query->end &&
        (query->length == STORE_LENGTH_UNKNOWN ||
         query->length == blob_length(supply->record->blob))) {
        supply->reader = blob_reader_open(supply->record, query->start, query->end, NULL,
                                          node->loop, &supply->wake);
        /* Its copy is spare only if the peer takes all of it. */
        pthread_mutex_lock(&node->lock);
        if (query->start == 0 && query->end >= query->length)
            placement_supplied(node->placement, store_key_hash(supply->record->key));
        pthread_mutex_unlock(&node->lock);
    }
    pump(supply);
}

static void on_blocks(void *context, struct peer_request *request)
{
    struct supply *supply = read_query(context, request);

    if (!supply)
        return;
    supply->watch = (struct watch){.ready = on_ready, .fd = peer_detach(request)};
    if (supply->watch.fd < 0) {
        supply_free(supply);
        return;
    }
    setsockopt(supply->watch.fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    framer_init(&supply->framer, supply->node->settings.auth, &request->exchange);
    supply->timer.expired = on_timer;
    supply->wake.run = on_wake;
    supply->job = (struct job){.work = find, .done.run = begin_stream};
    pool_submit(supply->node->finders, &supply->job, supply->node->loop);
}

struct peer_endpoint supply_describe_endpoint(struct node *node)
{
    return (struct peer_endpoint){DESCRIBE_PATH, PEER_MAX_MESSAGE_BYTES, on_describe, node};
}

struct peer_endpoint supply_blocks_endpoint(struct node *node)
{
    return (struct peer_endpoint){BLOCKS_PATH, PEER_MAX_MESSAGE_BYTES, on_blocks, node};
}

void supply_end_all(struct node *node)
{
    list_for_each(supply, &node->supplies, struct supply, link)
        end_stream(supply);
}
