#include "sim/report/study.h"

#include "base/alloc.h"

enum { SIZE_STEPS = 8, FINER_STEPS = 4 };

/* Another policy is chosen over lfcd's default only if it saves this much more of the bytes. */
#define WORTH_A_CHANGE 0.01

static struct run plan_run(const struct study *study, const struct policy_kind *policy,
                           uint64_t cache_bytes)
{
    return (struct run){.workload = study->replay.workload,
                        .policy = policy,
                        .cache_bytes = cache_bytes,
                        .threshold_bytes = study->replay.threshold_bytes};
}

struct run study_chosen_cache(const struct study *study)
{
    return plan_run(study, study->choice.policy, study->choice.cache_bytes);
}

static void imitate_lfcd(struct study *study)
{
    struct workload *workload = &study->replay.workload;

    study->sharing =
        sharing_work_out(study->trace, study->census, study->rules, workload->min_size);
    workload->block_bytes = STUDY_BLOCK_BYTES;
    workload->keys = study->sharing.keys;
    workload->aliases = study->sharing.aliases;
    workload->min_sizes = study->sharing.min_sizes;
}

/* Leaves out the yardsticks, which lfcd cannot run. */
static void choose_policies(struct replay *replay, const struct option_list *named)
{
    size_t kept = 0;

    replay_choose_policies(replay, named);
    for (size_t i = 0; i < replay->policy_count; i++)
        if (!replay->policies[i]->simulator_only)
            replay->policies[kept++] = replay->policies[i];
    if (kept == 0)
        replay->policies[kept++] = policy_kind_at(0);
    replay->policy_count = kept;
}

static int compare_sizes(const void *left, const void *right)
{
    return COMPARE(*(const uint64_t *)left, *(const uint64_t *)right);
}

static bool is_enough(const struct study *study, const struct run *run)
{
    return run_saved_bytes(run) >= MIN(STUDY_ENOUGH * run_saved_bytes(&study->unbounded),
                                       run_saved_bytes(&study->unbounded));
}

static bool would_be_enough(const struct study *study, uint64_t cache_bytes)
{
    struct run run = plan_run(study, study->replay.policies[0], cache_bytes);

    run_simulate(&run);
    return is_enough(study, &run);
}

/* Powers of two, up to the first that holds everything; or lower, if the curve would then be flat
 * from its start. */
static void double_sizes(struct study *study)
{
    struct replay *replay = &study->replay;
    uint64_t largest = MiB(1);

    while (largest < study->distinct_bytes && largest <= INT64_MAX / 2)
        largest *= 2;
    while (largest >> SIZE_STEPS >= MiB(1) && run_saved_bytes(&study->unbounded) > 0 &&
           would_be_enough(study, largest >> (SIZE_STEPS - 3)))
        largest /= 2;
    replay->cache_sizes = xcalloc(SIZE_STEPS, sizeof *replay->cache_sizes);
    for (unsigned halvings = SIZE_STEPS; halvings-- > 0;)
        if (largest >> halvings >= MiB(1))
            replay->cache_sizes[replay->size_count++] = largest >> halvings;
}

static double merit(const struct run *run)
{
    return run_saved_bytes(run) +
           (run->policy == policy_kind_at(0) ? WORTH_A_CHANGE * (double)run->bytes : 0);
}

static const struct run *best_at(const struct study *study, size_t size)
{
    const struct run *best = study_run(study, 0, size);

    for (size_t policy = 1; policy < study->replay.policy_count; policy++)
        if (merit(study_run(study, policy, size)) > merit(best))
            best = study_run(study, policy, size);
    return best;
}

/* Tries 5/8, 6/8 and 7/8 of the chosen size: a doubling is a coarse step for a purchase. */
static void refine_choice(struct study *study)
{
    struct run runs[FINER_STEPS - 1];
    uint64_t half = study->choice.cache_bytes / 2;

    for (size_t i = 0; i < ARRAY_LENGTH(runs); i++)
        runs[i] = plan_run(study, study->choice.policy, half + half / FINER_STEPS * (i + 1));
    run_simulate_all(runs, ARRAY_LENGTH(runs));
    for (size_t i = ARRAY_LENGTH(runs); i-- > 0 && is_enough(study, &runs[i]);)
        study->choice = runs[i];
}

void study_conduct(struct study *study, const struct option_list *policies,
                   const struct option_list *sizes)
{
    struct replay *replay = &study->replay;

    imitate_lfcd(study);
    study->unbounded = plan_run(study, policy_named("lru"), INT64_MAX);
    run_simulate(&study->unbounded);
    study->distinct_bytes = study->unbounded.stored_bytes;
    choose_policies(replay, policies);
    if (sizes->count > 0)
        replay_choose_sizes(replay, sizes);
    else
        double_sizes(study);
    qsort(replay->cache_sizes, replay->size_count, sizeof *replay->cache_sizes, compare_sizes);

    size_t count = replay->policy_count * replay->size_count, size = 0;
    study->runs = xcalloc(count, sizeof *study->runs);
    for (size_t i = 0; i < count; i++)
        study->runs[i] = plan_run(study, replay->policies[i / replay->size_count],
                                  replay->cache_sizes[i % replay->size_count]);
    run_simulate_all(study->runs, count);
    while (size + 1 < replay->size_count && !is_enough(study, best_at(study, size)))
        size++;
    study->choice = *best_at(study, size);
    if (sizes->count == 0 && size > 0)
        refine_choice(study);
}

void study_free(struct study *study)
{
    free(study->replay.policies);
    free(study->replay.cache_sizes);
    free(study->runs);
    sharing_free(&study->sharing);
}
