#include "sniffer/fragments.h"

#include <string.h>

enum { LARGEST_DATAGRAM = 65535 };

/* IPv4's identifiers soon come round again, and a piece that was left over would then be joined to
 * another datagram's (RFC 4963). So wait only this long for the next piece. */
enum { PATIENCE_SECONDS = 2, PATIENCE_FRAGMENTS = 1024 };

struct datagram {
    struct table_link link;
    struct list age_link;
    struct datagram_key key;
    uint32_t active_seconds, active_count; /* the clock and the count at its latest piece */
    size_t length;                         /* 0 until the last fragment is seen */
    size_t captured;                       /* where the snap length first cut it */
    struct reassembly pieces;
};

static void discard(struct fragments *fragments, struct datagram *datagram)
{
    table_remove(&fragments->table, &datagram->link);
    list_remove(&datagram->age_link);
    reassembly_clear(&fragments->budget, &datagram->pieces);
    budget_free(&fragments->budget, datagram);
}

static struct datagram *find_or_add(struct fragments *fragments, const struct datagram_key *key)
{
    uint64_t hash = table_hash(key, sizeof *key);
    struct datagram *datagram;

    for (struct table_link *link = table_find(&fragments->table, hash); link;
         link = table_find_next(link)) {
        datagram = container_of(link, struct datagram, link);
        if (memcmp(&datagram->key, key, sizeof *key) == 0)
            return datagram;
    }
    datagram = budget_alloc(&fragments->budget, sizeof *datagram);
    datagram->key = *key;
    datagram->captured = LARGEST_DATAGRAM;
    table_insert(&fragments->table, &datagram->link, hash);
    return datagram;
}

bool fragments_add(struct fragments *fragments, const struct fragment *fragment,
                   struct extent *whole)
{
    struct budget *budget = &fragments->budget;
    size_t cut = fragment->offset + fragment->bytes.captured;
    size_t end = fragment->offset + fragment->bytes.length;

    if (end > LARGEST_DATAGRAM)
        return false;
    fragments_expire(fragments, fragments->clock_seconds);

    struct datagram *datagram = find_or_add(fragments, &fragment->key);
    datagram->active_seconds = fragments->clock_seconds;
    datagram->active_count = ++fragments->count;
    list_remove(&datagram->age_link);
    list_push_back(&fragments->by_age, &datagram->age_link);
    reassembly_place(budget, &datagram->pieces, fragment->offset, fragment->bytes.data,
                     fragment->bytes.captured);
    if (cut < end) {
        reassembly_place(budget, &datagram->pieces, cut, NULL, end - cut);
        datagram->captured = MIN(datagram->captured, cut);
    }
    if (fragment->is_last)
        datagram->length = end;
    if (!datagram->length || datagram->pieces.ready < datagram->length)
        return false;

    reassembly_clear(budget, &fragments->finished);
    fragments->finished = datagram->pieces;
    datagram->pieces = (struct reassembly){0};
    *whole = (struct extent){fragments->finished.bytes, MIN(datagram->captured, datagram->length),
                             datagram->length};
    discard(fragments, datagram);
    return true;
}

void fragments_expire(struct fragments *fragments, uint32_t clock_seconds)
{
    fragments->clock_seconds = clock_seconds;
    list_for_each(datagram, &fragments->by_age, struct datagram, age_link) {
        if (clock_seconds - datagram->active_seconds <= PATIENCE_SECONDS &&
            fragments->count - datagram->active_count <= PATIENCE_FRAGMENTS &&
            fragments->budget.used_bytes <= fragments->budget.limit_bytes)
            break;
        discard(fragments, datagram);
    }
}

void fragments_init(struct fragments *fragments, size_t limit_bytes)
{
    *fragments = (struct fragments){.budget.limit_bytes = limit_bytes};
    list_init(&fragments->by_age);
}

void fragments_free(struct fragments *fragments)
{
    list_for_each(datagram, &fragments->by_age, struct datagram, age_link)
        discard(fragments, datagram);
    reassembly_clear(&fragments->budget, &fragments->finished);
    table_free(&fragments->table);
}
