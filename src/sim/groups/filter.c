#include "sim/groups/filter.h"

#include "base/alloc.h"
#include "base/list.h"
#include "base/slab.h"
#include "base/table.h"
#include "sim/numbering.h"
#include "sim/spool.h"

struct client_cache {
    struct list order; /* the least recently used first */
    uint64_t used_bytes;
};

struct kept {
    struct table_link link; /* by client and file */
    struct list order;
    uint64_t size;
};

struct filter {
    uint64_t capacity_bytes;
    struct client_cache *clients;
    struct table table;
    struct slab slab;
};

static void keep(struct filter *filter, struct client_cache *client, uint64_t key, uint64_t size)
{
    list_for_each(oldest, &client->order, struct kept, order) {
        if (client->used_bytes <= filter->capacity_bytes - size)
            break;
        client->used_bytes -= oldest->size;
        list_remove(&oldest->order);
        table_remove(&filter->table, &oldest->link);
        slab_return(&filter->slab, oldest);
    }

    struct kept *kept = slab_take(&filter->slab);

    kept->size = size;
    client->used_bytes += size;
    list_push_back(&client->order, &kept->order);
    table_insert(&filter->table, &kept->link, key);
}

static bool absorbs(struct filter *filter, const struct request *request)
{
    struct client_cache *client = &filter->clients[request->client];
    uint64_t key = numbering_pair(request->client, request->file);
    struct table_link *link = table_find(&filter->table, key);

    if (link) {
        struct kept *kept = container_of(link, struct kept, link);

        list_remove(&kept->order);
        list_push_back(&client->order, &kept->order);
    } else if (request->whole && !request->uncacheable && request->size <= filter->capacity_bytes) {
        keep(filter, client, key, request->size);
    }
    return link;
}

int filter_apply(struct filtered *filtered, const struct workload *workload, uint64_t filter_bytes,
                 struct error *err)
{
    *filtered = (struct filtered){.workload = *workload};
    if (filter_bytes == 0)
        return 0;

    size_t client_count = workload->trace->client_count;
    struct filter filter = {.capacity_bytes = filter_bytes,
                            .clients = xcalloc(client_count + 1, sizeof *filter.clients),
                            .slab = {.item_bytes = sizeof(struct kept)}};
    struct cursor *cursor = cursor_open(workload);
    int rc = 0;

    filtered->trace = *workload->trace;
    filtered->trace.spool = spool_create();
    filtered->workload.trace = &filtered->trace;
    for (size_t i = 0; i < client_count; i++)
        list_init(&filter.clients[i].order);
    for (const struct request *request; rc == 0 && (request = cursor_next(cursor));) {
        if (absorbs(&filter, request))
            filtered->absorbed++;
        else
            rc = spool_add(filtered->trace.spool, request, err);
    }
    if (rc == 0)
        rc = spool_seal(filtered->trace.spool, err);
    if (rc < 0)
        filter_free(filtered);
    cursor_close(cursor);
    table_free(&filter.table);
    slab_free(&filter.slab);
    free(filter.clients);
    return rc;
}

void filter_free(struct filtered *filtered)
{
    if (filtered->trace.spool)
        spool_free(filtered->trace.spool);
    filtered->trace.spool = NULL;
}
