#include "policies/eviction/ranked.h"

const struct policy_ops lfu_ops = {
    .kind = {.name = "lfu", .help = "Evicts the file with the fewest requests since it came."},
    RANKED_OPS,
    .rank = ranked_count,
    .standing = ranked_count,
};
