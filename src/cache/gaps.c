#include "cache/gaps.h"

#include "base/alloc.h"
#include "cache/peer_fetch.h"
#include "rules/read_ahead.h"
#include "store/blob.h"

/* The horizon moves this far between looks ahead, so that there are neighbours to bridge. */
enum { STRIDE_BYTES = 4 << 20 };

static struct blob *blob_of(const struct gaps *gaps)
{
    return gaps->transaction->stored.record->blob;
}

static struct place start_of(const struct gaps *gaps)
{
    return (struct place){.offset = gaps->spans[0].start};
}

static void move_to(const struct gaps *gaps, struct place *place, uint64_t offset)
{
    uint64_t end = gaps->spans[place->span].end;

    offset = MIN(MAX(offset, place->offset), end);
    place->body_offset += offset - place->offset;
    place->offset = offset;
    if (offset == end && ++place->span < gaps->span_count)
        place->offset = gaps->spans[place->span].start;
}

/* Finds the next gap that nobody is filling and that begins before `horizon` in the body. Moves
 * `place` to it, or else to the horizon. */
static bool find_gap(const struct gaps *gaps, struct place *place, uint64_t horizon,
                     struct span *gap)
{
    while (place->span < gaps->span_count && place->body_offset < horizon) {
        uint64_t end = gaps->spans[place->span].end;
        uint64_t limit = place->offset + MIN(end - place->offset, horizon - place->body_offset);

        *gap = (struct span){place->offset, end};
        if (blob_next_gap(blob_of(gaps), limit, &gap->start, &gap->end)) {
            move_to(gaps, place, gap->start);
            return true;
        }
        move_to(gaps, place, limit);
    }
    return false;
}

static size_t count_gaps(const struct gaps *gaps)
{
    struct place place = start_of(gaps);
    size_t count = 0;

    for (struct span gap; count <= MAX_PARALLEL_GAPS && find_gap(gaps, &place, UINT64_MAX, &gap);
         count++)
        move_to(gaps, &place, gap.end);
    return count;
}

void gaps_init(struct gaps *gaps, struct transaction *transaction, const struct span *spans,
               size_t span_count)
{
    gaps->transaction = transaction;
    gaps->spans = spans;
    gaps->span_count = span_count;
    gaps->is_open_ended = fill_is_open_ended(transaction);
    gaps->ahead = start_of(gaps);
    fill_group_init(&gaps->fills, transaction);
    if (!gaps->fills.is_serial)
        gaps->count = count_gaps(gaps);
}

void gaps_free(struct gaps *gaps)
{
    if (gaps->span_count)
        fill_group_free(&gaps->fills);
    free(gaps->claims);
}

void gaps_note_claim(struct gaps *gaps, struct span claim, bool is_from_peer)
{
    gaps->claims =
        xgrow(gaps->claims, &gaps->claim_capacity, gaps->claim_count + 1, sizeof *gaps->claims);
    gaps->claims[gaps->claim_count++] = (struct own_claim){claim, is_from_peer};
    gaps->awaits_peer = is_from_peer;
}

static bool start_fill(struct gaps *gaps, const struct fetch_plan *plan, struct span wanted,
                       enum fill_scope scope)
{
    struct span claim;
    bool is_from_peer = peer_fetch_gap(gaps->transaction, wanted, &claim);

    if (!is_from_peer && !fill_gap(gaps->transaction, plan, wanted, scope, &gaps->fills, &claim))
        return false;
    gaps_note_claim(gaps, claim, is_from_peer);
    return true;
}

/* The origin is asked for no more than a seeking client is likely to take, since what is under way
 * when the client leaves cannot be called back. */
static struct span within_reason(const struct gaps *gaps, struct span wanted, struct place client)
{
    if (gaps->is_open_ended && client.body_offset < FIRST_READ_AHEAD_BYTES)
        wanted.end = MIN(wanted.end, gaps->spans[0].start + FIRST_READ_AHEAD_BYTES);
    return wanted;
}

/* What a refused file fetches early would be gone before the client came to it. */
static bool may_fill_ahead(const struct gaps *gaps)
{
    return gaps->ahead.span < gaps->span_count && !gaps->awaits_peer &&
           fill_group_has_room(&gaps->fills) && blob_fate(blob_of(gaps)) == BLOB_KEPT;
}

