/* lfcsim predict. */
#include <strings.h>

#include "base/alloc.h"
#include "sim/commands.h"
#include "sim/groups/filter.h"
#include "sim/groups/successors.h"
#include "sim/load.h"
#include "sim/replay.h"
#include "sim/stage.h"

struct settings {
    struct model_settings model;
    struct option_list kinds; /* enum predictor_kind; PREDICTOR_KINDS for all */
    struct predictor parameters;
    uint64_t filter_bytes;
    enum rows_format format;
};

static int parse_kind(const char *text, void *value, struct error *err)
{
    int index = strcasecmp(text, "all") == 0
                    ? PREDICTOR_KINDS
                    : option_choose(text, predictor_names, PREDICTOR_KINDS, err);

    if (index < 0)
        return -1;
    *(enum predictor_kind *)value = (enum predictor_kind)index;
    return 0;
}

static const struct option_type option_kind = {sizeof(enum predictor_kind), parse_kind, NULL};

static const struct option_spec specs[] = {
    {.name = "predictor",
     .argument = "A,B|all",
     .type = &option_kind,
     .offset = offsetof(struct settings, kinds),
     .repeats = true,
     .splits = true,
     .initial = "all",
     .help = "first, last, noah or popular."},
    {.name = "stability",
     .letter = 'S',
     .argument = "S",
     .type = &option_number,
     .offset = offsetof(struct settings, parameters.stability),
     .initial = "2",
     .help = "noah changes its guess for a file that came this many times running."},
    {.name = "quorum",
     .letter = 'j',
     .argument = "J",
     .type = &option_number,
     .offset = offsetof(struct settings, parameters.quorum),
     .initial = "2",
     .help = "popular guesses a file that came this many times in its window."},
    {.name = "window",
     .letter = 'k',
     .argument = "K",
     .type = &option_number,
     .offset = offsetof(struct settings, parameters.window),
     .initial = "4",
     .help = "How many of a file's latest successors popular looks at."},
    {.name = "filter-size",
     .argument = "SIZE",
     .type = &option_size,
     .offset = offsetof(struct settings, filter_bytes),
     .help = "See only what misses an LRU cache of this size at each client."},
    CONFIG_OPTION(struct settings),
    MIN_SIZE_OPTION(struct settings),
    DATE_ORDER_OPTION(struct settings),
    FORMAT_OPTION(struct settings),
};

static const struct option_table options = {
    .usage = "lfcsim predict [OPTION]... LOG...",
    .summary = "Measures how well each predictor guesses a client's next file.",
    .specs = specs,
    .count = ARRAY_LENGTH(specs),
};

static void add_row(struct rows *rows, const struct trial *trial)
{
    rows_add_text(rows, "predictor", predictor_names[trial->predictor.kind]);
    rows_add_count(rows, "accesses", trial->accesses);
    rows_add_count(rows, "predictions", trial->predictions);
    rows_add_count(rows, "correct", trial->correct);
    rows_add_ratio(rows, "general_accuracy", trial->correct, trial->accesses);
    rows_add_ratio(rows, "specific_accuracy", trial->correct, trial->predictions);
    rows_end(rows);
}

static void print_trials(const struct settings *settings, const struct workload *workload)
{
    const enum predictor_kind *named = settings->kinds.items;
    struct trial *trials = xcalloc(settings->kinds.count * PREDICTOR_KINDS + 1, sizeof *trials);
    struct rows rows = {0};
    size_t count = 0;

    for (size_t i = 0; i < settings->kinds.count; i++) {
        for (enum predictor_kind kind = 0; kind < PREDICTOR_KINDS; kind++) {
            if (named[i] != kind && named[i] != PREDICTOR_KINDS)
                continue;
            trials[count].predictor = settings->parameters;
            trials[count++].predictor.kind = kind;
        }
    }
    stage_begin("Predicting", 1, count * workload->trace->request_count);
    trials_run(workload, trials, count);
    stage_hide();
    for (size_t i = 0; i < count; i++)
        add_row(&rows, &trials[i]);
    rows_print(&rows, settings->format, stdout);
    rows_free(&rows);
    free(trials);
}

static int predict_logs(const struct settings *settings, const struct option_list *logs,
                        struct error *err)
{
    struct config *config = model_load(&settings->model, err);
    struct loading loading = {logs, config, settings->model.date_order, NULL, 0.5};
    struct trace *trace = config ? trace_load(&loading, err) : NULL;
    struct workload workload = trace ? replay_of(config, trace).workload : (struct workload){0};
    struct filtered filtered;
    int rc = trace ? filter_apply(&filtered, &workload, settings->filter_bytes, err) : -1;

    if (rc == 0) {
        replay_warn_if_empty(&workload);
        print_trials(settings, &filtered.workload);
        filter_free(&filtered);
    }
    trace_free(trace);
    config_release(&config);
    return rc < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

int predict_command(int argc, char **argv, struct error *err)
{
    struct settings settings = {.model = MODEL_SETTINGS};
    struct option_list logs = {0};
    int status = EXIT_USAGE;

    if (command_parse(&options, &settings, argc, argv, &logs, err) == 0 &&
        predictor_check(&settings.parameters, err) == 0)
        status = predict_logs(&settings, &logs, err);
    options_free(&options, &settings);
    free(logs.items);
    return status;
}
