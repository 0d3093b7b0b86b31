#include "sim/groups/groups.h"

#include "policies/prediction/aggregator.h"
#include "sim/cache.h"
#include "sim/parallel.h"

struct simulation {
    struct group_run result;
    const struct run *planned; /* with the callback of the caller's */
    struct aggregator aggregator;
    struct cache *cache;
    enum presence found; /* by the request in hand */
};

static enum presence presence_of(void *owner, const struct graph_file *file)
{
    const struct simulation *simulation = owner;
    const struct policy_entry *entry = cache_find(simulation->cache, (uint32_t)file->key);

    if (!entry)
        return FILE_ABSENT;
    return entry->speculative ? FILE_AHEAD : FILE_PRESENT;
}

static bool fetch(void *owner, const struct graph_file *file)
{
    struct simulation *simulation = owner;

    if (!cache_fetch_ahead(simulation->cache, (uint32_t)file->key))
        return false;
    simulation->result.ahead_files++;
    simulation->result.ahead_bytes += file->size;
    return true;
}

static void before_request(void *context, struct cache *cache, const struct request *request)
{
    struct simulation *simulation = context;

    simulation->cache = cache;
    simulation->found = presence_of(simulation, &(struct graph_file){.key = request->file});
}

static void after_request(void *context, const struct request *request, uint64_t origin_bytes)
{
    struct simulation *simulation = context;
    struct aggregator *aggregator = &simulation->aggregator;
    /* Clients that want only parts of a file would leave most of it unused. */
    struct graph_file file = {.key = request->file, .size = request->whole ? request->size : 0};

    if (simulation->planned->served)
        simulation->planned->served(simulation->planned->context, request, origin_bytes);
    if (request->uncacheable || request->continues)
        return;
    if (simulation->found == FILE_AHEAD) {
        simulation->result.used_bytes += request->size;
        allowance_used(&aggregator->allowance, request->size);
    } else {
        allowance_missed(&aggregator->allowance, MIN(origin_bytes, request->bytes));
    }
    aggregator_request(aggregator, request->client, &file, simulation->found);
}

static void simulate(void *context, size_t index)
{
    struct group_run *runs = context;
    struct simulation simulation = {
        .result = runs[index],
        .planned = &runs[index].run,
        .aggregator = {.allowance = {.capacity_bytes = runs[index].run.cache_bytes},
                       .group_size = runs[index].group_size,
                       .min_probability = runs[index].min_probability,
                       .presence = presence_of,
                       .fetch = fetch,
                       .owner = &simulation},
    };
    struct run *run = &simulation.result.run;

    if (simulation.result.group_size > 1) {
        simulation.aggregator.graph = graph_create(AGGREGATOR_FILES, AGGREGATOR_CLIENTS);
        run->arriving = before_request;
        run->served = after_request;
        run->context = &simulation;
    }
    run_simulate(run);
    run->context = NULL;
    if (simulation.aggregator.graph)
        graph_destroy(simulation.aggregator.graph);
    runs[index] = simulation.result;
}

void group_simulate_all(struct group_run *runs, size_t count)
{
    parallel_for(count, simulate, runs);
}
