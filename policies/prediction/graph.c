#include "policies/prediction/graph_private.h"

#include <assert.h>
#include <string.h>

#include "base/alloc.h"

/* A file's counts are halved at this many requests, so that old habits fade. */
enum { AGEING_REQUESTS = 64 };

struct client {
    struct recent_item item;
    uint64_t latest_key;
};

static struct recent_item *recent_find(const struct recent_set *set, uint64_t key)
{
    struct table_link *link = table_find(&set->table, key);

    return link ? container_of(link, struct recent_item, link) : NULL;
}

static void recent_remove(struct recent_set *set, struct recent_item *item)
{
    table_remove(&set->table, &item->link);
    list_remove(&item->order);
}

/* Makes `key` the most recent. A new item is `bytes` long and zeroed; *displaced is the one that
 * made way for it, if any, for the caller to free. */
static struct recent_item *recent_touch(struct recent_set *set, uint64_t key, size_t bytes,
                                        struct recent_item **displaced)
{
    struct recent_item *item = recent_find(set, key);

    *displaced = NULL;
    if (!item) {
        if (set->table.count == set->limit) {
            *displaced = list_first(&set->order, struct recent_item, order);
            assert(*displaced);
            recent_remove(set, *displaced);
        }
        item = xcalloc(1, bytes);
        table_insert(&set->table, &item->link, key);
    }
    list_remove(&item->order);
    list_push_back(&set->order, &item->order);
    return item;
}

static struct vertex *find_vertex(const struct graph *graph, uint64_t key)
{
    return (struct vertex *)recent_find(&graph->files, key);
}

static void free_vertex(struct vertex *vertex)
{
    if (vertex)
        free(vertex->label);
    free(vertex);
}

struct graph *graph_create(size_t max_files, size_t max_clients)
{
    struct graph *graph = xcalloc(1, sizeof *graph);

    assert(max_files > 0 && max_clients > 0);
    graph->files.limit = max_files;
    graph->clients.limit = max_clients;
    list_init(&graph->files.order);
    list_init(&graph->clients.order);
    return graph;
}

void graph_destroy(struct graph *graph)
{
    if (!graph)
        return;
    list_for_each(vertex, &graph->files.order, struct vertex, item.order)
        free_vertex(vertex);
    list_for_each(client, &graph->clients.order, struct client, item.order)
        free(client);
    table_free(&graph->files.table);
    table_free(&graph->clients.table);
    free(graph);
}

size_t graph_file_count(const struct graph *graph)
{
    return graph->files.table.count;
}

struct vertex *graph_touch(struct graph *graph, const struct graph_file *file)
{
    struct recent_item *displaced;
    struct vertex *vertex =
        (struct vertex *)recent_touch(&graph->files, file->key, sizeof *vertex, &displaced);
    char *label = file->label ? xstrdup(file->label) : NULL;

    free_vertex((struct vertex *)displaced);
    free(vertex->label);
    vertex->label = label;
    vertex->size = file->size;
    return vertex;
}

void graph_forget(struct graph *graph, uint64_t key)
{
    struct vertex *vertex = find_vertex(graph, key);

    if (vertex)
        recent_remove(&graph->files, &vertex->item);
    free_vertex(vertex);
}

/* A new successor displaces the rarest. Of equally frequent ones, the latest ranks first. */
static void count_successor(struct vertex *vertex, uint64_t key)
{
    struct edge edge = {.key = key, .count = 1};
    uint32_t at = 0;

    while (at < vertex->edge_count && vertex->edges[at].key != key)
        at++;
    if (at < vertex->edge_count)
        edge.count += vertex->edges[at].count;
    else if (at < GRAPH_SUCCESSORS)
        vertex->edge_count++;
    else
        at--;
    for (; at > 0 && vertex->edges[at - 1].count <= edge.count; at--)
        vertex->edges[at] = vertex->edges[at - 1];
    vertex->edges[at] = edge;
}

static void count_request(struct vertex *vertex)
{
    if (++vertex->requests < AGEING_REQUESTS)
        return;
    vertex->requests /= 2;
    for (uint32_t i = 0; i < vertex->edge_count; i++)
        vertex->edges[i].count /= 2;
    while (vertex->edge_count > 0 && vertex->edges[vertex->edge_count - 1].count == 0)
        vertex->edge_count--;
}

void graph_record(struct graph *graph, uint64_t client_key, const struct graph_file *file)
{
    struct client *client = (struct client *)recent_find(&graph->clients, client_key);
    struct vertex *previous = client ? find_vertex(graph, client->latest_key) : NULL;
    struct recent_item *displaced;

    if (file->label && strlen(file->label) > GRAPH_MAX_LABEL_BYTES)
        return;
    if (previous && client->latest_key == file->key)
        return;
    if (previous)
        count_successor(previous, file->key);
    count_request(graph_touch(graph, file));
    client = (struct client *)recent_touch(&graph->clients, client_key, sizeof *client, &displaced);
    client->latest_key = file->key;
    free(displaced);
}

/* A best-first search for the likeliest paths from one file. */
struct search {
    const struct graph *graph;
    double min_probability;
    size_t count;
    struct reached {
        const struct vertex *vertex;
        double probability;
    } reached[GROUP_MAX_SIZE];
};

static bool was_reached(const struct search *search, const struct vertex *vertex)
{
    for (size_t i = 0; i < search->count; i++)
        if (search->reached[i].vertex == vertex)
            return true;
    return false;
}

/* The likeliest successor of `from` that is not yet reached; its vertex is NULL if there is none.
 */
static struct reached best_step(const struct search *search, const struct reached *from)
{
    for (uint32_t i = 0; i < from->vertex->edge_count; i++) {
        const struct edge *edge = &from->vertex->edges[i];
        /* Ageing can overtake requests whose successors are still to come. */
        double probability =
            from->probability * edge->count / MAX(from->vertex->requests, edge->count);

        if (probability < search->min_probability)
            break;

        const struct vertex *next = find_vertex(search->graph, edge->key);
        if (next && !was_reached(search, next))
            return (struct reached){next, probability};
    }
    return (struct reached){0};
}

static void find_group(const struct graph *graph, struct reached start, size_t size,
                       double min_probability, struct group *group)
{
    struct search search = {graph, min_probability, 1, {start}};

    group->count = 0;
    while (search.reached[0].vertex && search.count < MIN(size, GROUP_MAX_SIZE)) {
        struct reached best = {0};

        for (size_t i = 0; i < search.count; i++) {
            struct reached step = best_step(&search, &search.reached[i]);

            if (step.probability > best.probability)
                best = step;
        }
        if (!best.vertex)
            return;
        search.reached[search.count++] = best;
        group->members[group->count++] = (struct group_member){
            {best.vertex->item.link.hash, best.vertex->size, best.vertex->label}, best.probability};
    }
}

void graph_group(const struct graph *graph, uint64_t key, size_t size, double min_probability,
                 struct group *group)
{
    find_group(graph, (struct reached){find_vertex(graph, key), 1}, size, min_probability, group);
}

void graph_next_group(const struct graph *graph, uint64_t key, size_t size, double min_probability,
                      struct group *group)
{
    const struct vertex *vertex = find_vertex(graph, key);
    double weight = vertex ? vertex->requests / (vertex->requests + 1.0) : 0;

    find_group(graph, (struct reached){vertex, weight}, size, min_probability, group);
}
