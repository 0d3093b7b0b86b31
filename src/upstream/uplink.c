#include "upstream/uplink.h"

#include <pthread.h>
#include <stdatomic.h>

#include "base/alloc.h"
#include "base/table.h"

/* A pause ends while some debt is left, so that no share goes unused if the timer is late. */
enum { PAUSE_FROM_MS = 60, RESUME_AT_MS = 40, PAYMENT_EVERY_MS = 5 };
enum { PORTION_MS = 10, SMALLEST_PORTION_BYTES = 4096 };

struct debtor {
    struct table_link link; /* by the hash of its address */
    double bytes;
};

struct uplink {
    _Atomic uint64_t bytes_per_second;
    pthread_mutex_t lock;
    struct table debtors;
    int64_t paid_at_ms;
};

struct uplink *uplink_create(void)
{
    struct uplink *uplink = xcalloc(1, sizeof *uplink);

    pthread_mutex_init(&uplink->lock, NULL);
    return uplink;
}

void uplink_destroy(struct uplink *uplink)
{
    table_for_each(link, &uplink->debtors)
        free(container_of(link, struct debtor, link));
    table_free(&uplink->debtors);
    pthread_mutex_destroy(&uplink->lock);
    free(uplink);
}

void uplink_set_rate(struct uplink *uplink, uint64_t bytes_per_second)
{
    uplink->bytes_per_second = bytes_per_second;
}

size_t uplink_portion(const struct uplink *uplink, size_t bytes)
{
    uint64_t rate = uplink->bytes_per_second;

    return rate ? MIN(bytes, MAX(rate / (1000 / PORTION_MS), SMALLEST_PORTION_BYTES)) : bytes;
}

/* What a small debt leaves of its part goes round again. What all leave is lost. */
static void pay_off(struct table *debtors, double bytes)
{
    while (bytes >= 1 && debtors->count) {
        double part = bytes / (double)debtors->count;

        bytes = 0;
        table_for_each(link, debtors) {
            struct debtor *debtor = container_of(link, struct debtor, link);

            debtor->bytes -= part;
            if (debtor->bytes > 0)
                continue;
            bytes -= debtor->bytes;
            table_remove(debtors, link);
            free(debtor);
        }
    }
}

static struct debtor *debtor_for(struct table *debtors, const struct address *client)
{
    size_t count;
    const uint8_t *host = address_bytes(client, &count);
    uint64_t hash = table_hash(host, count);
    struct table_link *link = table_find(debtors, hash);

    if (link)
        return container_of(link, struct debtor, link);

    struct debtor *debtor = xcalloc(1, sizeof *debtor);
    table_insert(debtors, &debtor->link, hash);
    return debtor;
}

int64_t uplink_charge(struct uplink *uplink, const struct address *client, uint64_t bytes,
                      int64_t now_ms)
{
    double bytes_per_ms = (double)uplink->bytes_per_second / 1000;

    if (bytes_per_ms <= 0)
        return 0;
    pthread_mutex_lock(&uplink->lock);
    if (now_ms - uplink->paid_at_ms >= PAYMENT_EVERY_MS) {
        pay_off(&uplink->debtors, bytes_per_ms * (double)(now_ms - uplink->paid_at_ms));
        uplink->paid_at_ms = now_ms;
    }

    struct debtor *debtor = debtor_for(&uplink->debtors, client);
    debtor->bytes += (double)bytes;

    double owed_ms = debtor->bytes * (double)uplink->debtors.count / bytes_per_ms;
    pthread_mutex_unlock(&uplink->lock);
    return owed_ms > PAUSE_FROM_MS ? (int64_t)owed_ms - RESUME_AT_MS : 0;
}
