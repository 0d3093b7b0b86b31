#include "proxy/twin.h"

#include <string.h>
#include <sys/random.h>

#include "base/alloc.h"
#include "base/pool.h"
#include "http/digest.h"
#include "proxy/fetch.h"
#include "store/content.h"

enum {
    MIN_FILE_BYTES = KiB(256), /* a smaller file comes sooner than the probes would */
    BLIND_PROBES = 4,          /* one anywhere in each quarter of the file */
    PROBES = BLIND_PROBES + 2, /* with its start and its end */
    PROBE_BYTES = KiB(4),
    PROBING_MS = 3000,

    /* The search may have to hash a stored file, which is worth waiting for at this speed. */
    SEARCH_MS = 1000,
    SEARCH_BYTES_PER_MS = 50000,
    MAX_SEARCH_MS = 20000,
};

struct sample {
    uint64_t offset;
    char data[PROBE_BYTES];
};

/* While a helper searches, this may outlive its exchange. */
struct twin {
    struct job search;
    struct store *store;
    uint64_t length;
    unsigned char digest[DIGEST_BYTES];

    /* What the search found, and its bytes where it will be probed. */
    const struct record *record;
    struct sample probes[PROBES];

    struct exchange *exchange; /* or NULL */
    exchange_phase *resume;
    int64_t deadline_ms;
    bool is_searching, is_proved;
    size_t probes_passed;
    struct fields probe_fields;
    struct fetch *probe;
};

static void search(struct job *job)
{
    struct twin *twin = container_of(job, struct twin, search);
    uint64_t last = twin->length - PROBE_BYTES, stretch = last / BLIND_PROBES, dice[BLIND_PROBES];

    twin->record = store_find_twin(twin->store, twin->length, twin->digest);
    bool is_usable = twin->record && getrandom(dice, sizeof dice, 0) == sizeof dice;
    twin->probes[PROBES - 1].offset = last;
    for (size_t i = 0; is_usable && i < BLIND_PROBES; i++)
        twin->probes[1 + i].offset = i * stretch + dice[i] % stretch;
    for (size_t i = 0; is_usable && i < PROBES; i++)
        is_usable =
            record_copy(twin->record, twin->probes[i].offset, twin->probes[i].data, PROBE_BYTES);
    if (!is_usable)
        record_release(&twin->record);
}

void twin_close(struct twin **twin)
{
    struct twin *closing = *twin;

    *twin = NULL;
    if (!closing)
        return;
    closing->exchange = NULL;
    if (closing->is_searching)
        return;
    fetch_close(&closing->probe);
    fields_free(&closing->probe_fields);
    record_release(&closing->record);
    free(closing);
}

static void search_done(struct task *task)
{
    struct twin *twin = container_of(task, struct twin, search.done);

    twin->is_searching = false;
    if (twin->exchange)
        exchange_wake(twin->exchange);
    else
        twin_close(&twin);
}

static void allow_time(struct exchange *exchange, int64_t ms)
{
    exchange->twin->deadline_ms = loop_now_ms(exchange->worker->loop) + ms;
    loop_set_timer(exchange->worker->loop, &exchange->alarm, ms);
}

static bool is_late(const struct exchange *exchange)
{
    return loop_now_ms(exchange->worker->loop) >= exchange->twin->deadline_ms;
}

static void conclude(struct exchange *exchange)
{
    loop_cancel_timer(exchange->worker->loop, &exchange->alarm);
    exchange_enter(exchange, exchange->twin->resume);
}

/* The request as it was last sent, redirects and all, but for this range. */
static void send_probe(struct exchange *exchange)
{
    static const char *const conditions[] = {"If-Match", "If-Modified-Since",   "If-None-Match",
                                             "If-Range", "If-Unmodified-Since", NULL};
    struct twin *twin = exchange->twin;
    struct fetch_plan plan = exchange->fetch->plan;
    uint64_t offset = twin->probes[twin->probes_passed].offset;

    fetch_close(&twin->probe);
    fields_free(&twin->probe_fields);
    twin->probe_fields = fields_copy(plan.fields);
    fields_remove_each(&twin->probe_fields, conditions);
    fields_set(&twin->probe_fields, "Range",
               range_format((struct range){.span = {offset, offset + PROBE_BYTES}}).text);
    plan.fields = &twin->probe_fields;
    twin->probe = fetch_start(exchange->worker, exchange->config, &plan, &exchange->wake);
}

/* Whether all that has come so far is as it should be. */
static bool is_probe_sound(const struct twin *twin)
{
    const struct sample *sample = &twin->probes[twin->probes_passed];
    const struct fetch *probe = twin->probe;
    struct slice body = fetch_peek(probe);
    struct content content;

    if (probe->state == FETCH_FAILED || !probe->has_head)
        return probe->state == FETCH_RUNNING;
    return probe->response.status == 206 &&
           response_content(&probe->response, probe->body_bytes, &content) &&
           content.length == twin->length && content.span.start == sample->offset &&
           (probe->state == FETCH_COMPLETE ? body.length == PROBE_BYTES
                                           : body.length <= PROBE_BYTES) &&
           memcmp(body.text, sample->data, body.length) == 0;
}

static void await_probe(struct exchange *exchange)
{
    struct twin *twin = exchange->twin;

    if (is_late(exchange) || !is_probe_sound(twin)) {
        worker_count(exchange->worker, COUNTER_CLAIMS_UNPROVED, 1);
        conclude(exchange);
    } else if (twin->probe->state == FETCH_COMPLETE) {
        twin->is_proved = ++twin->probes_passed == PROBES;
        (twin->is_proved ? conclude : send_probe)(exchange);
    }
}

static void await_search(struct exchange *exchange)
{
    const struct twin *twin = exchange->twin;

    if (twin->is_searching && !is_late(exchange))
        return;
    if (twin->is_searching || !twin->record) {
        conclude(exchange);
        return;
    }
    allow_time(exchange, PROBING_MS);
    send_probe(exchange);
    exchange_enter(exchange, await_probe);
}

bool twin_seek(struct exchange *exchange, const struct content *content, exchange_phase *resume)
{
    struct server *server = exchange->worker->server;
    unsigned char digest[DIGEST_BYTES];

    if (exchange->twin || !exchange->config->checks_claims || content->length == LENGTH_UNKNOWN ||
        content->length < MIN_FILE_BYTES ||
        !digest_claimed(&exchange->fetch->response, exchange->request.url.target, digest))
        return false;

    struct twin *twin = exchange->twin = xcalloc(1, sizeof *twin);
    twin->search = (struct job){.work = search, .done.run = search_done};
    twin->store = server->store;
    twin->length = content->length;
    memcpy(twin->digest, digest, sizeof digest);
    twin->exchange = exchange;
    twin->resume = resume;
    twin->is_searching = true;
    pool_submit(server->twin_seekers, &twin->search, exchange->worker->loop);
    allow_time(exchange,
               (int64_t)MIN(SEARCH_MS + twin->length / SEARCH_BYTES_PER_MS, MAX_SEARCH_MS));
    exchange_enter(exchange, await_search);
    return true;
}

const struct record *twin_adopt(struct exchange *exchange, const struct store_offer *offer)
{
    const struct twin *twin = exchange->twin;
    const struct record *record =
        twin && twin->is_proved ? store_adopt(twin->record, twin->digest, offer) : NULL;

    twin_close(&exchange->twin);
    if (record) {
        fetch_close(&exchange->fetch);
        worker_count(exchange->worker, COUNTER_CLAIMS_PROVED, 1);
    }
    return record;
}
