/* Answers peers from the store alone. A supplier waits for bytes only if it holds the directory's
 * lease on their fill, and such a node waits for no peer that could be waiting for it.
 *
 * A stream of blocks is made by turns. The node's loop, which owns the reader, plans what comes
 * next; one of the server's threads then reads it straight into the buffer that it sends from. */
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "peer/node/private.h"
#include "peer/rpc/frame.h"
#include "store/checksum.h"

enum { MIN_PULSE_MS = 10, MAX_PULSE_MS = 30000 };

struct supply {
    struct node *node;
    struct file_query query;
    enum peer_agreement agreement;
    struct job job;
    const struct record *record;
    struct peer_request *request; /* for a description */

    /* The loop's own. */
    struct timer pulse;
    struct task wake, end;
    struct blob_reader *reader;
    bool has_begun, has_ended, is_pulse_due;

    struct peer_stream stream;
    atomic_bool is_planned; /* what follows is then the server's, and otherwise the loop's */
    enum frame_kind kind;
    struct piece piece;
    struct framer framer;
    uint64_t offset, doubted; /* the latter is one past where a checksum last failed */
    bool is_doubt_new, has_sent_last;
};

static struct supply *read_query(struct node *node, struct peer_request *request)
{
    struct wire wire = wire_reader(request->body.data, request->body.length);
    struct supply *supply = xcalloc(1, sizeof *supply);

    supply->node = node;
    wire_file_query(&wire, &supply->query);
    if (peer_read_whole(request, &wire)) {
        supply->agreement =
            peer_agreement_with_sender(node->settings.auth, &request->exchange,
                                       node_subject(node, buffer_text(&supply->query.key)));
        return supply;
    }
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

    if (supply->agreement == PEER_DISAGREE)
        return;
    if (node_find_stored(supply->node, &name, &supply->record) != STORE_FOUND)
        supply->record = forward_out_find(supply->node, name.key, !supply->request);
    if (supply->record &&
        (!is_wanted_variant(supply->record->variant, &supply->query) ||
         !node_may_share(supply->agreement, blob_is_public(supply->record->blob))))
        record_release(&supply->record);
}

static enum lease_state lease_on(const struct supply *supply)
{
    return supply->query.may_wait && supply->agreement != PEER_DISAGREE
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

/* Reads the next frame's worth of the planned piece. A bad block is given one more chance, after
 * the store has checked it. */
static enum frame_kind read_piece(struct supply *supply, uint8_t *data, size_t *bytes)
{
    struct piece *piece = &supply->piece;
    size_t count = MIN(piece->bytes, FRAME_MAX_DATA_BYTES - supply->offset % STORE_BLOCK_BYTES);

    if (piece->kind == PIECE_MEMORY) {
        memcpy(data, piece->data, count);
        piece->data = (const uint8_t *)piece->data + count;
    } else if (pread(piece->fd, data, count, (off_t)supply->offset) != (ssize_t)count ||
               !is_undamaged(supply->record->blob, supply->offset, data, count)) {
        supply->is_doubt_new = supply->doubted != supply->offset + 1;
        supply->doubted = supply->offset + 1;
        return supply->is_doubt_new ? FRAME_WAIT : FRAME_ABSENT;
    }
    piece->bytes -= count;
    supply->offset += *bytes = count;
    node_add(supply->node, NODE_BYTES_SENT, count);
    return FRAME_DATA;
}

static ssize_t make_frame(struct peer_stream *stream, uint8_t *out)
{
    struct supply *supply = container_of(stream, struct supply, stream);
    size_t bytes = 0;

    if (!supply->is_planned)
        return 0;
    if (supply->has_sent_last)
        return PEER_STREAM_END;
    enum frame_kind kind = supply->kind == FRAME_DATA
                               ? read_piece(supply, out + FRAME_HEAD_BYTES, &bytes)
                               : supply->kind;
    size_t length = frame_seal(&supply->framer, out, kind, bytes);

    supply->has_sent_last = kind == FRAME_END || kind == FRAME_ABSENT;
    if (kind == FRAME_WAIT || (kind == FRAME_DATA && !supply->piece.bytes)) {
        supply->is_planned = false;
        loop_post(supply->node->loop, &supply->wake);
    }
    return (ssize_t)length;
}

static enum frame_kind find_next(struct supply *supply)
{
    if (!supply->record || !supply->reader)
        return FRAME_ABSENT;
    if (supply->is_doubt_new)
        blob_reader_distrust(supply->reader);
    supply->is_doubt_new = false;
    /* First, or a fill that ended just after the read would seem to have failed. */
    bool is_leased = lease_on(supply) != LEASE_NONE;
    struct piece piece = blob_read(supply->reader, supply->offset, supply->query.end);

