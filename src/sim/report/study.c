#include "sim/report/study.h"

#include "base/alloc.h"
#include "sim/groups/groups.h"
#include "sim/stage.h"

enum { SIZE_STEPS = 8 };

/* So few policies are all simulated in full, however long the logs. */
enum { MAX_UNSAMPLED_POLICIES = 3 };

/* Another policy is chosen over lfcd's default only if it saves this much more of the bytes. */
#define WORTH_A_CHANGE 0.01

struct run study_chosen_cache(const struct study *study)
{
    return replay_plan(&study->replay, study->choice.policy, study->choice.cache_bytes);
}

/* As configured, which may mean with groups. */
static void simulate_all(const struct study *study, struct run *runs, size_t count)
{
    const struct config *config = study->replay.config;
    struct group_run *grouped = xcalloc(count + 1, sizeof *grouped);

    for (size_t i = 0; i < count; i++)
        grouped[i] = (struct group_run){.run = runs[i],
                                        .group_size = config->group_size,
                                        .min_probability = config->group_probability};
    group_simulate_all(grouped, count);
    for (size_t i = 0; i < count; i++)
        runs[i] = grouped[i].run;
    free(grouped);
}

static struct run simulate(const struct study *study, struct run run)
{
    simulate_all(study, &run, 1);
    return run;
}

static bool comes_near(const struct run *run, const struct run *unlimited)
{
    return run_saved_bytes(run) >=
           MIN(STUDY_ENOUGH * run_saved_bytes(unlimited), run_saved_bytes(unlimited));
}

bool study_is_enough(const struct study *study, const struct run *run)
{
    return comes_near(run, &study->unlimited);
}

/* Leaves out the yardsticks, which lfcd cannot run, and puts the configured policy first. */
static void choose_policies(struct replay *replay, const struct option_list *named)
{
    const struct policy_kind *all = NULL, *configured = policy_named(replay->config->policy);
    size_t kept = 0;

    replay_choose_policies(replay, named->count ? named : &(struct option_list){&all, 1});
    for (size_t i = 0; i < replay->policy_count; i++) {
        const struct policy_kind *policy = replay->policies[i];

        if (policy->simulator_only)
            continue;
        replay->policies[kept++] = policy == configured ? replay->policies[0] : policy;
        if (policy == configured)
            replay->policies[0] = configured;
    }
    if (kept == 0)
        replay->policies[kept++] = configured;
    replay->policy_count = kept;
}

static int compare_sizes(const void *left, const void *right)
{
    return COMPARE(*(const uint64_t *)left, *(const uint64_t *)right);
}

static uint64_t size_for_everything(const struct run *unlimited)
{
    uint64_t bytes = MiB(1);

    while (bytes < unlimited->stored_bytes && bytes <= INT64_MAX / 2)
        bytes *= 2;
    return bytes;
}

/* By lru, which is quick to simulate. */
static bool would_be_enough(const struct study *study, const struct run *unlimited,
                            uint64_t cache_bytes)
{
    struct run run = replay_plan(&study->replay, policy_named("lru"), cache_bytes);

    run.workload = unlimited->workload;
    run_simulate(&run);
    return comes_near(&run, unlimited);
}

/* Powers of two, up to the first that holds everything; or lower, if the curve would then be flat
 * from its start. */
static void double_sizes(struct study *study)
{
    struct replay *replay = &study->replay;
    uint64_t largest = size_for_everything(&study->unlimited);

    while (largest >> SIZE_STEPS >= MiB(1) && run_saved_bytes(&study->unlimited) > 0 &&
           would_be_enough(study, &study->unlimited, largest >> (SIZE_STEPS - 3)))
        largest /= 2;
    replay->cache_sizes = xcalloc(SIZE_STEPS, sizeof *replay->cache_sizes);
    for (unsigned halvings = SIZE_STEPS; halvings-- > 0;)
        if (largest >> halvings >= MiB(1))
            replay->cache_sizes[replay->size_count++] = largest >> halvings;
}

static struct run *row_of(const struct study *study, size_t policy)
{
    return &study->runs[policy * study->replay.size_count];
}

static void plan_rows(struct study *study, size_t first, size_t count)
{
    const struct replay *replay = &study->replay;

    for (size_t policy = first; policy < first + count; policy++)
        for (size_t size = 0; size < replay->size_count; size++)
            row_of(study, policy)[size] =
                replay_plan(replay, replay->policies[policy], replay->cache_sizes[size]);
}

static void simulate_rows(struct study *study, size_t first, size_t count)
{
    plan_rows(study, first, count);
    simulate_all(study, row_of(study, first), count * study->replay.size_count);
}

static void limit_to_unlimited(struct run *estimate, const struct run *unlimited)
{
    estimate->hits = MIN(estimate->hits, unlimited->hits);
    estimate->hit_bytes = MIN(estimate->hit_bytes, unlimited->hit_bytes);
    estimate->origin_bytes = MAX(estimate->origin_bytes, unlimited->origin_bytes);
}

/* Every policy but the first, whose row is known. */
static void estimate_rows(struct study *study)
{
    size_t sizes = study->replay.size_count, count = replay_run_count(&study->replay);
    size_t known = study->sample.is_whole ? sizes : 0;
    struct run *runs = xcalloc(count, sizeof *runs);

    plan_rows(study, 1, study->replay.policy_count - 1);
    for (size_t i = 0; i < count; i++)
        runs[i] = i < known ? study->runs[i]
                            : sample_plan(&study->sample,
                                          replay_plan(&study->replay, study->runs[i].policy,
                                                      study->runs[i].cache_bytes));
    simulate_all(study, runs + known, count - known);
    for (size_t policy = 1; policy < study->replay.policy_count; policy++) {
        for (size_t size = 0; size < sizes; size++) {
            struct run *run = &row_of(study, policy)[size];

            *run = sample_estimate(&runs[policy * sizes + size], &runs[size], &study->runs[size]);
            if (!study->sample.is_whole)
                limit_to_unlimited(run, &study->unlimited);
        }
    }
    free(runs);
}

