#include "upstream/fetch.h"

#include <assert.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "http/date.h"
#include "http/status.h"
#include "upstream/destination.h"
#include "upstream/health.h"
#include "upstream/redirect.h"
#include "upstream/source.h"
#include "upstream/uplink.h"
#include "upstream/verifier.h"

/* Requests in a row that bring nothing. The second follows at once; then the pause doubles. A
 * download that was under way is worth more patience, since its readers cannot start afresh. */
enum { MAX_FAILURES = 4, MAX_FAILURES_UNDER_WAY = 6, MAX_GARBLED_RANGES = 2, FIRST_PAUSE_MS = 100 };

enum { LOOKS_PER_TIMEOUT = 4, MAX_SKIPPED_BYTES = 16 * 1024, MIN_PAUSE_BYTES = 32 * 1024 };

struct engine {
    struct fetch fetch;
    struct upstream *upstream;
    struct config *config;
    struct task *wake;

    /* The present request. */
    struct redirects redirects;
    struct resolution resolution;
    bool is_resolving;
    size_t next_address;

    /* The present attempt. */
    const struct source *source; /* NULL between attempts */
    struct attempt attempt;
    bool is_flowing; /* its head was accepted */
    enum continuation continuation;
    struct content content;
    uint64_t received_bytes;
    bool is_full;          /* the owner wants no more for now */
    struct timer throttle; /* set while uplink-rate holds it up */
    struct task resume;
    struct timer clock;

    /* The file that is followed. */
    struct fetch_receiver *receiver; /* NULL until there is one */
    struct known_file file;
    struct verifier *verifier; /* or NULL */
    uint64_t offset;           /* of the next byte to arrive */
    uint64_t asked_from;
    bool takes_ranges, was_under_way;
    unsigned failures, garbled_ranges;
    struct timer pause;

    /* For fetch_peek(). */
    struct fetch_receiver keeper;
    struct span part; /* what it has still to get */
    struct buffer body;
    size_t body_taken;
};

static void resolve(struct engine *engine);

static struct engine *engine_of(const struct fetch *fetch)
{
    return container_of(fetch, struct engine, fetch);
}

static void notify(struct engine *engine)
{
    loop_post(engine->upstream->loop, engine->wake);
}

const struct fetch_plan *fetch_last_plan(const struct fetch *fetch)
{
    const struct engine *engine = engine_of(fetch);

    return engine->redirects.count ? &engine->redirects.plan : &fetch->plan;
}

/* Ends */

static void stop_attempt(struct engine *engine)
{
    if (engine->is_resolving)
        resolver_cancel(engine->upstream->resolver, &engine->resolution);
    if (engine->source)
        engine->source->stop(&engine->attempt);
    engine->source = NULL;
    engine->is_resolving = engine->is_full = false;
    loop_cancel_timer(engine->upstream->loop, &engine->throttle);
    response_free(&engine->attempt.response);
    loop_cancel_timer(engine->upstream->loop, &engine->clock);
}

static void complete(struct engine *engine)
{
    stop_attempt(engine);
    engine->fetch.state = FETCH_COMPLETE;
    notify(engine);
}

/* The attempt's `failure` says why. */
static void fail(struct engine *engine, enum fetch_fault fault, unsigned status)
{
    stop_attempt(engine);
    engine->fetch.state = FETCH_FAILED;
    engine->fetch.fault = fault;
    engine->fetch.failure_status = status;
    engine->fetch.failure = engine->attempt.failure;
    notify(engine);
}

static void give_up(struct engine *engine, enum fetch_fault fault, const char *cause)
{
    error_set(&engine->attempt.failure, "%s", cause);
    fail(engine, fault, 502);
}

/* Resuming */

/* Only a file that is shared is worth fetching again from its start. */
static bool shuns_ranges(const struct engine *engine)
{
    return engine->file.is_shared && engine->garbled_ranges >= MAX_GARBLED_RANGES;
}

