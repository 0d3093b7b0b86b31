/* The way of a request through the cluster. */
#include "sim/cluster/cluster.h"

#include "base/alloc.h"
#include "sim/cluster/node.h"
#include "sim/parallel.h"

/* Stale hints can form a circle. */
enum { LONGEST_HINT_CHAIN = 32 };

#define LOCAL_READ_MS 0.02
#define PEER_READ_MS 0.2
#define MISS_MS 5.0

struct simulation {
    struct cluster cluster;
    uint16_t *last_readers; /* by unit, a node plus 1; only where hints are chained */
    uint64_t *sizes;        /* by unit; only for a policy that refills itself */
    int64_t day;
};

/* As Sarkar and Hartman have it, a manager names the last node to read the unit, whose hint is the
 * freshest. */
static uint32_t follow_hints(struct simulation *simulation, const struct node *node, uint64_t unit)
{
    struct cluster *cluster = &simulation->cluster;
    uint32_t at =
        simulation->last_readers[unit] ? simulation->last_readers[unit] - 1U : node->number;

    for (int hops = 0; at != PLACEMENT_NOBODY && hops < LONGEST_HINT_CHAIN; hops++) {
        if (node_find(&cluster->nodes[at], unit))
            return at;
        at = placement_hint(cluster->nodes[at].placement, unit);
    }
    return PLACEMENT_NOBODY;
}

static uint32_t find_supplier(struct simulation *simulation, const struct node *node, uint64_t unit)
{
    struct cluster *cluster = &simulation->cluster;
    uint32_t hint = placement_hint(node->placement, unit);

    if (!cluster->result->placement->cooperates)
        return PLACEMENT_NOBODY;
    if (hint != PLACEMENT_NOBODY && node_find(&cluster->nodes[hint], unit))
        return hint;
    cluster->result->to_directory++;
    cluster->result->from_directory++;
    if (simulation->last_readers)
        return follow_hints(simulation, node, unit);
    return directory_draw(&cluster->directory, unit, &cluster->random);
}

static void note_read(struct node *node, uint64_t unit, uint64_t size, uint32_t supplier)
{
    placement_join_epoch(node->placement, node->cluster->epoch);
    placement_read(node->placement, unit, size, supplier);
    node->cluster->epoch = placement_status(node->placement).epoch;
}

static void read_from_peer(struct node *node, struct node *supplier, uint64_t unit, uint64_t size)
{
    node->cluster->result->peer_reads++;
    node->cluster->result->peer_bytes += size;
    supplier->supplied++;
    placement_supplied(supplier->placement, unit);
    node_meet(node, supplier);
}

/* False if the unit had to come from the origin. */
static bool read_absent_unit(struct simulation *simulation, struct node *node, uint64_t unit,
                             uint64_t size, struct policy_access access)
{
    struct cluster *cluster = &simulation->cluster;
    struct cluster_run *result = cluster->result;
    uint32_t supplier = find_supplier(simulation, node, unit);
    bool from_peer = supplier != PLACEMENT_NOBODY;

    if (from_peer)
        read_from_peer(node, &cluster->nodes[supplier], unit, size);
    else if (directory_ever_listed(&cluster->directory, unit))
        result->hot_misses++;
    else
        result->cold_misses++;
    if (simulation->last_readers)
        simulation->last_readers[unit] = (uint16_t)(node->number + 1);
    if (simulation->sizes)
        simulation->sizes[unit] = size;
    if (from_peer && !result->placement->keeps_copy)
        return true;

    access.midway = from_peer && result->placement->copy_is_weak;
    cluster->collects_offers = true;
    if (node_admit(node, unit, size, &access))
        note_read(node, unit, size, supplier);
    cluster->collects_offers = false;
    node_forward_offers(node);
    return from_peer;
}

static bool read_unit(struct simulation *simulation, struct node *node, uint64_t unit,
                      uint64_t size, const struct policy_access *access)
{
    struct copy *copy = node_find(node, unit);

    node->cluster->result->reads++;
    if (!copy)
        return read_absent_unit(simulation, node, unit, size, *access);
    node->cluster->result->local_reads++;
    policy_hit(node->policy, &copy->entry, access);
    policy_close(node->policy, &copy->entry, access);
    note_read(node, unit, size, node->number);
    return true;
}

static struct node *node_of(const struct cluster *cluster, const struct request *request)
{
    uint64_t client = cluster->result->run.workload.trace->client_numbers[request->client];

    return &cluster->nodes[client % cluster->result->node_count];
}

/* Returns how many of the request's bytes came from the origin. */
static uint64_t read_units(struct simulation *simulation, const struct request *request)
{
    struct cluster *cluster = &simulation->cluster;
    struct cluster_run *result = cluster->result;
    struct node *node = node_of(cluster, request);
    uint64_t start = request->whole ? 0 : request->offset;
    uint64_t end = request->whole ? request->size : start + request->bytes;
    uint64_t last = units_find(result->units, request->file, MAX(end, 1) - 1);
    struct policy_access access = {.time = cluster->now, .client = request->client};
    uint64_t missed = 0, fetched = 0;

    if (request->duration_us > 0 && !request->from_cache)
        access.bandwidth = (double)request->bytes * MICROSECONDS / (double)request->duration_us;
    for (uint64_t unit = units_find(result->units, request->file, start); unit <= last; unit++) {
        struct piece piece = units_piece(result->units, request, unit);

        if (read_unit(simulation, node, unit, piece.end - piece.start, &access))
            continue;
        missed += MIN(end, piece.end) - MAX(start, piece.start);
        fetched += piece.end - piece.start;
    }
    /* A log's count of a whole file's bytes can differ a little from its size. */
    missed = missed == end - start ? request->bytes : MIN(missed, request->bytes);
    result->run.origin_bytes += request->whole ? missed : fetched;
    return missed;
}

