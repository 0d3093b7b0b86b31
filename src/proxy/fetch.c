#include "proxy/fetch_private.h"

#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "proxy/client.h"
#include "proxy/guard.h"

enum { LOOKS_PER_TIMEOUT = 4, IDLE_CLIENTS_SHED = 16 };

/* `failure` says why. */
static void fail(struct fetch *fetch, unsigned status)
{
    resolver_cancel(fetch->worker->server->resolver, &fetch->resolution);
    driver_remove(fetch->worker->driver, &fetch->transfer);
    loop_cancel_timer(fetch->worker->loop, &fetch->clock);
    fetch->state = FETCH_FAILED;
    fetch->failure_status = status;
    fetch_notify(fetch);
}

bool fetch_can_fail_over(const struct fetch *fetch)
{
    return fetch->next_address < fetch->resolution.addresses.count && !fetch->has_head &&
           !fetch->has_uploaded && (!fetch->sendings || method_is_idempotent(fetch->plan.method));
}

static void try_next_address(struct fetch *fetch)
{
    const struct address *address = NULL;

    driver_remove(fetch->worker->driver, &fetch->transfer);
    response_free(&fetch->response);
    if (!fetch_uses_parent(fetch)) {
        address = &fetch->resolution.addresses.items[fetch->next_address++];
        fetch->response.server = *address;
    }
    fetch->response.requested_at = clock_unix_seconds();
    fetch->failure.text[0] = fetch->curl_error[0] = '\0';
    fetch->sendings = 0;
    fetch->head_bytes = fetch->upload_offset = 0;
    fetch_note_progress(fetch);
    fetch->transfer.handle = fetch_prepare_request(fetch, address);
    if (!fetch->transfer.handle || !driver_add(fetch->worker->driver, &fetch->transfer)) {
        error_set(&fetch->failure, "cannot start a request to %s", fetch->plan.url->host);
        fail(fetch, 503);
    }
}

static void attempt_failed(struct fetch *fetch, unsigned status)
{
    if (fetch->resolution.addresses.count > 1 && !fetch->received_bytes)
        driver_note_failure(fetch->worker->driver, &fetch->response.server);
    if (fetch_can_fail_over(fetch) && !fetch_is_redirected(fetch))
        try_next_address(fetch);
    else
        fail(fetch, status);
}

/* Returns the status that the failure deserves. */
static unsigned describe_failure(struct fetch *fetch, CURLcode result)
{
    const char *parent = fetch_uses_parent(fetch) ? "the parent proxy for " : "";
    const char *cause = *fetch->curl_error ? fetch->curl_error : curl_easy_strerror(result);
    long code = 0;

    curl_easy_getinfo(fetch->transfer.handle, CURLINFO_OS_ERRNO, &code);
    if (fetch->has_head) {
        error_set(&fetch->failure, "the origin's response broke off: %s", cause);
    } else if (*fetch->failure.text) {
        error_wrap(&fetch->failure, "bad response from %s%s", parent, fetch->plan.url->host);
    } else if (result == CURLE_COULDNT_CONNECT) {
        if (code == 0 || code == EMFILE || code == ENFILE) /* libcurl keeps no errno for these */
            clients_close_idle(fetch->worker, IDLE_CLIENTS_SHED);
        error_set(&fetch->failure, "cannot connect to %s%s port %u: %s", parent,
                  fetch->plan.url->host, fetch->plan.url->port, code ? strerror((int)code) : cause);
    } else {
        error_set(&fetch->failure, "no valid response from %s%s: %s", parent, fetch->plan.url->host,
                  cause);
    }
    return result == CURLE_OPERATION_TIMEDOUT ? 504 : 502;
}

static void resolve(struct fetch *fetch);