static void ask_for_the_rest(struct timer *timer)
{
    struct engine *engine = container_of(timer, struct engine, pause);
    struct span wanted = engine->receiver->wanted(engine->receiver);
    struct fields *fields = &engine->fetch.plan.fields;

    if (wanted.start >= wanted.end) {
        complete(engine);
        return;
    }
    if (shuns_ranges(engine))
        fields_remove_each(fields, (const char *const[]){"Range", "If-Range", NULL});
    else
        fields_set(fields, "Range", range_format((struct range){.span = wanted}).text);
    engine->asked_from = wanted.start;
    redirects_free(&engine->redirects); /* a signed URL may have expired */
    resolve(engine);
}

static void ask_again_in(struct engine *engine, int64_t ms)
{
    stop_attempt(engine);
    engine->is_flowing = false;
    loop_set_timer(engine->upstream->loop, &engine->pause, ms);
}

static void retry(struct engine *engine, unsigned status)
{
    if (engine->receiver->wanted(engine->receiver).start > engine->asked_from)
        engine->failures = 0;
    if (!engine->file.version && status) {
        fail(engine, FAULT_UNAVAILABLE, status);
    } else if (!engine->file.version) {
        give_up(engine, FAULT_UNAVAILABLE, "the origin's response is shorter than it says");
    } else if (++engine->failures >
                   (engine->was_under_way ? MAX_FAILURES_UNDER_WAY : MAX_FAILURES) ||
               (!engine->file.is_shared && engine->garbled_ranges >= MAX_FAILURES)) {
        give_up(engine, FAULT_UNAVAILABLE, "the rest of the file cannot be had from the origin");
    } else {
        if (engine->is_flowing)
            counters_add(engine->upstream->counters, COUNTER_FILLS_RESUMED, 1);
        ask_again_in(engine, engine->failures > 1 ? FIRST_PAUSE_MS << (engine->failures - 2) : 0);
    }
}

/* Returns whether the file's last bytes may be handed over. */
static bool finish_verifying(struct engine *engine)
{
    engine->fetch.is_verified = verifier_finish(engine->verifier, &engine->fetch.failure) == 0;
    verifier_free(&engine->verifier);
    if (!engine->fetch.is_verified) {
        engine->fetch.fault = FAULT_WRONG_DIGEST;
        loop_post(engine->upstream->loop, &engine->resume);
    }
    return engine->fetch.is_verified;
}

/* Whether a body that has ended in good order was the end of a file of unknown length. */
static bool has_reached_the_end(const struct engine *engine, struct span wanted)
{
    if (!engine->is_flowing || engine->file.length != LENGTH_UNKNOWN ||
        engine->offset != wanted.start)
        return false;
    if (engine->content.length != LENGTH_UNKNOWN)
        return engine->content.length == engine->offset;
    return !engine->file.is_shared || !engine->attempt.is_close_delimited;
}

/* A request for a followed file has ended; with a `status` other than 0, badly. */
static void go_on(struct engine *engine, unsigned status)
{
    struct span wanted = engine->receiver->wanted(engine->receiver);
    bool is_the_end = !status && has_reached_the_end(engine, wanted);

    if (is_the_end && engine->verifier)
        finish_verifying(engine);
    if (engine->fetch.fault == FAULT_WRONG_DIGEST) {
        error_set(&engine->attempt.failure, "the origin sent the wrong file: %s",
                  engine->fetch.failure.text);
        fail(engine, FAULT_WRONG_DIGEST, 502);
    } else if (is_the_end || wanted.start >= wanted.end) {
        complete(engine);
    } else if (engine->continuation == CONTINUATION_OTHER_FILE) {
        give_up(engine, FAULT_OTHER_FILE, "the file changed while it was being sent");
    } else if (engine->continuation == CONTINUATION_REFUSED) {
        give_up(engine, FAULT_REFUSED, "the origin refuses the rest of the file");
    } else if (engine->continuation == CONTINUATION_TOO_TERSE) {
        fields_remove(&engine->fetch.plan.fields, slice_of("If-Range"));
        ask_again_in(engine, 0);
    } else {
        engine->garbled_ranges += engine->continuation == CONTINUATION_GARBLED;
        retry(engine, status);
    }
}

