/* A host's copy of the directory's members, which spares each look-up a read of them. It may lag
 * behind the store, so a generation that it lacks is void only if a refresh does not bring it.
 * Any thread may call. */
#pragma once

#include <pthread.h>

#include "peer/directory/state.h"

struct roster {
    struct state *state;
    pthread_mutex_t refreshing; /* so that an older list never replaces a newer one */
    pthread_mutex_t lock;
    uint64_t version;
    struct directory_node *nodes; /* by generation */
    size_t count;
};

void roster_init(struct roster *roster, struct state *state);
void roster_free(struct roster *roster);

/* Reads the store's progress, and its members if they have changed. */
int roster_refresh(struct roster *roster, struct directory_progress *progress, struct error *err);

/* Leaves `node` alone if the generation is not listed. */
bool roster_find(struct roster *roster, uint64_t generation, struct directory_node *node);