static void follow_redirect(struct fetch *fetch)
{
    driver_remove(fetch->worker->driver, &fetch->transfer);
    fetch_take_redirect(fetch);
    curl_slist_free_all(fetch->header_lines);
    fetch->header_lines = NULL;
    fetch->sendings = 0;
    fetch->next_address = fetch->resolution.addresses.count = 0;
    resolve(fetch);
}

static void transfer_ended(struct transfer *transfer, CURLcode result)
{
    struct fetch *fetch = container_of(transfer, struct fetch, transfer);

    if (fetch_is_redirected(fetch)) {
        follow_redirect(fetch);
        return;
    }
    if (result == CURLE_OK && !fetch->has_head && strcmp(fetch->plan.method, "CONNECT") == 0) {
        curl_easy_getinfo(transfer->handle, CURLINFO_ACTIVESOCKET, &fetch->socket);
        fetch->taken_socket = fcntl(fetch->socket, F_DUPFD_CLOEXEC, 0);
    } else if (result != CURLE_OK || !fetch->has_head) {
        attempt_failed(fetch, describe_failure(fetch, result ? result : CURLE_PARTIAL_FILE));
        return;
    }
    driver_remove(fetch->worker->driver, transfer);
    loop_cancel_timer(fetch->worker->loop, &fetch->clock);
    fetch->state = FETCH_COMPLETE;
    fetch_notify(fetch);
}

/* Drops the addresses that the guard refuses, and puts those that failed lately last. Returns the
 * guard's objection if none is left. */
static const char *choose_addresses(struct fetch *fetch)
{
    struct addresses *chosen = &fetch->resolution.addresses, found = *chosen, doubtful = {0};
    const char *objection = NULL;

    chosen->count = 0;
    for (size_t i = 0; i < found.count; i++) {
        struct address *address = &found.items[i];

        if (!address_port(address))
            address_set_port(address, fetch->plan.url->port);
        const char *wrong =
            guard_objection(fetch->worker->server, fetch->config, &fetch->plan.client, address);
        if (wrong)
            objection = wrong;
        else if (found.count > 1 && driver_has_failed(fetch->worker->driver, address))
            doubtful.items[doubtful.count++] = *address;
        else
            chosen->items[chosen->count++] = *address;
    }
    for (size_t i = 0; i < doubtful.count; i++)
        chosen->items[chosen->count++] = doubtful.items[i];
    return chosen->count ? NULL : objection;
}

static void resolved(struct task *task)
{
    struct fetch *fetch = container_of(task, struct fetch, resolution.answered);
    struct address first = fetch->resolution.addresses.items[0];
    const char *host = fetch->plan.url->host, *objection = choose_addresses(fetch);

    address_set_port(&first, fetch->plan.url->port);
    if (objection) {
        fetch->is_for_lfcd =
            !fetch->detour && guard_is_own_listener(fetch->worker->server, fetch->config, &first);
        error_set(&fetch->failure,
                  "the destination %s is %s; see allow-destination in lfcd.conf(5)", host,
                  objection);
        fail(fetch, 403);
    } else if (fetch_uses_parent(fetch)) {
        fetch->resolution.addresses.count = 0;
        try_next_address(fetch);
    } else if (fetch->resolution.addresses.count) {
        try_next_address(fetch);
    } else {
        error_set(&fetch->failure, "cannot resolve %s: %s", host,
                  gai_strerror(fetch->resolution.failure));
        fail(fetch, 502);
    }
}

static void resolve(struct fetch *fetch)
{
    const struct config *config = fetch->config;
    const char *host = fetch->plan.url->host;

    if (address_is_set(&fetch->plan.destination)) {
        fetch->resolution.addresses = (struct addresses){{fetch->plan.destination}, 1};
        resolved(&fetch->resolution.answered);
        return;
    }
    /* A parent resolves names itself, so the guard sees only those that need no look-up. */
    if (config->parent.text)
        resolver_knows(config, host, &fetch->resolution.addresses);
    if (config->parent.text ||
        resolver_ask(fetch->worker->server->resolver, config, host, &fetch->resolution))
        resolved(&fetch->resolution.answered);
}

