#include "proxy/sink.h"

#include <assert.h>

void sink_begin(struct sink *sink, unsigned status, const struct fields *fields, uint64_t length)
{
    struct outcome *outcome = &sink->transaction->outcome;

    assert(!outcome->status);
    outcome->status = status;
    outcome->length = length;
    if (sink->transaction->config->access_log)
        outcome_note_head(outcome, fields);
    sink->ops->begin(sink, fields);
}

bool sink_has_body(const struct sink *sink)
{
    const struct outcome *outcome = &sink->transaction->outcome;

    return !sink->transaction->request.is_head && !outcome->is_tunnel && outcome->status != 204 &&
           outcome->status != 304;
}

bool sink_retract(struct sink *sink)
{
    if (!sink->ops->retract(sink))
        return false;
    sink->transaction->outcome.status = 0;
    sink->transaction->outcome.bytes = 0;
    return true;
}

static size_t count(struct sink *sink, size_t bytes)
{
    struct outcome *outcome = &sink->transaction->outcome;

    outcome->bytes += bytes;
    assert(outcome->status && outcome->bytes <= outcome->length);
    return bytes;
}

void sink_queue(struct sink *sink, const void *data, size_t bytes)
{
    if (sink_has_body(sink))
        sink->ops->queue(sink, data, count(sink, bytes));
}

size_t sink_send(struct sink *sink, const void *data, size_t bytes)
{
    assert(sink_has_body(sink));
    return count(sink, sink->ops->send(sink, data, bytes));
}

ssize_t sink_send_file(struct sink *sink, int fd, uint64_t offset, size_t bytes)
{
    assert(sink_has_body(sink));

    ssize_t sent = sink->ops->send_file(sink, fd, offset, bytes);

    return sent < 0 ? -1 : (ssize_t)count(sink, (size_t)sent);
}
