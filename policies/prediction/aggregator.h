/* The aggregating cache of Long, Amer and Burns: learns from requests, and decides what to fetch
 * ahead of them. Its owner does the fetching. Callers serialize access. */
#pragma once

#include "policies/prediction/allowance.h"
#include "policies/prediction/graph.h"

/* How many files and clients the graphs of lfcd and lfcsim remember. */
enum { AGGREGATOR_FILES = 100000, AGGREGATOR_CLIENTS = 65536 };

enum presence {
    FILE_ABSENT,
    FILE_AHEAD, /* fetched ahead, or about to be, and not yet requested */
    FILE_PRESENT,
};

struct aggregator {
    struct graph *graph;
    struct allowance allowance;
    size_t group_size;
    double min_probability;

    enum presence (*presence)(void *owner, const struct graph_file *file);
    /* False if it will not be fetched after all. Neither may change the graph. */
    bool (*fetch)(void *owner, const struct graph_file *file);
    void *owner;
};

/* Learns of a request, and unless it `found` the file present, fetches the absent members of the
 * file's group. Give a size of 0 for a file that may lead a group but is never to be fetched. The
 * owner credits the allowance, beforehand. */
void aggregator_request(struct aggregator *aggregator, uint64_t client,
                        const struct graph_file *file, enum presence found);
