#include "proxy/rewrite.h"

enum { GATHERED_BYTES = 1 << 20, STEP_BYTES = 64 * 1024 };

/* One step. REWRITE_READY here means that there may be more to do. */
static enum rewrite_news gather(struct rewrite *rewrite, struct transform *transform,
                                struct fetch *fetch, struct error *err)
{
    struct slice input = fetch_peek(fetch);
    size_t offered = input.length = MIN(input.length, STEP_BYTES);

    if (fetch->state == FETCH_FAILED)
        return REWRITE_FAILED;
    if (!offered && fetch->state == FETCH_RUNNING)
        return REWRITE_WAITING;
    rewrite->has_ended = !offered;
    if ((offered ? transform->step(transform, &input, &rewrite->out, err)
                 : transform->finish(transform, &rewrite->out, err)) < 0)
        return REWRITE_REFUSED;
    fetch_consume(fetch, offered - input.length);
    return REWRITE_READY;
}

enum rewrite_news rewrite_advance(struct rewrite *rewrite, struct transform *transform,
                                  struct fetch *fetch, struct sink *sink, struct error *err)
{
    struct outcome *outcome = &sink->transaction->outcome;
    struct buffer *out = &rewrite->out;

    if (!rewrite->has_ended && out->length < GATHERED_BYTES) {
        enum rewrite_news news = gather(rewrite, transform, fetch, err);

        if (news == REWRITE_READY)
            transaction_wake(sink->transaction);
        else if (news != REWRITE_WAITING)
            return news;
    }
    if (!outcome->status)
        return rewrite->has_ended || out->length >= GATHERED_BYTES ? REWRITE_READY
                                                                   : REWRITE_WAITING;

    size_t sent = sink_send(sink, buffer_text(out), out->length);

    outcome->from_origin += sent;
    buffer_consume(out, sent);
    if (sent)
        transaction_wake(sink->transaction);
    if (!out->length)
        sink->ops->flush(sink, false);
    return rewrite->has_ended && !out->length ? REWRITE_READY : REWRITE_WAITING;
}
