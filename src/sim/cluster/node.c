#include "sim/cluster/node.h"

#include <assert.h>

#include "base/alloc.h"

struct copy *node_find(const struct node *node, uint64_t unit)
{
    struct table_link *link = table_find(&node->copies, unit);

    return link ? container_of(link, struct copy, link) : NULL;
}

static void depart(void *owner, struct policy_entry *victim)
{
    struct node *node = owner;
    struct cluster *cluster = node->cluster;
    struct copy *copy = container_of(victim, struct copy, entry);
    uint64_t unit = copy->link.hash;
    struct placement_offer offer;

    if (!cluster->collects_offers) {
        placement_dropped(node->placement, unit);
    } else if (placement_evicted(node->placement, unit, victim->size, &offer)) {
        cluster->offers = xgrow(cluster->offers, &cluster->offer_capacity, cluster->offer_count + 1,
                                sizeof offer);
        cluster->offers[cluster->offer_count++] = offer;
    }
    directory_remove(&cluster->directory, unit, node->number);
    cluster->result->to_directory += cluster->announces;
    table_remove(&node->copies, &copy->link);
    slab_return(&cluster->copies, copy);
}

static void demote(void *owner, uint64_t unit, enum policy_demotion demotion)
{
    struct node *node = owner;
    struct copy *copy = node_find(node, unit);

    if (copy)
        policy_demote(node->policy, &copy->entry, demotion);
}

void node_init(struct node *node, struct cluster *cluster, uint32_t number)
{
    const struct cluster_run *plan = cluster->result;
    struct policy_settings for_policy = {.capacity_bytes = plan->run.cache_bytes,
                                         .threshold_bytes = plan->run.threshold_bytes,
                                         .evict = depart,
                                         .owner = node};
    struct placement_settings for_placement = {.self = number,
                                               .node_limit = plan->node_count,
                                               .capacity_bytes = plan->run.cache_bytes,
                                               .seed = random_next(&cluster->random),
                                               .demote = demote,
                                               .owner = node};
    struct error err;

    *node = (struct node){.cluster = cluster,
                          .number = number,
                          .policy = policy_create(plan->run.policy->name, &for_policy, &err),
                          .placement = placement_create(plan->placement, &for_placement)};
    assert(node->policy);
    for (uint32_t peer = 0; peer < plan->node_count; peer++)
        placement_hear(node->placement, peer, (struct placement_status){0});
}

void node_finish(struct node *node)
{
    struct cluster_run *result = node->cluster->result;
    struct policy_counts counts = policy_counts(node->policy);

    result->run.counts.evictions += counts.evictions;
    result->run.counts.replace_attempts += counts.replace_attempts;
    result->run.stored_bytes += policy_used_bytes(node->policy);
    result->busiest_peer_reads = MAX(result->busiest_peer_reads, node->supplied);
    policy_destroy(node->policy);
    placement_destroy(node->placement);
    table_free(&node->copies);
}

static void evict(struct node *node, uint64_t unit)
{
    struct copy *copy = node_find(node, unit);

    policy_remove(node->policy, &copy->entry);
    depart(node, &copy->entry);
    node->cluster->result->run.counts.evictions++;
}

/* For the placements that choose their own victims. */
static void evict_by_age(struct node *node, uint64_t size)
{
    struct run *run = &node->cluster->result->run;
    bool evicted = false;
    uint64_t unit;

    while (size <= run->cache_bytes && policy_used_bytes(node->policy) > run->cache_bytes - size &&
           placement_victim(node->placement, &unit)) {
        evict(node, unit);
        evicted = true;
    }
    run->counts.replace_attempts += evicted;
}

struct copy *node_admit(struct node *node, uint64_t unit, uint64_t size,
                        const struct policy_access *access)
{
    struct cluster *cluster = node->cluster;
    struct copy *copy = slab_take(&cluster->copies);

    evict_by_age(node, size);
    copy->entry.key = unit + 1;
    if (!policy_admit(node->policy, &copy->entry, size, access)) {
        slab_return(&cluster->copies, copy);
        return NULL;
    }
    policy_close(node->policy, &copy->entry, access);
    table_insert(&node->copies, &copy->link, unit);
    directory_add(&cluster->directory, unit, node->number);
    cluster->result->to_directory += cluster->announces;
    return copy;
}

void node_meet(struct node *node, struct node *other)
{
    placement_hear(node->placement, other->number, placement_status(other->placement));
    placement_hear(other->placement, node->number, placement_status(node->placement));
}

/* Each node reports its ages and is told the outcome. */
static void renew_summary(struct cluster *cluster)
{
    uint32_t count = cluster->result->node_count;
    struct placement **placements = xcalloc(count, sizeof(struct placement *));

    for (uint32_t i = 0; i < count; i++)
        placements[i] = cluster->nodes[i].placement;
    age_summary_take(&cluster->summary, placements, count);
    cluster->summary_uses_left = MAX(cluster->summary.count, 1);
    cluster->result->to_directory += count;
    cluster->result->from_directory += count;
    free(placements);
}

static struct placement_advice seek_advice(const struct node *node, uint64_t unit)
{
    struct cluster *cluster = node->cluster;
    struct placement_advice advice = directory_advise(&cluster->directory, unit, node->number);

    cluster->result->to_directory++;
    cluster->result->from_directory++;
    if (advice.singlet && age_summary_is_needed(cluster->result->placement)) {
        if (cluster->summary_uses_left == 0)
            renew_summary(cluster);
        cluster->summary_uses_left--;
        advice.summary = &cluster->summary;
    }
    return advice;
}

static bool receive(struct node *node, const struct placement_offer *offer)
{
    struct cluster *cluster = node->cluster;
    struct policy_access access = {.time = cluster->now};

    if (!placement_accepts(node->placement, offer))
        return false;
    if (!node_find(node, offer->key)) {
        if (offer->replaces)
            evict(node, offer->replaced_key);
        if (!node_admit(node, offer->key, offer->size, &access))
            return false;
        cluster->result->forwards++;
        cluster->result->forwarded_bytes += offer->size;
    }
    placement_received(node->placement, offer);
    return true;
}

static void forward(struct node *node, struct placement_offer *offer)
{
    struct placement_advice advice = {0};

    if (offer->needs_advice)
        advice = seek_advice(node, offer->key);
    if (!placement_choose_target(node->placement, offer, &advice))
        return;

    struct node *target = &node->cluster->nodes[offer->target];

    if (receive(target, offer))
        placement_sent(node->placement, offer);
    node_meet(node, target);
}

void node_forward_offers(struct node *node)
{
    struct cluster *cluster = node->cluster;

    for (size_t i = 0; i < cluster->offer_count; i++)
        forward(node, &cluster->offers[i]);
    cluster->offer_count = 0;
}