/* A range without an offset is a hit only on a file that is there in one piece. */
static bool is_there_whole(const struct cluster *cluster, const struct request *request)
{
    const struct cluster_run *result = cluster->result;
    uint64_t unit = result->units->first[request->file];

    return result->units->first[request->file + 1] == unit + 1 &&
           (node_find(node_of(cluster, request), unit) ||
            (cluster->announces && directory_lists(&cluster->directory, unit)));
}

static void serve(struct simulation *simulation, const struct request *request)
{
    struct cluster_run *result = simulation->cluster.result;
    uint64_t missed = request->bytes;

    if (request->uncacheable ||
        (request->unplaced && !is_there_whole(&simulation->cluster, request))) {
        result->reads++;
        result->cold_misses++;
        result->run.origin_bytes += workload_passing_bytes(&result->run.workload, request);
    } else {
        missed = read_units(simulation, request);
    }
    run_count(&result->run, request, request->bytes - missed);
}

static void refill(void *context, const struct policy_tally *tally)
{
    struct node *node = context;
    struct simulation *simulation = container_of(node->cluster, struct simulation, cluster);
    struct cluster_run *result = node->cluster->result;
    uint64_t unit = tally->key - 1, size = simulation->sizes[unit];
    bool from_peer = find_supplier(simulation, node, unit) != PLACEMENT_NOBODY;

    if (node_admit(node, unit, size,
                   &(struct policy_access){.time = node->cluster->now, .refill = true}))
        *(from_peer ? &result->peer_bytes : &result->run.origin_bytes) += size;
}

static void keep_calendar(struct simulation *simulation, const struct request *request)
{
    struct cluster *cluster = &simulation->cluster;
    int64_t day = run_day(&cluster->result->run, request);

    cluster->now = request_time(request);
    if (day == simulation->day || !cluster->result->run.policy->needs_day)
        return;
    simulation->day = day;
    for (uint32_t i = 0; i < cluster->result->node_count; i++)
        policy_set_day(cluster->nodes[i].policy, day, cluster->now, refill, &cluster->nodes[i]);
}

/* Neighbouring runs share cache lines, so each works on a copy. */
static void simulate(void *context, size_t index)
{
    struct cluster_run *runs = context, result = runs[index];
    struct simulation simulation = {
        .cluster = {.result = &result,
                    .nodes = xcalloc(result.node_count, sizeof(struct node)),
                    .announces =
                        result.placement->cooperates && !placement_chains_hints(result.placement),
                    .copies = {.item_bytes = sizeof(struct copy)},
                    .random = {result.seed}},
        .day = INT64_MIN,
    };
    struct cluster *cluster = &simulation.cluster;
    struct cursor *cursor = cursor_open(&result.run.workload);

    directory_init(&cluster->directory, result.units->count, result.node_count);
    if (placement_chains_hints(result.placement))
        simulation.last_readers = xcalloc(result.units->count + 1, sizeof(uint16_t));
    if (result.run.policy->needs_day)
        simulation.sizes = xcalloc(result.units->count + 1, sizeof(uint64_t));
    for (uint32_t i = 0; i < result.node_count; i++)
        node_init(&cluster->nodes[i], cluster, i);

    for (const struct request *request; (request = cursor_next(cursor));) {
        keep_calendar(&simulation, request);
        serve(&simulation, request);
    }

    for (uint32_t i = 0; i < result.node_count; i++)
        node_finish(&cluster->nodes[i]);
    result.run.left_out = cursor_close(cursor);
    directory_free(&cluster->directory);
    slab_free(&cluster->copies);
    free(cluster->nodes);
    free(cluster->offers);
    free(cluster->summary.holders);
    free(simulation.last_readers);
    free(simulation.sizes);
    runs[index] = result;
}

void cluster_simulate_all(struct cluster_run *runs, size_t count)
{
    parallel_for(count, simulate, runs);
}

double cluster_mean_access_ms(const struct cluster_run *run)
{
    return (LOCAL_READ_MS * (double)run->local_reads + PEER_READ_MS * (double)run->peer_reads +
            MISS_MS * (double)cluster_misses(run)) /
           (double)MAX(run->reads, 1);
}

const struct policy_kind *cluster_policy(const struct placement_kind *placement,
                                         const struct policy_kind *asked, struct error *err)
{
    if (asked->needs_next_use) {
        error_set(err,
                  "the policy %s cannot run in a cluster, where a node's future depends on its "
                  "peers; choose another, or leave out --nodes",
                  asked->name);
        return NULL;
    }

    const char *name = placement_policy(placement, asked->name, err);

    return name ? policy_named(name) : NULL;
}
