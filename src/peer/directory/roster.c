#include "peer/directory/roster.h"

#include "base/alloc.h"

void roster_init(struct roster *roster, struct state *state)
{
    *roster = (struct roster){.state = state, .nodes = xcalloc(1, sizeof *roster->nodes)};
    pthread_mutex_init(&roster->refreshing, NULL);
    pthread_mutex_init(&roster->lock, NULL);
}

void roster_free(struct roster *roster)
{
    pthread_mutex_destroy(&roster->lock);
    pthread_mutex_destroy(&roster->refreshing);
    free(roster->nodes);
}

static int by_generation(const void *left, const void *right)
{
    const struct directory_node *a = left, *b = right;

    return (a->generation > b->generation) - (a->generation < b->generation);
}

static void adopt(struct roster *roster, uint64_t version, const struct directory_reply *list)
{
    struct directory_node *nodes = xcalloc(list->member_count + 1, sizeof *nodes);

    for (size_t i = 0; i < list->member_count; i++)
        nodes[i] = list->members[i].node;
    qsort(nodes, list->member_count, sizeof *nodes, by_generation);
    pthread_mutex_lock(&roster->lock);
    free(roster->nodes);
    roster->nodes = nodes;
    roster->count = list->member_count;
    roster->version = version;
    pthread_mutex_unlock(&roster->lock);
}

int roster_refresh(struct roster *roster, struct directory_progress *progress, struct error *err)
{
    struct state *state = roster->state;
    struct directory_reply list = {0};

    pthread_mutex_lock(&roster->refreshing);
    int rc = state->ops->progress(state, progress, err);
    if (rc == 0 && progress->roster != roster->version &&
        (rc = state->ops->members(state, &list, err)) == 0)
        adopt(roster, progress->roster, &list);
    pthread_mutex_unlock(&roster->refreshing);
    directory_reply_free(&list);
    return rc;
}

bool roster_find(struct roster *roster, uint64_t generation, struct directory_node *node)
{
    pthread_mutex_lock(&roster->lock);
    const struct directory_node *found =
        bsearch(&(struct directory_node){.generation = generation & ~DIRECTORY_PART}, roster->nodes,
                roster->count, sizeof *found, by_generation);
    if (found && node)
        *node = *found;
    pthread_mutex_unlock(&roster->lock);
    return found != NULL;
}
