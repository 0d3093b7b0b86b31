#include "policies/prediction/aggregator.h"

#include "policies/eviction/guesses.h"

void aggregator_request(struct aggregator *aggregator, uint64_t client,
                        const struct graph_file *file, enum presence found)
{
    /* Beyond the share that guesses have of the cache, a member would evict a likelier one. */
    uint64_t share_bytes = aggregator->allowance.capacity_bytes / GUESS_SHARE, ahead_bytes = 0;
    struct group group;

    graph_record(aggregator->graph, client, file);
    if (found == FILE_PRESENT)
        return;
    graph_group(aggregator->graph, file->key, aggregator->group_size, aggregator->min_probability,
                &group);
    for (size_t i = 0; i < group.count && ahead_bytes <= share_bytes; i++) {
        const struct graph_file *member = &group.members[i].file;

        if (i > 0 && !allowance_is_ample(&aggregator->allowance))
            break;
        if (member->size == 0)
            continue;

        enum presence presence = aggregator->presence(aggregator->owner, member);

        if (presence == FILE_ABSENT && allowance_spend(&aggregator->allowance, member->size)) {
            if (aggregator->fetch(aggregator->owner, member))
                presence = FILE_AHEAD;
            else
                allowance_refund(&aggregator->allowance, member->size);
        }
        if (presence == FILE_AHEAD)
            ahead_bytes += member->size;
    }
}