static void request_ended(struct engine *engine, unsigned status)
{
    if (engine->receiver)
        go_on(engine, status);
    else if (status)
        fail(engine, FAULT_UNAVAILABLE, status);
    else
        complete(engine);
}

/* The body */

/* Returns whether more is welcome. */
static bool keep(struct engine *engine, const char *data, size_t bytes)
{
    if (engine->body_taken == engine->body.length)
        notify(engine);
    buffer_add(&engine->body, data, bytes);
    return engine->body.length < MAX(engine->attempt.buffer_bytes, MIN_PAUSE_BYTES);
}

static struct span part_wanted(struct fetch_receiver *keeper)
{
    return container_of(keeper, struct engine, keeper)->part;
}

static bool keep_part(struct fetch_receiver *keeper, uint64_t offset, const char *data,
                      size_t bytes)
{
    struct engine *engine = container_of(keeper, struct engine, keeper);
    struct span *part = &engine->part;
    uint64_t start = part->start, end = MIN(offset + bytes, part->end);

    if (end <= start)
        return start < part->end;
    part->start = end;
    return keep(engine, data + (start - offset), end - start);
}

static bool hand_over(struct engine *engine, const char *data, size_t bytes)
{
    uint64_t offset = engine->offset;

    engine->offset += bytes;
    if (engine->verifier && !verifier_add(engine->verifier, offset, data, bytes))
        verifier_free(&engine->verifier);
    if (engine->verifier && engine->offset >= engine->file.length)
        finish_verifying(engine);
    return engine->fetch.fault != FAULT_WRONG_DIGEST &&
           engine->receiver->take(engine->receiver, offset, data, bytes);
}

/* Returns whether it must wait for `throttle`. */
static bool charge_uplink(struct engine *engine, uint64_t bytes)
{
    struct loop *loop = engine->upstream->loop;
    int64_t pause_ms = uplink_charge(engine->upstream->uplink, &engine->fetch.plan.client, bytes,
                                     loop_now_ms(loop));

    if (pause_ms)
        loop_set_timer(loop, &engine->throttle, pause_ms);
    return pause_ms;
}

static void unpause(struct engine *engine)
{
    if (!engine->attempt.is_paused || engine->is_full || engine->throttle.slot)
        return;
    engine->attempt.is_paused = false;
    loop_post(engine->upstream->loop, &engine->resume);
}

static void take_body(struct attempt *attempt, const char *data, size_t bytes)
{
    struct engine *engine = container_of(attempt, struct engine, attempt);

    if (!engine->is_flowing) /* it is a redirect's */
        return;
    bool wants_more = engine->receiver ? hand_over(engine, data, bytes) : keep(engine, data, bytes);

    /* The head may show that a large body is not needed, and reading on would open the window. */
    if (!engine->receiver && attempt->body_bytes >= MiB(16) &&
        attempt->body_bytes != LENGTH_UNKNOWN && !engine->received_bytes)
        wants_more = false;
    counters_add_for(engine->upstream->counters, engine->fetch.plan.service,
                     COUNTER_BYTES_FROM_ORIGIN, bytes);
    engine->received_bytes += bytes;

    bool must_wait = charge_uplink(engine, bytes);
    if (engine->received_bytes == attempt->body_bytes)
        return;
    engine->is_full |= !wants_more;
    attempt->is_paused |= engine->is_full || must_wait;
}

/* Heads */

static bool can_fail_over(const struct engine *engine)
{
    return engine->attempt.has_successor && !engine->attempt.is_unrepeatable &&
           !engine->is_flowing && engine->continuation == CONTINUATION_SOUND;
}

