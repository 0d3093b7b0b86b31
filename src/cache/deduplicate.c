#include "cache/deduplicate.h"

#include <string.h>
#include <sys/random.h>

#include "base/alloc.h"
#include "base/pool.h"
#include "http/digest.h"
#include "http/validator.h"
#include "rules/treatment.h"
#include "store/content.h"

enum {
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

/* While a helper searches, this may outlive its transaction. */
struct deduplication {
    struct job search;
    struct store *store;
    uint64_t length;
    unsigned char digest[DIGEST_BYTES];

    /* What the search found, and its bytes where it will be probed. */
    const struct record *record;
    struct sample probes[PROBES];

    struct transaction *transaction; /* or NULL */
    const struct fetch *fetch;
    int64_t deadline_ms;
    bool is_searching, is_proved;
    size_t probes_passed;
    struct fetch *probe;
};

static void search(struct job *job)
{
    struct deduplication *check = container_of(job, struct deduplication, search);
    uint64_t last = check->length - PROBE_BYTES, stretch = last / BLIND_PROBES, dice[BLIND_PROBES];

    check->record = store_find_duplicate(check->store, check->length, check->digest);
    bool is_usable = check->record && getrandom(dice, sizeof dice, 0) == sizeof dice;
    check->probes[PROBES - 1].offset = last;
    for (size_t i = 0; is_usable && i < BLIND_PROBES; i++)
        check->probes[1 + i].offset = i * stretch + dice[i] % stretch;
    for (size_t i = 0; is_usable && i < PROBES; i++)
        is_usable =
            record_copy(check->record, check->probes[i].offset, check->probes[i].data, PROBE_BYTES);
    if (!is_usable)
        record_release(&check->record);
}

void deduplication_close(struct deduplication **pointer)
{
    struct deduplication *closing = *pointer;

    *pointer = NULL;
    if (!closing)
        return;
    closing->transaction = NULL;
    if (closing->is_searching)
        return;
    fetch_close(&closing->probe);
    record_release(&closing->record);
    free(closing);
}

static void search_done(struct task *task)
{
    struct deduplication *check = container_of(task, struct deduplication, search.done);

    check->is_searching = false;
    if (check->transaction)
        transaction_wake(check->transaction);
    else
        deduplication_close(&check);
}

static void allow_time(struct deduplication *check, int64_t ms)
{
    check->deadline_ms = loop_now_ms(transaction_loop(check->transaction)) + ms;
    transaction_wake_in(check->transaction, ms);
}

/* The request as it was last sent, redirects and all, but for this range. */
static void send_probe(struct deduplication *check)
{
    struct transaction *transaction = check->transaction;
    struct fetch_plan plan = plan_copy(fetch_last_plan(check->fetch));
    uint64_t offset = check->probes[check->probes_passed].offset;

    validator_remove_conditions(&plan.fields);
    fields_set(&plan.fields, "Range",
               range_format((struct range){.span = {offset, offset + PROBE_BYTES}}).text);
    fetch_close(&check->probe);
    check->probe =
        fetch_start(transaction->upstream, transaction->config, plan, &transaction->wake);
}

/* Whether all that has come so far is as it should be. */
static bool is_probe_sound(const struct deduplication *check)
{
    const struct sample *sample = &check->probes[check->probes_passed];
    const struct fetch *probe = check->probe;
    struct slice body = fetch_peek(probe);
    struct content content;

    if (probe->state == FETCH_FAILED || !probe->has_head)
        return probe->state == FETCH_RUNNING;
    return probe->response.status == 206 &&
           response_content(&probe->response, probe->body_bytes, &content) &&
           content.length == check->length && content.span.start == sample->offset &&
           (probe->state == FETCH_COMPLETE ? body.length == PROBE_BYTES
                                           : body.length <= PROBE_BYTES) &&
           memcmp(body.text, sample->data, body.length) == 0;
}

bool deduplication_advance(struct deduplication *check)
{
    bool is_late = loop_now_ms(transaction_loop(check->transaction)) >= check->deadline_ms;

    if (check->is_searching || !check->record)
        return is_late || !check->is_searching;
    if (!check->probe) {
        allow_time(check, PROBING_MS);
        send_probe(check);
    } else if (is_late || !is_probe_sound(check)) {
        transaction_count(check->transaction, COUNTER_CLAIMS_UNPROVED);
        return true;
    } else if (check->probe->state == FETCH_COMPLETE) {
        check->is_proved = ++check->probes_passed == PROBES;
        if (!check->is_proved)
            send_probe(check);
    }
    return check->is_proved;
}

struct deduplication *deduplication_start(struct transaction *transaction,
                                          const struct fetch *fetch, const struct content *content)
{
    unsigned char digest[DIGEST_BYTES];

    if (!transaction->config->checks_claims || transaction->replaces_stored ||
        content->length == LENGTH_UNKNOWN || content->length < DEDUPLICATION_MIN_FILE_BYTES ||
        !digest_claimed(&fetch->response, transaction->request.url.target, digest))
        return NULL;

    struct deduplication *check = xcalloc(1, sizeof *check);
    check->search = (struct job){.work = search, .done.run = search_done};
    check->store = transaction->cache->store;
    check->length = content->length;
    memcpy(check->digest, digest, sizeof digest);
    check->transaction = transaction;
    check->fetch = fetch;
    check->is_searching = true;
    pool_submit(transaction->cache->deduplicators, &check->search, transaction_loop(transaction));
    allow_time(check, (int64_t)MIN(SEARCH_MS + check->length / SEARCH_BYTES_PER_MS, MAX_SEARCH_MS));
    return check;
}

const struct record *deduplication_adopt(const struct deduplication *deduplication,
                                         const struct store_offer *offer)
{
    const struct record *record =
        deduplication && deduplication->is_proved
            ? store_adopt(deduplication->record, deduplication->digest, offer)
            : NULL;

    if (record)
        transaction_count(deduplication->transaction, COUNTER_CLAIMS_PROVED);
    return record;
}
