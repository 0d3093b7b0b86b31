/* What the parts of a fetch share. */
#pragma once

#include "proxy/fetch.h"

/* A handle that sends the plan's request to `address`, or to the parent if that is NULL. */
CURL *fetch_prepare_request(struct fetch *fetch, const struct address *address);

/* Has the handle deliver its response to the fetch. */
void fetch_prepare_response(struct fetch *fetch, CURL *handle);

/* Adjust a handle that has its request already. */
void fetch_prepare_tls(const struct fetch *fetch, CURL *handle);
bool fetch_prepare_ftp(struct fetch *fetch, CURL *handle);
void fetch_close_ftp_listener(struct fetch *fetch);

/* For each final head: 1 if it is a redirect to follow, 0 if it is the response, or -1. */
int fetch_consider_redirect(struct fetch *fetch);

/* From such a head until fetch_take_redirect(), which changes the plan. */
bool fetch_is_redirected(const struct fetch *fetch);
void fetch_take_redirect(struct fetch *fetch);
void detour_free(struct detour *detour); /* takes NULL */

/* Whether another address is left, and the request could be sent there once more. */
bool fetch_can_fail_over(const struct fetch *fetch);

static inline bool fetch_uses_parent(const struct fetch *fetch)
{
    return fetch->config->parent.text && !address_is_set(&fetch->plan.destination);
}

static inline void fetch_notify(struct fetch *fetch)
{
    loop_post(fetch->worker->loop, fetch->wake);
}

static inline void fetch_note_progress(struct fetch *fetch)
{
    fetch->active_ms = loop_now_ms(fetch->worker->loop);
}