static void take_interim(struct attempt *attempt)
{
    struct engine *engine = container_of(attempt, struct engine, attempt);

    if (engine->receiver)
        return;
    status_write_line(attempt->response.status, &engine->fetch.interim);
    fields_write(&attempt->response.fields, &engine->fetch.interim);
    buffer_add_text(&engine->fetch.interim, "\r\n");
    notify(engine);
}

/* The body that follows this head is `content` of the followed file. */
static void join(struct engine *engine, const struct response *head, const struct content *content)
{
    struct fetch *fetch = &engine->fetch;

    engine->content = *content;
    engine->offset = content->span.start;
    engine->was_under_way = true;
    fetch->is_whole_file = head->status != 206;
    if (!fetch->is_whole_file)
        engine->garbled_ranges = 0;
    else if (shuns_ranges(engine) || fields_get(&fetch->plan.fields, "Range"))
        fetch->ignores_ranges = true;
    engine->takes_ranges =
        !fetch->is_whole_file || fields_has_element(&head->fields, "Accept-Ranges", "bytes");
}

static bool accept_head(struct engine *engine)
{
    struct attempt *attempt = &engine->attempt;
    struct fetch *fetch = &engine->fetch;
    struct content content;

    if (engine->receiver) {
        engine->continuation = continuation_judge(
            &engine->file, &fetch->plan.fields, engine->receiver->wanted(engine->receiver).start,
            &attempt->response, attempt->body_bytes, &content);
        if (engine->continuation != CONTINUATION_SOUND)
            return false;
        join(engine, &attempt->response, &content);
    } else {
        fetch->has_head = true;
        fetch->response = attempt->response;
        fetch->body_bytes = attempt->body_bytes;
        fetch->is_close_delimited = attempt->is_close_delimited;
        attempt->response = (struct response){.server = attempt->response.server};
    }
    notify(engine);
    return true;
}

static bool take_head(struct attempt *attempt)
{
    struct engine *engine = container_of(attempt, struct engine, attempt);
    struct response *response = &attempt->response;

    if (response->status == 503 && can_fail_over(engine)) {
        error_set(&attempt->failure, "it is unavailable");
        return false;
    }
    response->received_at = clock_unix_seconds();
    if (!fields_get(&response->fields, "Date"))
        fields_add(&response->fields, "Date", date_format((int64_t)response->received_at).text);

    int step = redirects_consider(&engine->redirects, attempt->plan, engine->config->rules,
                                  response, &attempt->failure);
    if (step) /* a short body is heard out, to keep the connection */
        return step > 0 && attempt->body_bytes <= MAX_SKIPPED_BYTES;
    return engine->is_flowing = accept_head(engine);
}

/* Attempts */

static void note_upload_sent(struct attempt *attempt)
{
    notify(container_of(attempt, struct engine, attempt));
}

static int64_t patience_ms(const struct engine *engine)
{
    const struct config *config = engine->config;
    int64_t usual_ms = config->origin_timeout_ms;

    if (!engine->is_flowing)
        return engine->fetch.plan.patience_ms ? MIN(usual_ms, engine->fetch.plan.patience_ms)
                                              : usual_ms;
    /* What can be resumed need not sit out a stall. */
    if (engine->file.version && (engine->file.is_shared || engine->takes_ranges))
        return MIN(usual_ms, config->stall_timeout_ms);
    return usual_ms;
}

static void wind_clock(struct engine *engine)
{
    int64_t least_ms = MIN(patience_ms(engine), engine->config->stall_timeout_ms);

    loop_set_timer(engine->upstream->loop, &engine->clock, least_ms / LOOKS_PER_TIMEOUT + 1);
}

static void note_rival_won(struct attempt *attempt)
{
    struct engine *engine = container_of(attempt, struct engine, attempt);
    struct address loser = attempt->response.server;

    health_note(engine->upstream->health, health_name_address(&loser), true);
    attempt->response.server = *attempt->rival;
    *attempt->rival = loser;
    if (!engine->fetch.has_head)
        engine->fetch.response.server = attempt->response.server;
}

/* Newer versions of libcurl give IPv6 the head start, whichever address is named first. So an
 * address that connects and then fails would win the race of every retry. */
