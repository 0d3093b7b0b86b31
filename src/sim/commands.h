/* lfcsim's subcommands. Each gets the arguments from its own name on, and returns the exit status;
 * unless that is 0, `err` says why. */
#pragma once

#include "sim/model.h"

typedef int command(int argc, char **argv, struct error *err);

command generate_command;
command predict_command;
command replay_command;
command report_command;

/* Applies the defaults and the flags, and collects at least one log. Whatever the result, the
 * caller frees the settings with options_free(), and `logs->items`. */
int command_parse(const struct option_table *table, void *settings, int argc, char **argv,
                  struct option_list *logs, struct error *err);

/* Rows of the option tables that several commands have, for settings of the type given. */
#define CACHE_SIZE_OPTION(settings, field, text)                                                   \
    {                                                                                              \
        .name = "cache-size", .argument = "SIZE,N%", .type = &option_cache_size,                   \
        .offset = offsetof(settings, field), .repeats = true, .splits = true,                      \
        .keeps_blanks = true, .help = (text)                                                       \
    }
#define CONFIG_OPTION(settings)                                                                    \
    {                                                                                              \
        .name = "config", .letter = 'c', .argument = "FILE", .type = &option_text,                 \
        .offset = offsetof(settings, model.config_file),                                           \
        .help = "Simulate the lfcd that this lfcd.conf sets up. Flags override it."                \
    }
#define RULES_OPTION(settings)                                                                     \
    {                                                                                              \
        .name = "rules", .argument = "FILE", .type = &option_text,                                 \
        .offset = offsetof(settings, model.rule_files), .repeats = true,                           \
        .help = "A rule file of lfcd's, to apply before all other rules."                          \
    }
#define MIN_SIZE_OPTION(settings)                                                                  \
    {                                                                                              \
        .name = "min-size", .argument = "SIZE", .type = &option_size,                              \
        .offset = offsetof(settings, model.min_size),                                              \
        .help =                                                                                    \
            "The smallest file to store, unless a rule has its own. Without this: as lfcd, 1M."    \
    }
#define THRESHOLD_OPTION(settings)                                                                 \
    {                                                                                              \
        .name = "threshold", .argument = "SIZE", .type = &option_size,                             \
        .offset = offsetof(settings, model.threshold),                                             \
        .help =                                                                                    \
            "The size from which lru-threshold and lfu-threshold keep a file. Without this: as "   \
            "lfcd, " POLICY_DEFAULT_THRESHOLD "."                                                  \
    }
#define DATE_ORDER_OPTION(settings)                                                                \
    {                                                                                              \
        .name = "date-order", .argument = "dmy|mdy", .type = &option_date_order,                   \
        .offset = offsetof(settings, model.date_order),                                            \
        .help = "How to read dates such as 01/02/2024, where no line of a log shows it."           \
    }
#define FORMAT_OPTION(settings)                                                                    \
    {                                                                                              \
        .name = "format", .argument = "FORMAT", .type = &option_rows_format,                       \
        .offset = offsetof(settings, format), .initial = "table", .help = "table, csv or json."    \
    }
