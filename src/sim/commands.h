/* lfcsim's subcommands. Each gets the arguments from its own name on, and returns the exit status;
 * unless that is 0, `err` says why. */
#pragma once

#include "base/option.h"
#include "policies/policy.h"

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
#define CACHE_SIZE_OPTION(settings, default_sizes, text)                                           \
    {                                                                                              \
        .name = "cache-size", .argument = "SIZE,N%", .type = &option_cache_size,                   \
        .offset = offsetof(settings, cache_sizes), .repeats = true, .splits = true,                \
        .keeps_blanks = true, .initial = (default_sizes), .help = (text)                           \
    }
#define MIN_SIZE_OPTION(settings)                                                                  \
    {                                                                                              \
        .name = "min-size", .argument = "SIZE", .type = &option_size,                              \
        .offset = offsetof(settings, min_size), .initial = "1M",                                   \
        .help = "Leave out the requests for smaller files."                                        \
    }
#define THRESHOLD_OPTION(settings)                                                                 \
    {                                                                                              \
        .name = "threshold", .argument = "SIZE", .type = &option_size,                             \
        .offset = offsetof(settings, threshold), .initial = POLICY_DEFAULT_THRESHOLD,              \
        .help = "The size from which lru-threshold and lfu-threshold keep a file."                 \
    }
#define FORMAT_OPTION(settings)                                                                    \
    {                                                                                              \
        .name = "format", .argument = "FORMAT", .type = &option_rows_format,                       \
        .offset = offsetof(settings, format), .initial = "table", .help = "table, csv or json."    \
    }
