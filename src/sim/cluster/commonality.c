#include "sim/cluster/commonality.h"

#include "base/alloc.h"
#include "sim/numbering.h"

struct commonality *commonality_measure(const struct workload *workload, uint32_t max_clients)
{
    size_t file_count = workload->trace->file_count;
    struct commonality *result = xcalloc(max_clients, sizeof *result);
    struct usage {
        uint64_t accesses;
        uint32_t clients; /* at most `max_clients` */
    } *usages = xcalloc(file_count + 1, sizeof *usages);
    struct numbering users = {0};
    struct cursor *cursor = cursor_open(workload);

    for (const struct request *request; (request = cursor_next(cursor));) {
        struct usage *usage = &usages[request->file];
        uint64_t pair = numbering_pair(request->file, request->client);

        usage->accesses++;
        if (usage->clients < max_clients && numbering_get(&users, pair) == UNNUMBERED) {
            numbering_set(&users, pair, 0);
            usage->clients++;
        }
    }
    for (size_t file = 0; file < file_count; file++) {
        for (uint32_t k = 0; k < usages[file].clients; k++) {
            result[k].files++;
            result[k].accesses += usages[file].accesses;
        }
    }
    cursor_close(cursor);
    numbering_free(&users);
    free(usages);
    return result;
}
