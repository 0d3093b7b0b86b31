#include <sys/stat.h>

#include "base/alloc.h"
#include "sim/cluster/replay.h"
#include "sim/commands.h"
#include "sim/load.h"
#include "sim/report/confidence.h"
#include "sim/report/sections.h"
#include "sim/stage.h"

/* How much of the progress bar goes to reading. */
#define READING_SHARE 0.2

/* What the logs must hold for a section to have a point. Each includes those before it. */
enum need { NEEDS_NOTHING, NEEDS_LARGE_FILES, NEEDS_REPEATS };

static const struct {
    const char *heading;
    section *write;
    enum need need;
} sections[] = {
    {NULL, answer_section, NEEDS_NOTHING},
    {"How the saving adds up", accounts_section, NEEDS_NOTHING},
    {"With further rules", further_section, NEEDS_NOTHING},
    {"Encrypted traffic: an upper bound", encrypted_section, NEEDS_NOTHING},
    {"The uplink", bandwidth_section, NEEDS_LARGE_FILES},
    {"Top files and hosts", tops_section, NEEDS_LARGE_FILES},
    {"File sizes", sizes_section, NEEDS_NOTHING},
    {"The smallest file to store", min_size_section, NEEDS_NOTHING},
    {"Small transfers", small_transfers_section, NEEDS_NOTHING},
    {"The policies compared", curves_section, NEEDS_REPEATS},
    {"Several nodes", cluster_section, NEEDS_REPEATS},
    {"Fetching ahead", groups_section, NEEDS_REPEATS},
    {"How this was worked out", method_section, NEEDS_NOTHING},
};

struct settings {
    struct model_settings model;
    struct questions questions;
    char *output, *charts;
};

static const struct option_spec specs[] = {
    {.name = "output",
     .letter = 'o',
     .argument = "FILE",
     .type = &option_text,
     .offset = offsetof(struct settings, output),
     .help = "Where the page goes; \"-\" is standard output."},
    CONFIG_OPTION(struct settings),
    {.name = "charts",
     .argument = "DIR",
     .type = &option_text,
     .offset = offsetof(struct settings, charts),
     .help = "Also save each chart there, as an SVG file."},
    {.name = "policy",
     .argument = "A,B|all",
     .type = &option_policy,
     .offset = offsetof(struct settings, questions.policies),
     .repeats = true,
     .splits = true,
     .help = "The policies of lfcd to compare. Without this: all."},
    CACHE_SIZE_OPTION(struct settings, questions.cache_sizes,
                      "The sizes to choose among, instead of eight doublings that suit the logs."),
    {.name = "nodes",
     .argument = "N",
     .type = &option_nodes,
     .offset = offsetof(struct settings, questions.nodes),
     .help = "The size of a cluster to compare with one cache; 1 for none. Without this: 4, if one "
             "machine would not do."},
    RULES_OPTION(struct settings),
    DATE_ORDER_OPTION(struct settings),
    MIN_SIZE_OPTION(struct settings),
    THRESHOLD_OPTION(struct settings),
};

static const struct option_table options = {
    .usage = "lfcsim report -o FILE.html [OPTION]... LOG...",
    .summary =
        "Writes one self-contained page: what a cache would have saved, how large it should\n"
        "be, which policy it should run, and the lines for lfcd.conf.",
    .specs = specs,
    .count = ARRAY_LENGTH(specs),
};

/* Logs that are too short to tell policies apart get a comparison only if the user asks for one. */
static enum need need_met(const struct study *study)
{
    const struct questions *asked = study->questions;
    bool compares = confidence_of(study) > CONFIDENCE_NONE || asked->policies.count > 0 ||
                    asked->cache_sizes.count > 0 || asked->nodes > 1;

    if (study->unlimited.requests == 0)
        return NEEDS_NOTHING;
    return compares && study->unlimited.hit_bytes > 0 ? NEEDS_REPEATS : NEEDS_LARGE_FILES;
}

static int write_report(const struct study *study, const struct settings *settings,
                        struct error *err)
{
    enum { USUAL_SAMPLE_PASSES = 30, USUAL_FULL_PASSES = 3 };
    struct page page = {0};

    stage_begin("Writing the report", 1,
                USUAL_SAMPLE_PASSES * study->sample.trace.request_count +
                    USUAL_FULL_PASSES * study->replay.workload.trace->request_count);
    page_begin(&page, "What a large-file cache would save");
    for (size_t i = 0; i < ARRAY_LENGTH(sections); i++) {
        page_section(&page, sections[i].heading);
        if (sections[i].need <= need_met(study))
            sections[i].write(&page, study);
    }
    page_end(&page);
    stage_hide();

    int rc = page_save(&page, settings->output, err);
    if (rc == 0 && settings->charts)
        rc = page_save_charts(&page, settings->charts, err);
    page_free(&page);
    return rc;
}

static int report_logs(const struct settings *settings, const struct option_list *logs,
                       struct error *err)
{
    struct config *config = model_load(&settings->model, err);
    struct profile profile = {.keeps_plain_names = true};
    struct loading loading = {logs, config, settings->model.date_order, &profile, READING_SHARE};
    struct trace *trace = config ? trace_load(&loading, err) : NULL;
    int rc = -1;

    if (trace) {
        struct study study = {.logs = logs,
                              .questions = &settings->questions,
                              .profile = &profile,
                              .replay = replay_of(config, trace)};

        replay_warn_if_empty(&study.replay.workload);
        if (study_conduct(&study, err) == 0)
            rc = write_report(&study, settings, err);
        study_free(&study);
    }
    trace_free(trace);
    profile_free(&profile);
    config_release(&config);
    return rc < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int check_output(const char *output, const struct option_list *logs, struct error *err)
{
    char *const *paths = logs->items;
    struct stat page, log;

    if (!output)
        return error_set(err, "report needs a file to write, as in -o report.html");
    if (stat(output, &page) < 0 || !S_ISREG(page.st_mode))
        return 0;
    for (size_t i = 0; i < logs->count; i++)
        if (stat(paths[i], &log) == 0 && log.st_dev == page.st_dev && log.st_ino == page.st_ino)
            return error_set(err, "the page would overwrite the log %s; give -o another name",
                             paths[i]);
    return 0;
}

int report_command(int argc, char **argv, struct error *err)
{
    struct settings settings = {.model = MODEL_SETTINGS};
    struct option_list logs = {0};
    int status = EXIT_USAGE;

    if (command_parse(&options, &settings, argc, argv, &logs, err) == 0 &&
        check_output(settings.output, &logs, err) == 0)
        status = report_logs(&settings, &logs, err);
    options_free(&options, &settings);
    free(logs.items);
    return status;
}