static bool would_win_in_vain(const struct engine *engine, const struct address *rival)
{
    return engine->failures && engine->source == &http_source && rival->any.sa_family == AF_INET6 &&
           health_has_failed(engine->upstream->health, health_name_address(rival));
}

static struct address *find_rival(struct engine *engine)
{
    struct addresses *addresses = &engine->resolution.addresses;

    for (size_t i = engine->next_address; i < addresses->count; i++)
        if (addresses->items[i].any.sa_family != engine->attempt.response.server.any.sa_family &&
            !would_win_in_vain(engine, &addresses->items[i]))
            return &addresses->items[i];
    return NULL;
}

static const struct source *source_for(const struct attempt *attempt)
{
    if (attempt->plan->url.scheme == URL_FTP && !attempt_uses_parent(attempt))
        return &ftp_source;
    return plain_source_takes(attempt) ? &plain_source : &http_source;
}

static void attempt_ended(struct attempt *attempt);

static void try_next_address(struct engine *engine)
{
    static const struct attempt_events events = {take_interim,     take_head,     take_body,
                                                 note_upload_sent, attempt_ended, note_rival_won};
    const struct addresses *addresses = &engine->resolution.addresses;
    struct attempt *attempt = &engine->attempt;

    stop_attempt(engine);
    *attempt = (struct attempt){
        .events = &events,
        .upstream = engine->upstream,
        .config = engine->config,
        .plan = fetch_last_plan(&engine->fetch),
        .response.requested_at = clock_unix_seconds(),
        .socket = -1,
    };
    if (addresses->count)
        attempt->response.server = addresses->items[engine->next_address++];
    if (!engine->fetch.has_head)
        engine->fetch.response.server = attempt->response.server;
    attempt->has_successor = engine->next_address < addresses->count;
    engine->source = source_for(attempt);
    attempt->rival = find_rival(engine);
    attempt_note_progress(attempt);
    wind_clock(engine);
    engine->received_bytes = 0;
    if (!engine->source->start(attempt)) {
        error_set(&attempt->failure, "cannot start a request to %s", attempt->plan->url.host);
        request_ended(engine, 503);
    }
}

static void attempt_ended(struct attempt *attempt)
{
    struct engine *engine = container_of(attempt, struct engine, attempt);
    unsigned status = attempt->failure_status;

    if (engine->redirects.next.text) {
        stop_attempt(engine);
        redirects_follow(&engine->redirects, attempt->plan);
        resolve(engine);
        return;
    }
    if (status && engine->resolution.addresses.count > 1 && !engine->received_bytes &&
        engine->continuation == CONTINUATION_SOUND)
        health_note(engine->upstream->health, health_name_address(&attempt->response.server), true);
    if (status && engine->source && can_fail_over(engine))
        try_next_address(engine);
    else
        request_ended(engine, status);
}

static void check_clock(struct timer *timer)
{
    struct engine *engine = container_of(timer, struct engine, clock);
    struct attempt *attempt = &engine->attempt;

    if (attempt->is_paused || (attempt->awaits_upload && !engine->is_flowing))
        attempt_note_progress(attempt);
    if (loop_now_ms(engine->upstream->loop) - attempt->active_ms < patience_ms(engine)) {
        wind_clock(engine);
        return;
    }
    error_set(&attempt->failure, "%s timed out: it sent nothing for %g seconds",
              engine->is_flowing ? "the origin" : fetch_last_plan(&engine->fetch)->url.host,
              (double)patience_ms(engine) / 1000);
    attempt->failure_status = 504;
    attempt_ended(attempt);
}