bool gaps_are_due(struct gaps *gaps, struct place client)
{
    uint64_t horizon = read_ahead_horizon(client.body_offset, gaps->is_open_ended);
    struct span gap;

    if (!may_fill_ahead(gaps))
        return false;
    if (gaps->ahead.body_offset < client.body_offset)
        gaps->ahead = client;
    return gaps->ahead.body_offset + STRIDE_BYTES <= horizon &&
           find_gap(gaps, &gaps->ahead, horizon, &gap);
}

void gaps_fill_ahead(struct gaps *gaps, const struct fetch_plan *plan, struct place client)
{
    uint64_t horizon = read_ahead_horizon(client.body_offset, gaps->is_open_ended);
    struct span wanted, next;

    while (may_fill_ahead(gaps) && find_gap(gaps, &gaps->ahead, horizon, &wanted)) {
        wanted = within_reason(gaps, wanted, client);
        move_to(gaps, &gaps->ahead, wanted.end);
        while (find_gap(gaps, &gaps->ahead, horizon, &next) &&
               gaps_are_bridged(wanted, next, gaps->count)) {
            wanted.end = MAX(wanted.end, within_reason(gaps, next, client).end);
            move_to(gaps, &gaps->ahead, wanted.end);
        }
        start_fill(gaps, plan, wanted, FILL_EVERY_GAP);
    }
}

/* A single block will do to learn whether the origin still has the stored version. */
static bool fill_distant_block(struct gaps *gaps, const struct fetch_plan *plan)
{
    struct place place = start_of(gaps);
    struct span gap;

    return find_gap(gaps, &place, UINT64_MAX, &gap) &&
           start_fill(gaps, plan, (struct span){gap.start, gap.start + 1}, FILL_FIRST_GAP);
}

bool gaps_fill_first(struct gaps *gaps, const struct fetch_plan *plan)
{
    struct place client = gaps->ahead = start_of(gaps);
    struct span first = within_reason(gaps, gaps->spans[0], client);

    gaps->claim_count = 0;
    gaps->awaits_peer = false;
    if (gaps->is_open_ended && blob_has(blob_of(gaps), first.start, first.end))
        return fill_distant_block(gaps, plan);
    gaps_fill_ahead(gaps, plan, client);
    for (size_t i = 0; i < gaps->span_count && !gaps->claim_count; i++)
        start_fill(gaps, plan, i ? gaps->spans[i] : first, FILL_FIRST_GAP);
    return gaps->claim_count;
}

void gaps_fill_at(struct gaps *gaps, const struct fetch_plan *plan, struct place client)
{
    struct span wanted = {client.offset, gaps->spans[client.span].end};

    /* Bytes that were fetched early have been lost, and so might others be. */
    for (const struct own_claim *own = gaps->claims; own < gaps->claims + gaps->claim_count; own++)
        if (!own->is_from_peer && own->span.start <= client.offset && client.offset < own->span.end)
            gaps->fills.is_serial = true;
    gaps->ahead = client;
    start_fill(gaps, plan, within_reason(gaps, wanted, client), FILL_FIRST_GAP);
}

void gaps_credit(struct gaps *gaps, struct span sent, struct outcome *outcome)
{
    uint64_t bytes = sent.end - sent.start, from_origin = 0, from_peers = 0;
    size_t kept = 0;

    for (size_t i = 0; i < gaps->claim_count; i++) {
        struct span claim = gaps->claims[i].span;

        if (claim.start < sent.end && sent.start < claim.end)
            *(gaps->claims[i].is_from_peer ? &from_peers : &from_origin) +=
                MIN(sent.end, claim.end) - MAX(sent.start, claim.start);
        if (gaps->span_count > 1 || claim.end > sent.end)
            gaps->claims[kept++] = gaps->claims[i];
    }
    gaps->claim_count = kept;
    from_origin = MIN(from_origin, bytes);
    from_peers = MIN(from_peers, bytes - from_origin);
    outcome->from_origin += from_origin;
    outcome->from_peers += from_peers;
    outcome->from_cache += bytes - from_origin - from_peers;
}
