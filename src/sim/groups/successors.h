/* How predictable a workload is. A client that goes on to another range of the same file makes no
 * new access. */
#pragma once

#include "policies/prediction/predictor.h"
#include "sim/trace.h"

/* A predictor guesses when a file is requested. The guess counts once the client's next request
 * shows whether it was right. */
struct trial {
    struct predictor predictor;
    uint64_t accesses, predictions, correct;
};

/* Across the cores. */
void trials_run(const struct workload *workload, struct trial *trials, size_t count);

struct file_successors {
    uint64_t accesses; /* that had a successor */
    uint32_t distinct;
    double entropy_bits;
};

/* By file. The caller frees it. */
struct file_successors *successors_count(const struct workload *workload);