static void resolved(struct task *task)
{
    struct engine *engine = container_of(task, struct engine, resolution.answered);

    engine->is_resolving = false;
    switch (destination_choose(engine->upstream, engine->config, fetch_last_plan(&engine->fetch),
                               &engine->resolution, &engine->attempt.failure)) {
    case DESTINATION_DIRECT:
    case DESTINATION_PARENT:
        try_next_address(engine);
        break;
    case DESTINATION_UNKNOWN:
        request_ended(engine, 502);
        break;
    case DESTINATION_FORBIDDEN:
        fail(engine, FAULT_FORBIDDEN, 403);
        break;
    case DESTINATION_IS_LFCD:
        fail(engine, engine->redirects.count ? FAULT_FORBIDDEN : FAULT_LOOP, 403);
        break;
    }
}

static void resolve_now(struct engine *engine)
{
    assert(!engine->source && !engine->is_flowing);
    engine->attempt = (struct attempt){.upstream = engine->upstream, .socket = -1};
    engine->continuation = CONTINUATION_SOUND;
    engine->next_address = engine->resolution.addresses.count = 0;
    if (*engine->upstream->is_offline) {
        error_set(&engine->attempt.failure, "lfcd is offline, and this is not stored; \"lfcctl "
                                            "offline off\" lets it ask origins again");
        fail(engine, FAULT_UNAVAILABLE, 504);
    } else if (destination_resolve(engine->upstream, engine->config,
                                   fetch_last_plan(&engine->fetch), &engine->resolution)) {
        resolved(&engine->resolution.answered);
    } else {
        engine->is_resolving = true;
        attempt_note_progress(&engine->attempt);
        wind_clock(engine);
    }
}

/* The others mostly vouch for a hit, and bring no body. */
static bool is_download(const struct fetch_plan *plan)
{
    const char *range = fields_get(&plan->fields, "Range");

    return strcmp(plan->method, "GET") == 0 && !(range && strcmp(range, "bytes=0-0") == 0) &&
           !fields_get(&plan->fields, "If-None-Match") &&
           !fields_get(&plan->fields, "If-Modified-Since");
}

/* Begins a request. A small file arrives before it could be paused, so it waits beforehand. */
static void resolve(struct engine *engine)
{
    if (!is_download(&engine->fetch.plan) || !charge_uplink(engine, 0))
        resolve_now(engine);
}

static void end_throttle(struct timer *timer)
{
    struct engine *engine = container_of(timer, struct engine, throttle);

    if (engine->source)
        unpause(engine);
    else
        resolve_now(engine);
}

/* A source is resumed from here only, since that may make it report at once. */
static void resume(struct task *task)
{
    struct engine *engine = container_of(task, struct engine, resume);

    if (!engine->source)
        return;
    if (engine->fetch.fault == FAULT_WRONG_DIGEST) {
        go_on(engine, 0);
        return;
    }
    attempt_note_progress(&engine->attempt);
    engine->source->resume(&engine->attempt);
}

/* The owner's side */

static struct engine *create(struct upstream *upstream, struct config *config,
                             struct fetch_plan plan, struct task *wake)
{
    struct engine *engine = xmalloc(sizeof *engine);

    *engine = (struct engine){
        .fetch.plan = plan,
        .upstream = upstream,
        .config = config_acquire(config),
        .wake = wake,
        .resolution = {.loop = upstream->loop,
                       .answered.run = resolved,
                       .recent = &upstream->recent_names},
        .attempt.socket = -1,
        .resume.run = resume,
        .throttle.expired = end_throttle,
        .clock.expired = check_clock,
        .pause.expired = ask_for_the_rest,
        .keeper = {part_wanted, keep_part, wake},
    };
    return engine;
}

struct fetch *fetch_start(struct upstream *upstream, struct config *config, struct fetch_plan plan,
                          struct task *wake)
{
    struct engine *engine = create(upstream, config, plan, wake);

    resolve(engine);
    return &engine->fetch;
}

static void set_file(struct engine *engine, const struct known_file *file,
                     struct fetch_receiver *receiver, const struct digest *digest)
{
    struct fetch_plan *plan = &engine->fetch.plan;

