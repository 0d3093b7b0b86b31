#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "sim/cluster/replay.h"
#include "sim/commands.h"
#include "sim/report/sections.h"

static const struct {
    const char *heading;
    section *write;
    bool needs_large_files;
} sections[] = {
    {NULL, answer_section, false},
    {"The uplink", bandwidth_section, true},
    {"What the traffic is made of", traffic_section, false},
    {"Top files and hosts", tops_section, true},
    {"Repeated bytes", repeats_section, true},
    {"Out of reach", out_of_reach_section, false},
    {"The policies compared", curves_section, true},
    {"The smallest file to store", min_size_section, false},
    {"Several nodes", cluster_section, true},
    {"Fetching ahead", groups_section, true},
    {"How this was worked out", method_section, false},
};

struct settings {
    char *output, *charts;
    struct option_list policies, cache_sizes, rules;
    uint64_t nodes, min_size, threshold;
};

static const struct option_spec specs[] = {
    {.name = "output",
     .letter = 'o',
     .argument = "FILE",
     .type = &option_text,
     .offset = offsetof(struct settings, output),
     .help = "Where the page goes; \"-\" is standard output."},
    {.name = "charts",
     .argument = "DIR",
     .type = &option_text,
     .offset = offsetof(struct settings, charts),
     .help = "Also save each chart there, as an SVG file."},
    {.name = "policy",
     .argument = "A,B|all",
     .type = &option_policy,
     .offset = offsetof(struct settings, policies),
     .repeats = true,
     .splits = true,
     .initial = "all",
     .help = "The policies of lfcd to compare."},
    CACHE_SIZE_OPTION(struct settings, NULL,
                      "The sizes to choose among, instead of eight doublings that suit the logs."),
    {.name = "nodes",
     .argument = "N",
     .type = &option_nodes,
     .offset = offsetof(struct settings, nodes),
     .initial = "4",
     .help = "The size of the cluster to consider; 1 for none."},
    {.name = "rules",
     .argument = "FILE",
     .type = &option_text,
     .offset = offsetof(struct settings, rules),
     .repeats = true,
     .help = "A rule file of lfcd's, to apply before the shipped rules."},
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

/* A long log takes minutes. Each step replaces the last; NULL leaves the line empty. */
static void show_progress(const char *step)
{
    if (isatty(STDERR_FILENO))
        fprintf(stderr, "\r\033[K%s%s", step ? "Working on: " : "", step ? step : "");
}

static int write_report(const struct study *study, const struct settings *settings,
                        struct error *err)
{
    struct page page = {0};

    page_begin(&page, "What a large-file cache would save");
    for (size_t i = 0; i < ARRAY_LENGTH(sections); i++) {
        show_progress(sections[i].heading);
        page_section(&page, sections[i].heading);
        if (!sections[i].needs_large_files || study->unbounded.requests > 0)
            sections[i].write(&page, study);
    }
    page_end(&page);
    show_progress(NULL);

    int rc = page_save(&page, settings->output, err);
    if (rc == 0 && settings->charts)
        rc = page_save_charts(&page, settings->charts, err);
    page_free(&page);
    return rc;
}

static int report_logs(const struct settings *settings, const struct option_list *logs,
                       struct error *err)
{
    struct census census = {0};
    struct trace_observer observer = {census_see, &census};
    struct rules *rules = rules_load(settings->rules.items, settings->rules.count, err);
    struct trace *trace = rules ? trace_load(logs->items, logs->count, &observer, err) : NULL;
    int rc = -1;

    if (trace) {
        struct study study = {
            .paths = logs->items,
            .path_count = logs->count,
            .trace = trace,
            .nodes = (uint32_t)settings->nodes,
            .census = &census,
            .rules = rules,
            .replay = {.workload = trace_workload(trace, settings->min_size),
                       .threshold_bytes = settings->threshold},
        };

        show_progress("Each policy at each size");
        study_conduct(&study, &settings->policies, &settings->cache_sizes);
        show_progress(NULL);
        replay_warn_if_empty(&study.replay.workload);
        rc = write_report(&study, settings, err);
        study_free(&study);
    }
    trace_free(trace);
    rules_free(rules);
    census_free(&census);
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
            return error_set(err, "the page would overwrite the log %s", paths[i]);
    return 0;
}

int report_command(int argc, char **argv, struct error *err)
{
    struct settings settings = {0};
    struct option_list logs = {0};
    int status = EXIT_USAGE;

    if (command_parse(&options, &settings, argc, argv, &logs, err) == 0 &&
        check_output(settings.output, &logs, err) == 0)
        status = report_logs(&settings, &logs, err);
    options_free(&options, &settings);
    free(logs.items);
    return status;
}
