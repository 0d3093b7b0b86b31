/* What graph.c shares with graph_image.c. */
#pragma once

#include "base/list.h"
#include "base/table.h"
#include "policies/prediction/graph.h"

/* Items by key, of which the least recently seen makes way when there are `limit`. */
struct recent_set {
    struct table table;
    struct list order; /* the least recently seen first */
    size_t limit;
};

struct recent_item {
    struct table_link link; /* its hash is the key */
    struct list order;
};

struct edge {
    uint64_t key; /* of a file that the graph may since have forgotten */
    uint32_t count;
};

struct vertex {
    struct recent_item item;
    uint64_t size;
    char *label;
    uint32_t requests;
    uint32_t edge_count;
    struct edge edges[GRAPH_SUCCESSORS]; /* the most frequent first */
};

struct graph {
    struct recent_set files, clients;
};

/* Finds or adds a file's vertex, updates its size and label, and makes it the most recent. */
struct vertex *graph_touch(struct graph *graph, const struct graph_file *file);
