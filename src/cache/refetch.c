#include "cache/refetch.h"

#include <stdatomic.h>
#include <string.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/table.h"

enum { BURST = 3, INTERVAL_MS = 10 * 60 * 1000 };

/* Keys that share a slot share its allowance, which also bounds the rate of all together. */
enum { SLOTS = 1 << 14 };

struct refetches {
    _Atomic int64_t restored_ms[SLOTS]; /* when the allowance will be whole again */
};

struct refetches *refetches_create(void)
{
    return xcalloc(1, sizeof(struct refetches));
}

void refetches_destroy(struct refetches *refetches)
{
    free(refetches);
}

bool refetches_take(struct refetches *refetches, const char *key)
{
    _Atomic int64_t *slot = &refetches->restored_ms[table_hash(key, strlen(key)) % SLOTS];
    int64_t now_ms = clock_monotonic_ms(), restored_ms = *slot;

    while (restored_ms - now_ms <= (int64_t)(BURST - 1) * INTERVAL_MS)
        if (atomic_compare_exchange_weak(slot, &restored_ms,
                                         MAX(restored_ms, now_ms) + INTERVAL_MS))
            return true;
    return false;
}
