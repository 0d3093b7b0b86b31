/* Options are declared once, in a table that drives the flags, a configuration file, the defaults
 * and --help. Each row names a field of the program's settings structure. */
#pragma once

#include <stdbool.h>
#include <stdio.h>

#include "base/error.h"

struct option_type {
    size_t bytes; /* of one value */
    /* Fills in a zeroed value. */
    int (*parse)(const char *text, void *value, struct error *err);
    void (*release)(void *value); /* optional */
};

extern const struct option_type option_text;     /* char *, which the settings own */
extern const struct option_type option_size;     /* uint64_t bytes */
extern const struct option_type option_number;   /* uint64_t */
extern const struct option_type option_real;     /* double, finite and not negative */
extern const struct option_type option_duration; /* int64_t milliseconds */
extern const struct option_type option_switch;   /* bool: yes or no, or the bare flag */

/* The field of an option that can be repeated. */
struct option_list {
    void *items;
    size_t count;
};

struct option_spec {
    const char *name;
    char letter;          /* of the short flag, if any */
    const char *argument; /* what --help calls the value; NULL for a flag that takes none */
    const struct option_type *type;
    size_t offset;
    bool repeats;        /* the field is a struct option_list */
    bool splits;         /* with `repeats`: blanks and commas separate several values */
    bool keeps_blanks;   /* with `splits`: only commas do, as in "1 GiB, 2 GiB" */
    bool needs_restart;  /* a program that reloads its settings cannot apply this one */
    const char *initial; /* the default, parsed like any other value */
    const char *help;
};

struct option_table {
    const char *usage;   /* what follows "Usage: " */
    const char *summary; /* a paragraph for --help */
    const struct option_spec *specs;
    size_t count;
};

/* Reads settings in layers: defaults, then perhaps a file, then flags. The first mention of a
 * repeatable option in a layer replaces what earlier layers gave it. */
struct option_reader {
    const struct option_table *table;
    void *settings;
    bool mentioned[128]; /* in this layer, by row */
};

/* Applies the defaults to zeroed settings. */
void options_init(const struct option_table *table, void *settings);
void options_free(const struct option_table *table, void *settings);

/* Sets one option by name, ignoring case and reading '_' as '-'. An unknown name's error gives the
 * nearest valid one. */
int options_set(struct option_reader *reader, const char *name, const char *value,
                struct error *err);

/* Applies the flags in argv[1..], which may stand among the operands. Operands are appended to
 * `operands` as `char *` into argv (the caller frees `items`), or refused if that is NULL.
 * --help and --version print and exit. */
int options_parse_flags(const struct option_table *table, void *settings, int argc, char **argv,
                        struct option_list *operands, struct error *err);

/* An option's values as a list, whether or not it can be repeated. */
struct option_list options_values(const struct option_spec *spec, const void *settings);

/* Whether two settings agree on an option whose values are text or hold no pointers. */
bool options_agree(const struct option_spec *spec, const void *left, const void *right);

void options_print_help(const struct option_table *table, FILE *out);

/* For an option_type's `parse`: the index of `text` among `count` names, or -1. */
int option_choose(const char *text, const char *const names[], size_t count, struct error *err);

/* Case does not matter, and '_' reads as '-'. */
bool option_is_spelling_of(const char *typed, const char *name);
