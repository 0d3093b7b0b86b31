/* The command line. */
#pragma once

#include "base/option.h"

struct settings {
    char *interface;
    struct option_list files; /* of char * */
    char *filter;             /* "" for none */
    char *output, *user, *key_file;
    uint64_t min_size, memory_limit, buffer_size, workers;
    int64_t interval_ms;
    bool anonymize, mask_queries, no_promiscuous;
    uint8_t key[32]; /* for `anonymize` */
};

/* Fails for a wrong call. The settings must be freed either way. */
int settings_parse(struct settings *settings, int argc, char **argv, struct error *err);

/* Derives the key from the key file, or else draws one at random. */
int settings_make_key(struct settings *settings, struct error *err);

void settings_free(struct settings *settings);
