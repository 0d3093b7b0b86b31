/* The nodes of a simulated cluster: what each holds, and what becomes of its evictions. */
#pragma once

#include "base/slab.h"
#include "base/table.h"
#include "policies/placement/age_summary.h"
#include "sim/cluster/cluster.h"
#include "sim/cluster/directory.h"

struct copy {
    struct table_link link;    /* its hash is the unit */
    struct policy_entry entry; /* its key is the unit plus 1 */
};

struct node {
    struct cluster *cluster;
    uint32_t number;
    struct policy *policy;
    struct placement *placement;
    struct table copies;
    uint64_t supplied; /* reads by peers */
};

struct cluster {
    struct cluster_run *result;
    struct node *nodes;
    struct directory directory;
    bool announces; /* whether the nodes keep the directory up to date */
    struct slab copies;
    struct random random;
    double now;
    uint64_t epoch;

    /* The evictions that the read in hand has caused. No others are forwarded. */
    bool collects_offers;
    struct placement_offer *offers;
    size_t offer_count, offer_capacity;

    struct age_summary summary;
    size_t summary_uses_left;
};

void node_init(struct node *node, struct cluster *cluster, uint32_t number);
/* Adds the node's counts to the result. */
void node_finish(struct node *node);

struct copy *node_find(const struct node *node, uint64_t unit);

/* Makes room for an absent unit and keeps it, unless the policy refuses. */
struct copy *node_admit(struct node *node, uint64_t unit, uint64_t size,
                        const struct policy_access *access);

/* Two nodes that meet tell each other how they stand. */
void node_meet(struct node *node, struct node *other);

/* Sends the cluster's offers, which are this node's, on their way. */
void node_forward_offers(struct node *node);
