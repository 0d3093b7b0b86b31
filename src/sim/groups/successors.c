#include "sim/groups/successors.h"

#include <math.h>

#include "base/alloc.h"
#include "sim/numbering.h"
#include "sim/parallel.h"

/* A pass over the accesses, which tells what each one's client asked for before. */
struct walk {
    struct cursor *cursor;
    uint32_t *latest;                /* by client: a file plus 1 */
    uint32_t client, file, previous; /* UNNUMBERED at a client's first access */
};

static struct walk walk_begin(const struct workload *workload)
{
    return (struct walk){.cursor = cursor_open(workload),
                         .latest =
                             xcalloc((size_t)workload->trace->client_count + 1, sizeof(uint32_t))};
}

static bool walk_on(struct walk *walk)
{
    for (const struct request *request; (request = cursor_next(walk->cursor));) {
        walk->client = request->client;
        walk->file = request->file;
        walk->previous = walk->latest[walk->client] - 1;
        walk->latest[walk->client] = walk->file + 1;
        if (request->whole || walk->previous != walk->file)
            return true;
    }
    return false;
}

static void walk_end(struct walk *walk)
{
    cursor_close(walk->cursor);
    free(walk->latest);
}

struct trials {
    const struct workload *workload;
    struct trial *items;
};

static void run_trial(void *context, size_t index)
{
    const struct trials *trials = context;
    const struct trace *trace = trials->workload->trace;
    struct trial trial = trials->items[index];
    size_t stride = predictor_history_bytes(&trial.predictor);
    char *histories = xcalloc((size_t)trace->file_count + 1, stride);
    struct guess {
        uint64_t file;
        bool made;
    } *guesses = xcalloc((size_t)trace->client_count + 1, sizeof *guesses);
    struct walk walk = walk_begin(trials->workload);

    while (walk_on(&walk)) {
        struct guess *guess = &guesses[walk.client];

        trial.accesses++;
        trial.predictions += guess->made;
        trial.correct += guess->made && guess->file == walk.file;
        if (walk.previous != UNNUMBERED)
            predictor_observe(&trial.predictor, (void *)(histories + walk.previous * stride),
                              walk.file);
        guess->made = predictor_guess(&trial.predictor, (void *)(histories + walk.file * stride),
                                      &guess->file);
    }
    walk_end(&walk);
    free(guesses);
    free(histories);
    trials->items[index] = trial;
}

void trials_run(const struct workload *workload, struct trial *trials, size_t count)
{
    parallel_for(count, run_trial, &(struct trials){workload, trials});
}

static double n_log_n(double n)
{
    return n > 0 ? n * log2(n) : 0;
}

/* Of N accesses with successor counts n, the entropy is (N log N - sum of n log n) / N. The sum is
 * kept up to date in `entropy_bits` until the end. */
struct file_successors *successors_count(const struct workload *workload)
{
    size_t file_count = workload->trace->file_count;
    struct file_successors *files = xcalloc(file_count + 1, sizeof *files);
    struct numbering counts = {0};
    struct walk walk = walk_begin(workload);

    while (walk_on(&walk)) {
        if (walk.previous == UNNUMBERED)
            continue;

        struct file_successors *file = &files[walk.previous];
        uint64_t pair = numbering_pair(walk.previous, walk.file);
        uint32_t count = numbering_get(&counts, pair);

        if (count == UNNUMBERED) {
            count = 0;
            file->distinct++;
        }
        numbering_set(&counts, pair, count + 1);
        file->accesses++;
        file->entropy_bits += n_log_n(count + 1.0) - n_log_n(count);
    }
    for (struct file_successors *file = files; file < files + file_count; file++) {
        double accesses = (double)file->accesses;

        file->entropy_bits =
            file->distinct > 1 ? (n_log_n(accesses) - file->entropy_bits) / accesses : 0;
    }
    walk_end(&walk);
    numbering_free(&counts);
    return files;
}
