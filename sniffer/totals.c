#include "sniffer/totals.h"

#include <string.h>

enum { MAX_HOSTS = 4096, LOGGED_HOSTS = 100, LONGEST_HOST = 255 };

struct host {
    struct table_link link; /* its seeded 64-bit hash serves as the key */
    uint64_t transfers, bytes;
    char name[];
};

static int heaviest_first(const void *left, const void *right)
{
    const struct host *a = *(struct host *const *)left, *b = *(struct host *const *)right;

    return a->bytes != b->bytes ? (a->bytes < b->bytes ? 1 : -1) : strcmp(a->name, b->name);
}

/* The caller frees the array. */
static struct host **ranking(const struct totals *totals)
{
    struct host **hosts = xcalloc(totals->hosts.count + 1, sizeof(struct host *));
    size_t count = 0;

    table_for_each(link, &totals->hosts)
        hosts[count++] = container_of(link, struct host, link);
    qsort(hosts, count, sizeof(struct host *), heaviest_first);
    return hosts;
}

/* What a forgotten host served stays in the period's totals, and so falls to "*". */
static void keep_heaviest(struct totals *totals, size_t kept)
{
    struct host **hosts = ranking(totals);

    for (size_t i = totals->hosts.count; i-- > kept;) {
        table_remove(&totals->hosts, &hosts[i]->link);
        budget_free(totals->budget, hosts[i]);
    }
    free(hosts);
}

void totals_add_small(struct totals *totals, const char *name, uint64_t bytes)
{
    size_t length = strnlen(name, LONGEST_HOST);
    uint64_t hash = table_hash(name, length);
    struct table_link *link = table_find(&totals->hosts, hash);
    struct host *host = link ? container_of(link, struct host, link) : NULL;

    if (!host) {
        if (totals->hosts.count == MAX_HOSTS)
            keep_heaviest(totals, MAX_HOSTS / 2);
        host = budget_alloc(totals->budget, sizeof *host + length + 1);
        memcpy(host->name, name, length);
        table_insert(&totals->hosts, &host->link, hash);
    }
    host->transfers++;
    host->bytes += bytes;
    totals->period.small_transfers++;
    totals->period.small_bytes += bytes;
}

void totals_write(struct totals *totals, struct buffer *out)
{
    const struct totals_record *period = &totals->period;
    struct host_record rest = {period->time, period->duration, "*", period->small_transfers,
                               period->small_bytes};
    struct host **hosts = ranking(totals);

    totals_record_write(out, period);
    for (size_t i = 0; i < MIN(totals->hosts.count, LOGGED_HOSTS); i++) {
        host_record_write(out, &(struct host_record){period->time, period->duration, hosts[i]->name,
                                                     hosts[i]->transfers, hosts[i]->bytes});
        rest.small_transfers -= hosts[i]->transfers;
        rest.small_bytes -= hosts[i]->bytes;
    }
    if (rest.small_transfers)
        host_record_write(out, &rest);
    free(hosts);
    keep_heaviest(totals, 0);
    table_free(&totals->hosts);
    totals->period = (struct totals_record){0};
}
