/* What the three parts of a fetch share. */
#pragma once

#include "proxy/fetch.h"

/* A handle that sends the plan's request to `address`, or to the parent if that is NULL. */
CURL *fetch_prepare_request(struct fetch *fetch, const struct address *address);

/* Has the handle deliver its response to the fetch. */
void fetch_prepare_response(struct fetch *fetch, CURL *handle);

/* Whether another address is left, and the request could be sent there once more. */
bool fetch_can_fail_over(const struct fetch *fetch);

static inline void fetch_notify(struct fetch *fetch)
{
    loop_post(fetch->worker->loop, fetch->wake);
}

static inline void fetch_note_progress(struct fetch *fetch)
{
    fetch->active_ms = loop_now_ms(fetch->worker->loop);
}
