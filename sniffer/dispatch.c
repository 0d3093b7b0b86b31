#include "sniffer/dispatch.h"

#include <string.h>

#include "sniffer/tracker.h"

#define PROTOCOL(name) extern const struct protocol name##_protocol;
#include "sniffer/protocols/list.h"
#undef PROTOCOL

static const struct protocol *const protocols[] = {
#define PROTOCOL(name) &name##_protocol,
#include "sniffer/protocols/list.h" /* NOLINT(readability-duplicate-include) */
#undef PROTOCOL
};

enum {
    MAX_UNDECIDED_BYTES = 2048,
    MAX_PREAMBLE_BYTES = 4096, /* a greeting or handshake, rather than a transfer of its own */
};

struct tally {
    int64_t start_us;
    uint64_t bytes[2], missing[2]; /* by the end that sent them */
    struct scrap *undecided[2];    /* the last bytes, if they were too few to recognize */
    char *name;
};

struct budget *flow_budget(const struct flow *flow)
{
    return &flow->tracker->budget;
}

static struct tally *tally_of(struct flow *flow, int64_t time_us)
{
    if (!flow->tally) {
        flow->tally = budget_alloc(flow_budget(flow), sizeof *flow->tally);
        flow->tally->start_us = time_us;
    }
    return flow->tally;
}

void flow_set_name(struct flow *flow, const char *name)
{
    struct tally *tally = tally_of(flow, flow->last_us);

    if (!*name)
        return;
    budget_free(flow_budget(flow), tally->name);
    tally->name = budget_strndup(flow_budget(flow), name, LONGEST_TEXT);
}

static void count(struct flow *flow, unsigned end, const struct chunk *chunk)
{
    struct tally *tally = tally_of(flow, chunk->time_us);

    tally->bytes[end] += chunk->length;
    if (!chunk->data)
        tally->missing[end] += chunk->length;
}

static void report_tally(struct flow *flow, const char *protocol)
{
    const struct tally *tally = flow->tally;

    /* With neither a handshake nor a well-known port to go by, the server is who sent more. */
    if (!flow->roles_known && flow_endpoint(flow, SERVER)->port >= IPPORT_RESERVED)
        flow->client_end = tally->bytes[0] > tally->bytes[1];

    unsigned server = flow_end(flow, SERVER);
    struct transfer *transfer = transfer_begin(flow, protocol, tally->start_us);
    transfer_set_text(transfer, &transfer->record.url, tally->name);
    transfer->record.bytes = tally->bytes[server];
    transfer->record.missing = tally->missing[server];
    transfer->record.bytes_up = tally->bytes[!server];
    transfer->end_us = flow->last_us;
    transfer_finish(transfer, !flow->tracker->is_shedding);
}

/* Ends the count, which is a transfer if it exceeds `ignored_bytes`. */
static void close_tally(struct flow *flow, const char *protocol, uint64_t ignored_bytes)
{
    struct tally *tally = flow->tally;

    if (!tally)
        return;
    if (tally->bytes[0] + tally->bytes[1] > ignored_bytes)
        report_tally(flow, protocol);
    scrap_clear(flow_budget(flow), &tally->undecided[0]);
    scrap_clear(flow_budget(flow), &tally->undecided[1]);
    budget_free(flow_budget(flow), tally->name);
    budget_free(flow_budget(flow), tally);
    flow->tally = NULL;
}

static void open_protocol(struct flow *flow, const struct protocol *protocol)
{
    if (!protocol->is_opaque)
        close_tally(flow, "tcp", MAX_PREAMBLE_BYTES);
    flow->protocol = protocol;
    flow->state = budget_alloc(flow_budget(flow), protocol->state_bytes);
}

static void close_protocol(struct flow *flow)
{
    flow->protocol->close(flow);
    budget_free(flow_budget(flow), flow->state);
    flow->protocol = flow->state = NULL;
}

static uint64_t appointment_hash(const struct endpoint *listener, const struct endpoint *caller)
{
    struct endpoint pair[] = {*listener, *caller};

    pair[1].port = 0;
    return table_hash(pair, sizeof pair);
}

/* The seeded 64-bit hash serves as the key. */
static struct appointment *find_appointment(const struct flow *flow, uint64_t hash)
{
    struct table_link *link = table_find(&flow->tracker->appointments, hash);

    return link ? container_of(link, struct appointment, link) : NULL;
}

void appointment_cancel(const struct flow *any, struct appointment *appointment)
{
    if (appointment->is_pending)
        table_remove(&any->tracker->appointments, &appointment->link);
    appointment->is_pending = false;
}

void appointment_make(const struct flow *announcer, struct appointment *appointment)
{
    uint64_t hash = appointment_hash(&appointment->listener, &appointment->caller);
    struct appointment *stale = find_appointment(announcer, hash);

    if (stale)
        appointment_cancel(announcer, stale);
    table_insert(&announcer->tracker->appointments, &appointment->link, hash);
    appointment->is_pending = true;
}