    assert(!engine->receiver);
    engine->receiver = receiver;
    engine->wake = receiver->wake;
    engine->asked_from = receiver->wanted(receiver).start;
    engine->file = *file;
    engine->file.version = file->version ? xstrdup(file->version) : NULL;
    engine->file.if_range = NULL;
    if (digest && digest->length)
        engine->verifier = verifier_create(digest, file->length);
    if (!file->version)
        return;
    continuation_prepare(file, &plan->fields);
    plan->method = "GET";
    plan->rule = file->rule;
    plan->patience_ms = 0;
}

struct fetch *fetch_start_part(struct upstream *upstream, struct config *config,
                               struct fetch_plan plan, const struct known_file *file,
                               struct fetch_receiver *receiver, const struct digest *digest)
{
    struct engine *engine = create(upstream, config, plan, receiver->wake);

    assert(file->version);
    set_file(engine, file, receiver, digest);
    ask_for_the_rest(&engine->pause);
    return &engine->fetch;
}

void fetch_divert(struct fetch *fetch, const struct known_file *file, const struct content *content,
                  struct fetch_receiver *receiver, const struct digest *digest)
{
    struct engine *engine = engine_of(fetch);
    struct buffer arrived = engine->body;
    enum fetch_state state = fetch->state;

    assert(fetch->has_head && !engine->body_taken);
    engine->body = (struct buffer){0};
    fetch->state = FETCH_RUNNING;
    join(engine, &fetch->response, content);
    set_file(engine, file, receiver, digest);
    if (engine->asked_from < content->span.start) {
        assert(file->version);
        ask_again_in(engine, 0);
    } else {
        if (hand_over(engine, buffer_text(&arrived), arrived.length))
            fetch_resume(fetch);
        if (state != FETCH_RUNNING)
            go_on(engine, state == FETCH_FAILED ? fetch->failure_status : 0);
    }
    buffer_free(&arrived);
    notify(engine);
}

void fetch_follow(struct fetch *fetch, const struct known_file *file, const struct content *content,
                  struct span part, const struct digest *digest)
{
    struct engine *engine = engine_of(fetch);

    engine->part = part;
    fetch_divert(fetch, file, content, &engine->keeper, digest);
}

void fetch_close(struct fetch **pointer)
{
    if (!*pointer)
        return;

    struct engine *engine = engine_of(*pointer);

    stop_attempt(engine);
    loop_cancel_task(engine->upstream->loop, &engine->resume);
    loop_cancel_timer(engine->upstream->loop, &engine->pause);
    if (engine->attempt.socket >= 0)
        close(engine->attempt.socket);
    verifier_free(&engine->verifier);
    redirects_free(&engine->redirects);
    plan_free(&engine->fetch.plan);
    response_free(&engine->fetch.response);
    buffer_free(&engine->fetch.interim);
    buffer_free(&engine->body);
    config_release(&engine->config);
    free((char *)engine->file.version);
    free(engine);
    *pointer = NULL;
}

void fetch_offer_upload(struct fetch *fetch)
{
    struct engine *engine = engine_of(fetch);

    if (engine->attempt.awaits_upload)
        loop_post(engine->upstream->loop, &engine->resume);
}

void fetch_resume(struct fetch *fetch)
{
    struct engine *engine = engine_of(fetch);

    engine->is_full = false;
    unpause(engine);
}

struct slice fetch_peek(const struct fetch *fetch)
{
    const struct engine *engine = engine_of(fetch);

    return (struct slice){buffer_text(&engine->body) + engine->body_taken,
                          engine->body.length - engine->body_taken};
}

void fetch_consume(struct fetch *fetch, size_t bytes)
{
    struct engine *engine = engine_of(fetch);

    engine->body_taken += bytes;
    if (engine->body_taken < engine->body.length)
        return;
    engine->body_taken = 0;
    buffer_truncate(&engine->body, 0);
    fetch_resume(fetch);
}

int fetch_take_socket(struct fetch *fetch)
{
    struct attempt *attempt = &engine_of(fetch)->attempt;
    int fd = attempt->socket;

    attempt->socket = -1;
    return fd;
}
