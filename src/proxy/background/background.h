/* The downloads that lfcd decides on itself: the members of groups, and the files that `static`
 * chooses for its day. One thread of their own plans them, and the workers run them as errands. */
#pragma once

#include "policies/prediction/graph.h"
#include "proxy/server.h"

struct exchange;

/* It exists for longer than the workers run, and runs only while they do. The last two take NULL.
 */
struct background *background_create(struct server *server, struct error *err);
void background_start(struct background *background);
void background_stop(struct background *background);
void background_destroy(struct background *background);

/* Tells of a client's request that is about to be served from the store, before the store counts
 * it. */
void background_note_request(const struct exchange *exchange, bool is_whole);

/* Charges the bytes of a download that no client waits for. False if it should pause. */
bool background_spend(struct background *background, uint64_t bytes_per_second, uint64_t bytes);

struct follower {
    char *url; /* the caller frees it */
    uint64_t bytes;
    double probability;
};

/* The files that would be fetched along with a key, the likeliest first. May block. */
size_t background_group_of(struct background *background, const char *key,
                           struct follower followers[GROUP_MAX_SIZE - 1]);
