#include "policies/eviction/queued.h"

const struct policy_ops fifo_ops = {
    .kind = {.name = "fifo", .help = "Evicts the file that came first."},
    QUEUED_OPS,
};