static double merit(const struct study *study, const struct run *run)
{
    bool is_configured = run->policy == policy_named(study->replay.config->policy);

    return run_saved_bytes(run) + (is_configured ? WORTH_A_CHANGE * (double)run->bytes : 0);
}

/* The least size that is enough, or else the largest, among every `stride`th of the first `count`
 * policies. Returns its place in `runs`. */
static size_t find_best(const struct study *study, size_t count, size_t stride)
{
    for (size_t size = 0;; size++) {
        const struct run *best = study_run(study, 0, size);

        for (size_t policy = stride; policy < count; policy += stride)
            if (merit(study, study_run(study, policy, size)) > merit(study, best))
                best = study_run(study, policy, size);
        if (size + 1 == study->replay.size_count ||
            (study_is_enough(study, best) && run_saved_bytes(&study->unlimited) > 0))
            return (size_t)(best - study->runs);
    }
}

/* Halves the step below the size twice: a doubling is coarse for a purchase. */
static void refine_advice(struct study *study)
{
    uint64_t doubling = study->advice.cache_bytes, too_little = doubling / 2;

    for (uint64_t step = doubling / 4; step >= doubling / 8; step /= 2) {
        struct run run =
            simulate(study, replay_plan(&study->replay, study->advice.policy, too_little + step));

        if (study_is_enough(study, &run))
            study->advice = run;
        else
            too_little += step;
    }
}

static int compare_policies(struct study *study, struct error *err)
{
    const struct replay *replay = &study->replay;
    size_t policies = replay->policy_count, sizes = replay->size_count;
    bool is_in_full = policies <= MAX_UNSAMPLED_POLICIES;

    study->runs = xcalloc(replay_run_count(replay), sizeof *study->runs);
    simulate_rows(study, 0, is_in_full ? policies : 1);
    if (sample_take(&study->sample, &study->unlimited, SAMPLE_FILES, STUDY_SAMPLE_REQUESTS, err) <
        0)
        return -1;
    stage_begin("Comparing the policies", 0.75,
                policies * sizes * study->sample.trace.request_count);
    if (!is_in_full)
        estimate_rows(study);

    size_t best = find_best(study, policies, 1), rival = best / sizes;
    study->is_sampled = !is_in_full && !study->sample.is_whole;
    if (study->is_sampled && rival > 0) {
        simulate_rows(study, rival, 1);
        best = find_best(study, rival + 1, rival);
    }
    study->advice = study->runs[best];
    stage_begin("Choosing the size", 0.88, 3 * replay->workload.trace->request_count);
    if (study->questions->cache_sizes.count == 0 && best % sizes > 0 &&
        run_saved_bytes(&study->advice) > 0)
        refine_advice(study);
    return 0;
}

static void choose(struct study *study)
{
    const struct replay *replay = &study->replay;
    struct run run = replay_plan(replay, study->advice.policy, study->advice.cache_bytes);

    study->is_as_configured = replay->config->file && study->questions->cache_sizes.count == 0;
    if (study->is_as_configured)
        run = replay_plan(replay, replay->policies[0], replay->config->cache_bytes);
    detail_begin(&study->detail, &study->unlimited, study->profile);
    run.served = detail_add;
    run.context = &study->detail;
    study->choice = simulate(study, run);
    detail_finish(&study->detail);
}

/* On the same disk, unless its size is the report's to choose. */
static void try_further_rules(struct study *study)
{
    struct run run = study_chosen_cache(study);

    further_rules_find(&study->further, &study->replay.workload, study->profile,
                       study->replay.config->rules);
    if (!study->further.text.length)
        return;
    study->further_unlimited = run_unlimited(&study->further.workload);
    run_simulate(&study->further_unlimited);
    run.workload = study->further.workload;
    if (!study->is_as_configured && study->questions->cache_sizes.count == 0) {
        run.cache_bytes = size_for_everything(&study->further_unlimited);
        while (run.cache_bytes > MiB(1) &&
               would_be_enough(study, &study->further_unlimited, run.cache_bytes / 2))
            run.cache_bytes /= 2;
        if (run_saved_bytes(&study->choice) > 0)
            run.cache_bytes = MAX(run.cache_bytes, study->choice.cache_bytes);
    }
    study->further_choice = simulate(study, run);
}

int study_conduct(struct study *study, struct error *err)
{
    struct replay *replay = &study->replay;

    stage_begin("Trying each size", 0.65, (SIZE_STEPS + 2) * replay->workload.trace->request_count);
    study->unlimited = run_unlimited(&replay->workload);
    run_simulate(&study->unlimited);
    choose_policies(replay, &study->questions->policies);
    if (study->questions->cache_sizes.count > 0)
        replay_choose_sizes(replay, &study->questions->cache_sizes);
    else
        double_sizes(study);
    qsort(replay->cache_sizes, replay->size_count, sizeof *replay->cache_sizes, compare_sizes);
    if (compare_policies(study, err) < 0)
        return -1;
    choose(study);
    try_further_rules(study);
    return 0;
}

void study_free(struct study *study)
{
    free(study->replay.policies);
    free(study->replay.cache_sizes);
    free(study->runs);
    detail_free(&study->detail);
    sample_free(&study->sample);
    further_rules_free(&study->further);
}
