/* The downloads that lfcd decides on itself: the members of groups, and the files that `static`
 * chooses for its day. One thread of their own plans them, and the workers run them. */
#pragma once

#include "policies/prediction/graph.h"
#include "proxy/server.h"

struct follower {
    char *url; /* the caller frees it */
    uint64_t bytes;
    double probability;
};

/* The files that would be fetched along with a key, the likeliest first. May block. */
size_t prefetch_group_of(struct server *server, const char *key,
                         struct follower followers[GROUP_MAX_SIZE - 1]);
