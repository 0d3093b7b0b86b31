#include <assert.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "peer/node/private.h"

enum {
    HANDOVER_MS = 500, /* for a reader to notice that peers have failed, and turn to the origin */
    CHANGE_SPREAD_MS = 2500,
    ANNOUNCE_MS = 2500, /* for the store to tell of a file that has become complete */
};

struct lease {
    struct table_link by_unit;
    unsigned pending;
    bool is_leased;
    const struct record *record;
    struct span unavailable;
    uint64_t edition;
    int64_t unavailable_until_ms, changed_until_ms;
    int64_t abandon_at_ms; /* or 0 */
};

/* These two take the lock. The first gives a lease that says nothing for a unit that has none. */
static const struct lease *inspect(struct node *node, uint64_t unit)
{
    static const struct lease none;

    pthread_mutex_lock(&node->lock);
    struct table_link *link = table_find(&node->leases, unit);
    return link ? container_of(link, struct lease, by_unit) : &none;
}

static struct lease *enter(struct node *node, uint64_t unit)
{
    pthread_mutex_lock(&node->lock);
    struct table_link *link = table_find(&node->leases, unit);
    if (link)
        return container_of(link, struct lease, by_unit);
    struct lease *lease = xcalloc(1, sizeof *lease);
    table_insert(&node->leases, &lease->by_unit, unit);
    return lease;
}

static bool has_stored_file(const struct lease *lease)
{
    struct blob *blob = lease->record ? lease->record->blob : NULL;

    return blob && blob_fate(blob) == BLOB_KEPT && blob_has(blob, 0, blob_length(blob));
}

/* Announcing a file ends its lease. Until then only the lease leads peers to it. */
static void tidy(struct node *node, struct lease *lease, int64_t now_ms)
{
    if (lease->pending || now_ms < lease->unavailable_until_ms)
        return;
    if (lease->record && now_ms != INT64_MAX && blob_is_filling(lease->record->blob))
        return;
    if (lease->is_leased)
        lease->abandon_at_ms = clock_monotonic_ms() + ANNOUNCE_MS;
    if (lease->abandon_at_ms &&
        (now_ms >= lease->abandon_at_ms || (lease->is_leased && !has_stored_file(lease)))) {
        node_announce(node, DIRECTORY_ABANDONED, lease->by_unit.hash);
        lease->abandon_at_ms = 0;
    }
    record_release(&lease->record);
    lease->is_leased = false;
    if (lease->abandon_at_ms || now_ms < lease->changed_until_ms)
        return;
    table_remove(&node->leases, &lease->by_unit);
    free(lease);
}

void leases_tidy(struct node *node, bool is_final)
{
    int64_t now_ms = is_final ? INT64_MAX : clock_monotonic_ms();

    pthread_mutex_lock(&node->lock);
    table_for_each(link, &node->leases)
        tidy(node, container_of(link, struct lease, by_unit), now_ms);
    pthread_mutex_unlock(&node->lock);
}

void leases_begin(struct node *node, uint64_t unit)
{
    enter(node, unit)->pending++;
    pthread_mutex_unlock(&node->lock);
}

void leases_end(struct node *node, uint64_t unit, bool is_leased, const struct record *record)
{
    struct lease *lease = enter(node, unit);

    assert(lease->pending > 0);
    lease->pending--;
    lease->is_leased |= is_leased;
    if (is_leased && record) {
        record_release(&lease->record);
        lease->record = record_acquire(record);
    } else {
        tidy(node, lease, clock_monotonic_ms());
    }
    pthread_mutex_unlock(&node->lock);
}

enum lease_state leases_state(struct node *node, uint64_t unit)
{
    const struct lease *lease = inspect(node, unit);
    bool is_at_work = clock_monotonic_ms() < lease->unavailable_until_ms ||
                      (lease->record && blob_is_filling(lease->record->blob));
    enum lease_state state = lease->pending                   ? LEASE_PENDING
                             : lease->is_leased && is_at_work ? LEASE_FILLING
                                                              : LEASE_NONE;

    pthread_mutex_unlock(&node->lock);
    return state;
}

void leases_note_unavailable(struct node *node, uint64_t unit, struct span span)
{
    struct lease *lease = enter(node, unit);
    int64_t now_ms = clock_monotonic_ms();
    bool adds = now_ms < lease->unavailable_until_ms;

    lease->unavailable.start = adds ? MIN(lease->unavailable.start, span.start) : span.start;
    lease->unavailable.end = adds ? MAX(lease->unavailable.end, span.end) : span.end;
    lease->unavailable_until_ms = now_ms + HANDOVER_MS;
    pthread_mutex_unlock(&node->lock);
}

bool leases_is_unavailable(struct node *node, uint64_t unit, struct span span)
{
    const struct lease *lease = inspect(node, unit);
    bool is_unavailable = clock_monotonic_ms() < lease->unavailable_until_ms &&
                          span.end > lease->unavailable.start &&
                          span.start < lease->unavailable.end;

    pthread_mutex_unlock(&node->lock);
    return is_unavailable;
}

void leases_note_change(struct node *node, uint64_t unit, uint64_t edition)
{
    struct lease *lease = enter(node, unit);

    lease->edition = edition;
    lease->changed_until_ms = clock_monotonic_ms() + CHANGE_SPREAD_MS;
    pthread_mutex_unlock(&node->lock);
}

bool leases_allow_edition(struct node *node, uint64_t unit, uint64_t edition)
{
    const struct lease *lease = inspect(node, unit);
    bool allows = clock_monotonic_ms() >= lease->changed_until_ms || edition == lease->edition;

    pthread_mutex_unlock(&node->lock);
    return allows;
}