static void wind_clock(struct fetch *fetch)
{
    loop_set_timer(fetch->worker->loop, &fetch->clock,
                   MIN(fetch->patience_ms, fetch->config->stall_timeout_ms) / LOOKS_PER_TIMEOUT +
                       1);
}

static void check_clock(struct timer *timer)
{
    struct fetch *fetch = container_of(timer, struct fetch, clock);

    if (fetch->is_paused || (fetch->awaits_upload && !fetch->has_head))
        fetch_note_progress(fetch);
    wind_clock(fetch);
    if (loop_now_ms(fetch->worker->loop) - fetch->active_ms < fetch->patience_ms)
        return;
    error_set(&fetch->failure, "%s timed out: it sent nothing for %g seconds",
              fetch->has_head ? "the origin" : fetch->plan.url->host,
              (double)fetch->patience_ms / 1000);
    attempt_failed(fetch, 504);
}

/* libcurl is resumed from here only, since that makes it call back at once. */
static void adjust_flow(struct task *task)
{
    struct fetch *fetch = container_of(task, struct fetch, adjust);

    if (!fetch->transfer.handle)
        return;
    fetch->is_paused = fetch->wants_pause;
    fetch->awaits_upload = false; /* it asks again */
    fetch_note_progress(fetch);
    curl_easy_pause(fetch->transfer.handle, fetch->is_paused ? CURLPAUSE_RECV : CURLPAUSE_CONT);
}

struct fetch *fetch_start(struct worker *worker, struct config *config,
                          const struct fetch_plan *plan, struct task *wake)
{
    struct fetch *fetch = xmalloc(sizeof *fetch);

    *fetch = (struct fetch){
        .patience_ms = config->origin_timeout_ms,
        .worker = worker,
        .config = config_acquire(config),
        .plan = *plan,
        .wake = wake,
        .resolution = {.loop = worker->loop, .answered.run = resolved},
        .transfer.ended = transfer_ended,
        .socket = -1,
        .taken_socket = -1,
        .ftp_listener = -1,
        .adjust.run = adjust_flow,
        .clock.expired = check_clock,
    };
    fetch_note_progress(fetch);
    wind_clock(fetch);
    resolve(fetch);
    return fetch;
}

void fetch_close(struct fetch **pointer)
{
    struct fetch *fetch = *pointer;

    if (!fetch)
        return;
    if (!fetch->sendings)
        resolver_cancel(fetch->worker->server->resolver, &fetch->resolution);
    driver_remove(fetch->worker->driver, &fetch->transfer);
    loop_cancel_task(fetch->worker->loop, &fetch->adjust);
    loop_cancel_timer(fetch->worker->loop, &fetch->clock);
    if (fetch->taken_socket >= 0)
        close(fetch->taken_socket);
    curl_slist_free_all(fetch->header_lines);
    curl_slist_free_all(fetch->connect_to);
    fetch_close_ftp_listener(fetch);
    detour_free(fetch->detour);
    response_free(&fetch->response);
    buffer_free(&fetch->interim);
    buffer_free(&fetch->body);
    config_release(&fetch->config);
    free(fetch);
    *pointer = NULL;
}

void fetch_offer_upload(struct fetch *fetch)
{
    const struct upload *upload = fetch->plan.upload;

    if (fetch->awaits_upload && (upload->data.length > fetch->upload_offset || upload->has_ended))
        loop_post(fetch->worker->loop, &fetch->adjust);
}

void fetch_resume(struct fetch *fetch)
{
    fetch->wants_pause = false;
    if (fetch->is_paused)
        loop_post(fetch->worker->loop, &fetch->adjust);
}

int fetch_take_socket(struct fetch *fetch)
{
    int fd = fetch->taken_socket;

    fetch->taken_socket = -1;
    return fd;
}
