#include "sniffer/protocols/ftp_data.h"

struct connection {
    struct ftp_data *data;
    enum side sender; /* of the bytes so far */
    uint32_t first_seq;
};

static void cancel_appointments(const struct flow *flow, struct ftp_data *data)
{
    for (size_t i = 0; i < ARRAY_LENGTH(data->appointments); i++)
        appointment_cancel(flow, &data->appointments[i]);
}

static void finish(const struct ftp_data *data)
{
    struct transfer *transfer = data->transfer;
    const struct transfer_record *record = &transfer->record;
    uint64_t reached = record->offset + record->bytes;
    bool is_measured = record->has_size && record->has_offset && !data->is_text;
    bool falls_short = is_measured && reached < record->size;
    bool is_full = is_measured && reached == record->size;
    bool is_whole = is_full || (data->reached_end && !data->has_failed && !falls_short);

    if (falls_short && data->has_succeeded && !data->reached_end)
        transfer_add(transfer, &(struct chunk){.length = record->size - reached});
    else if (is_whole && record->has_offset && (data->has_succeeded || !record->has_size))
        transfer_set_size(transfer, reached);
    if (record->bytes)
        transfer_finish(transfer, is_whole);
    else
        transfer_free(transfer);
}

static void let_go(struct flow *flow, struct ftp_data *data)
{
    cancel_appointments(flow, data);
    if (--data->holders)
        return;
    finish(data);
    budget_free(flow_budget(flow), data);
}

static bool receive(struct flow *flow, enum side sender, struct chunk *chunk)
{
    struct connection *connection = flow->state;
    struct transfer *transfer = connection->data->transfer;

    if (connection->data->control)
        flow_keep_alive(connection->data->control);
    if (!transfer->record.bytes) {
        connection->sender = sender;
        connection->first_seq = chunk->seq;
    }
    if (sender == connection->sender)
        transfer_add(transfer, chunk);
    return true;
}

static void end(struct flow *flow, enum side sender)
{
    struct connection *connection = flow->state;

    if (sender == connection->sender && connection->data->transfer->record.bytes)
        connection->data->reached_end = true;
}

/* A SYN that was captured late may show that the file began before the first byte seen. */
static void close_connection(struct flow *flow)
{
    struct connection *connection = flow->state;
    struct transfer *transfer = connection->data->transfer;
    const struct stream *stream = &flow->streams[flow_end(flow, connection->sender)];
    int32_t missed = seq_distance(stream->start, connection->first_seq);

    if (transfer->record.bytes && missed > 0)
        transfer_add(transfer, &(struct chunk){.length = (size_t)missed});
    let_go(flow, connection->data);
}

static const struct protocol data_protocol = {
    .name = "ftp",
    .transport = IPPROTO_TCP,
    .state_bytes = sizeof(struct connection),
    .receive = receive,
    .end = end,
    .close = close_connection,
};

static void keep(struct appointment *appointment, struct flow *flow)
{
    struct ftp_data *data = appointment->context;

    ((struct connection *)flow->state)->data = data;
    flow->roles_known = true; /* any will do, so long as they stay */
    cancel_appointments(flow, data);
    data->was_connected = true;
    data->holders++;
}

struct ftp_data *ftp_data_announce(struct flow *control, enum side listener,
                                   const struct address *host, uint16_t port)
{
    struct ftp_data *data = budget_alloc(flow_budget(control), sizeof *data);

    data->holders = 1;
    data->control = control;
    data->transfer = transfer_begin(control, "ftp", control->last_us);
    data->transfer->is_hashed = true;
    for (size_t i = 0; i < (host ? 2 : 1); i++) {
        data->appointments[i] = (struct appointment){
            .listener = i ? endpoint_from_address(host) : *flow_endpoint(control, listener),
            .caller = *flow_endpoint(control, !listener),
            .protocol = &data_protocol,
            .keep = keep,
            .context = data,
        };
        data->appointments[i].listener.port = port;
        appointment_make(control, &data->appointments[i]);
    }
    return data;
}

void ftp_data_release(struct flow *control, struct ftp_data **data)
{
    if (!*data)
        return;
    (*data)->control = NULL;
    let_go(control, *data);
    *data = NULL;
}
