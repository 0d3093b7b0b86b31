#include "base/alloc.h"
#include "base/clock.h"
#include "peer/node/private.h"

enum {
    HANDOVER_MS = 500, /* for a reader to notice that peers have failed, and turn to the origin */
    CHANGE_SPREAD_MS = 2500,
};

struct claim {
    struct table_link by_unit;
    unsigned pending;
    bool is_leased;
    const struct record *record;
    struct span vain;
    uint64_t edition;
    int64_t vain_until_ms, changed_until_ms;
};

/* These two take the lock. The first gives a claim that says nothing for a unit that has none. */
static const struct claim *inspect(struct node *node, uint64_t unit)
{
    static const struct claim none;

    pthread_mutex_lock(&node->lock);
    struct table_link *link = table_find(&node->claims, unit);
    return link ? container_of(link, struct claim, by_unit) : &none;
}

static struct claim *enter(struct node *node, uint64_t unit)
{
    pthread_mutex_lock(&node->lock);
    struct table_link *link = table_find(&node->claims, unit);
    if (link)
        return container_of(link, struct claim, by_unit);
    struct claim *claim = xcalloc(1, sizeof *claim);
    table_insert(&node->claims, &claim->by_unit, unit);
    return claim;
}

static void tidy(struct node *node, struct claim *claim, int64_t now_ms)
{
    if (claim->pending || now_ms < claim->vain_until_ms)
        return;
    if (claim->record && now_ms != INT64_MAX && blob_is_filling(claim->record->blob))
        return;
    record_release(&claim->record);
    if (claim->is_leased)
        node_announce(node, DIRECTORY_ABANDONED, claim->by_unit.hash);
    claim->is_leased = false;
    if (now_ms < claim->changed_until_ms)
        return;
    table_remove(&node->claims, &claim->by_unit);
    free(claim);
}

void claims_tidy(struct node *node, bool is_final)
{
    int64_t now_ms = is_final ? INT64_MAX : clock_monotonic_ms();

    pthread_mutex_lock(&node->lock);
    table_for_each(link, &node->claims)
        tidy(node, container_of(link, struct claim, by_unit), now_ms);
    pthread_mutex_unlock(&node->lock);
}

void claims_begin(struct node *node, uint64_t unit)
{
    enter(node, unit)->pending++;
    pthread_mutex_unlock(&node->lock);
}

void claims_end(struct node *node, uint64_t unit, bool is_leased, const struct record *record)
{
    struct claim *claim = enter(node, unit);

    claim->pending--;
    claim->is_leased |= is_leased;
    if (is_leased && record) {
        record_release(&claim->record);
        claim->record = record_acquire(record);
    } else {
        tidy(node, claim, clock_monotonic_ms());
    }
    pthread_mutex_unlock(&node->lock);
}

enum claim_state claims_state(struct node *node, uint64_t unit)
{
    const struct claim *claim = inspect(node, unit);
    bool is_at_work = clock_monotonic_ms() < claim->vain_until_ms ||
                      (claim->record && blob_is_filling(claim->record->blob));
    enum claim_state state = claim->pending                   ? CLAIM_PENDING
                             : claim->is_leased && is_at_work ? CLAIM_FILLING
                                                              : CLAIM_NONE;

    pthread_mutex_unlock(&node->lock);
    return state;
}

void claims_note_vain(struct node *node, uint64_t unit, struct span span)
{
    struct claim *claim = enter(node, unit);
    int64_t now_ms = clock_monotonic_ms();
    bool adds = now_ms < claim->vain_until_ms;

    claim->vain.start = adds ? MIN(claim->vain.start, span.start) : span.start;
    claim->vain.end = adds ? MAX(claim->vain.end, span.end) : span.end;
    claim->vain_until_ms = now_ms + HANDOVER_MS;
    pthread_mutex_unlock(&node->lock);
}

bool claims_is_vain(struct node *node, uint64_t unit, struct span span)
{
    const struct claim *claim = inspect(node, unit);
    bool is_vain = clock_monotonic_ms() < claim->vain_until_ms && span.end > claim->vain.start &&
                   span.start < claim->vain.end;

    pthread_mutex_unlock(&node->lock);
    return is_vain;
}

void claims_note_change(struct node *node, uint64_t unit, uint64_t edition)
{
    struct claim *claim = enter(node, unit);

    claim->edition = edition;
    claim->changed_until_ms = clock_monotonic_ms() + CHANGE_SPREAD_MS;
    pthread_mutex_unlock(&node->lock);
}

bool claims_allow_edition(struct node *node, uint64_t unit, uint64_t edition)
{
    const struct claim *claim = inspect(node, unit);
    bool allows = clock_monotonic_ms() >= claim->changed_until_ms || edition == claim->edition;

    pthread_mutex_unlock(&node->lock);
    return allows;
}