bool dispatch_is_dialogue(const struct flow *flow)
{
    return flow->protocol ? flow->protocol->is_dialogue
                          : flow_endpoint(flow, SERVER)->port == IPPORT_FTP;
}

void dispatch_open(struct flow *flow)
{
    const struct endpoint *ends = flow->key.ends;

    if (flow->key.transport != IPPROTO_TCP || !flow->tracker->appointments.count)
        return;
    for (unsigned end = 0; end < 2 && !flow->protocol; end++) {
        struct appointment *found =
            find_appointment(flow, appointment_hash(&ends[end], &ends[!end]));

        if (found) {
            appointment_cancel(flow, found);
            open_protocol(flow, found->protocol);
            found->keep(found, flow);
        }
    }
}

enum verdict sample_starts(const struct sample *sample, const char *text, enum verdict match)
{
    for (size_t i = 0; text[i]; i++) {
        if (i == sample->length)
            return TOO_SHORT;
        if (sample->data[i] != (uint8_t)text[i])
            return NOT_MINE;
    }
    return match;
}

/* Sets `found` with any verdict from MINE up. */
static enum verdict ask_protocols(const struct sample *sample, const struct protocol **found)
{
    enum verdict best = NOT_MINE;

    for (size_t i = 0; i < ARRAY_LENGTH(protocols) && best < MINE; i++) {
        if (protocols[i]->transport == sample->key->transport) {
            enum verdict verdict = protocols[i]->recognize(sample);

            best = MAX(best, verdict);
            *found = protocols[i];
        }
    }
    return best;
}

bool dispatch_wants_datagram(const struct flow_key *key, const struct extent *payload)
{
    struct sample sample = {key, payload->data, payload->captured, 0};
    const struct protocol *found;

    return sample.length > 0 && ask_protocols(&sample, &found) >= MINE;
}

/* Leaves in `chunk` what the protocol has handed back. */
static void feed(struct flow *flow, unsigned end, struct chunk *chunk)
{
    if (flow->protocol->is_opaque)
        count(flow, end, chunk);
    if (flow->protocol->receive(flow, flow_side(flow, end), chunk))
        chunk->length = 0;
    else
        close_protocol(flow);
}

/* Looks for a protocol in the chunk, behind any bytes that were too few by themselves. */
static void recognize(struct flow *flow, unsigned end, struct chunk *chunk)
{
    struct tally *tally = tally_of(flow, chunk->time_us);
    struct scrap *joined = tally->undecided[end];
    size_t earlier = scrap_length(joined);
    struct sample sample = {&flow->key, chunk->data, chunk->length, tally->bytes[end]};
    const struct protocol *found = NULL;
    enum verdict verdict = NOT_MINE;

    tally->undecided[end] = NULL;
    if (joined) {
        scrap_add(flow_budget(flow), &joined, chunk->data, chunk->length);
        sample = (struct sample){&flow->key, (uint8_t *)joined->text, joined->length,
                                 sample.position - earlier};
    }
    verdict = ask_protocols(&sample, &found);
    if (verdict >= MINE) {
        struct chunk first = {sample.data, earlier, chunk->time_us, chunk->seq - (uint32_t)earlier,
                              chunk->ack};

        if (verdict != MINE)
            flow_set_role(flow, end, verdict == MINE_FROM_CLIENT ? CLIENT : SERVER);
        tally->bytes[end] -= earlier;
        open_protocol(flow, found);
        if (earlier)
            feed(flow, end, &first);
    } else if (verdict == TOO_SHORT && sample.length <= MAX_UNDECIDED_BYTES) {
        scrap_add(flow_budget(flow), &tally->undecided[end], sample.data, sample.length);
        tally->bytes[end] += chunk_take(chunk, chunk->length).length;
    } else if (!earlier) { /* otherwise the chunk has another try, alone */
        tally->bytes[end] += chunk_take(chunk, chunk->length).length;
    }
    scrap_clear(flow_budget(flow), &joined);
}

void dispatch_chunk(struct flow *flow, unsigned end, struct chunk chunk)
{
    flow->last_us = MAX(flow->last_us, chunk.time_us);
    if (!flow->protocol && !flow->tally)
        dispatch_open(flow); /* the announcement may have been captured after the SYN */
    while (chunk.length) {
        if (flow->protocol) {
            feed(flow, end, &chunk);
        } else if (chunk.data) {
            recognize(flow, end, &chunk);
        } else {
            count(flow, end, &chunk);
            scrap_clear(flow_budget(flow), &flow->tally->undecided[end]);
            break;
        }
    }
}

void dispatch_end(struct flow *flow, unsigned end)
{
    if (flow->protocol && flow->protocol->end)
        flow->protocol->end(flow, flow_side(flow, end));
}

void dispatch_close(struct flow *flow)
{
    const struct protocol *protocol = flow->protocol;

    if (protocol)
        close_protocol(flow);
    close_tally(flow, protocol && protocol->is_opaque ? protocol->name : "tcp", 0);
}