    supply->piece = piece;
    if (piece.kind == PIECE_FILE || piece.kind == PIECE_MEMORY)
        return FRAME_DATA;
    if (piece.kind == PIECE_END)
        return FRAME_END;
    if (blob_has(supply->record->blob, supply->offset, supply->offset + 1) &&
        piece.kind == PIECE_WAIT)
        return FRAME_WAIT;
    /* A gap at the filler may be about to be taken up by its origin. */
    bool is_coming = piece.kind == PIECE_WAIT ||
                     leases_is_unavailable(supply->node, store_key_hash(supply->record->key),
                                           (struct span){supply->offset, supply->offset + 1});
    return is_leased && piece.kind != PIECE_LOST && is_coming ? FRAME_WAIT : FRAME_ABSENT;
}

static void plan(struct supply *supply)
{
    int64_t pulse_ms = (int64_t)MIN(MAX(supply->query.pulse_ms, MIN_PULSE_MS), MAX_PULSE_MS);

    if (supply->is_planned)
        return;
    supply->kind = find_next(supply);
    if (supply->kind == FRAME_WAIT && !supply->is_pulse_due) {
        if (!supply->pulse.slot)
            loop_set_timer(supply->node->loop, &supply->pulse, pulse_ms);
        return;
    }
    loop_cancel_timer(supply->node->loop, &supply->pulse);
    supply->is_pulse_due = false;
    supply->is_planned = true;
    peer_stream_resume(&supply->stream);
}

static void on_wake(struct task *task)
{
    plan(container_of(task, struct supply, wake));
}

static void on_pulse(struct timer *timer)
{
    struct supply *supply = container_of(timer, struct supply, pulse);

    supply->is_pulse_due = true;
    plan(supply);
}

/* The search for the file and the connection can end in either order. */
static void end_stream(struct task *task)
{
    struct supply *supply = container_of(task, struct supply, end);

    supply->has_ended = true;
    if (!supply->has_begun)
        return;
    blob_reader_close(&supply->reader);
    loop_cancel_timer(supply->node->loop, &supply->pulse);
    loop_cancel_task(supply->node->loop, &supply->wake);
    framer_free(&supply->framer);
    supply_free(supply);
}

static void on_stream_ended(struct peer_stream *stream)
{
    struct supply *supply = container_of(stream, struct supply, stream);

    loop_post(supply->node->loop, &supply->end);
}

static void begin_stream(struct task *task)
{
    struct supply *supply = container_of(task, struct supply, job.done);
    const struct file_query *query = &supply->query;
    struct node *node = supply->node;

    supply->has_begun = true;
    if (supply->has_ended) {
        end_stream(&supply->end);
        return;
    }
    supply->offset = query->start;
    if (supply->record && peer_edition(supply->record) == query->edition &&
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
    plan(supply);
}

static void on_blocks(void *context, struct peer_request *request)
{
    struct supply *supply = read_query(context, request);

    if (!supply)
        return;
    framer_init(&supply->framer, supply->node->settings.auth, &request->exchange);
    supply->pulse.expired = on_pulse;
    supply->wake.run = on_wake;
    supply->end.run = end_stream;
    supply->stream = (struct peer_stream){
        .max_piece_bytes = FRAME_MAX_BYTES, .produce = make_frame, .ended = on_stream_ended};
    peer_reply_stream(request, &supply->stream);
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
