#include "sim/generate/generate.h"

#include "base/alloc.h"
#include "sim/commands.h"

enum { MAX_FILES = 100000000 };

static const struct {
    const char *name;
    generator *print;
    bool takes_dimensions;
} generators[] = {
    {"campus", generate_campus, false},
    {"blast", generate_blast, false},
    {"zipf", generate_zipf, true},
};

#define RECIPE_OPTION(field, kind, default_value, text)                                            \
    {                                                                                              \
        .name = #field, .argument = "N", .type = &(kind),                                          \
        .offset = offsetof(struct recipe, field), .initial = (default_value), .help = (text)       \
    }

static const struct option_spec specs[] = {
    RECIPE_OPTION(seed, option_number, "1", "The same seed gives the same trace."),
    RECIPE_OPTION(requests, option_number, "100000", "For zipf: how many requests."),
    RECIPE_OPTION(files, option_number, "10000", "For zipf: how many files they choose from."),
    RECIPE_OPTION(clients, option_number, "1000", "For zipf: how many clients."),
    RECIPE_OPTION(skew, option_real, "0.8", "For zipf: the exponent; 0 makes all files alike."),
};

static const struct option_table options = {
    .usage = "lfcsim generate campus|blast|zipf [OPTION]...",
    .summary =
        "Prints a synthetic trace as CSV.\n\n"
        "  campus  Ten days of a campus's large downloads, with a paper's published totals.\n"
        "  blast   A hundred clients that read the same 382 files at random, for --nodes.\n"
        "  zipf    Independent requests, for files whose popularity follows Zipf's law.",
    .specs = specs,
    .count = ARRAY_LENGTH(specs),
};

static bool has_usual_dimensions(const struct recipe *recipe)
{
    struct recipe usual = {0};

    options_init(&options, &usual);
    return recipe->requests == usual.requests && recipe->files == usual.files &&
           recipe->clients == usual.clients && recipe->skew == usual.skew;
}

/* The index of the generator that was asked for, or -1. */
static int choose(const struct option_list *operands, const struct recipe *recipe,
                  struct error *err)
{
    const char *names[ARRAY_LENGTH(generators)];

    if (operands->count != 1)
        return error_set(err, "name one kind of trace: %s", options.usage);
    for (size_t i = 0; i < ARRAY_LENGTH(generators); i++)
        names[i] = generators[i].name;

    int index = option_choose(*(char **)operands->items, names, ARRAY_LENGTH(names), err);
    if (index < 0)
        return -1;
    if (!generators[index].takes_dimensions && !has_usual_dimensions(recipe))
        return error_set(err, "%s has its paper's dimensions, and takes only --seed", names[index]);
    if (!recipe->requests || !recipe->files || !recipe->clients)
        return error_set(err, "--requests, --files and --clients must be at least 1");
    if (recipe->files > MAX_FILES)
        return error_set(err, "--files is above the limit of %d", MAX_FILES);
    return index;
}

int generate_command(int argc, char **argv, struct error *err)
{
    struct option_list operands = {0};
    struct recipe recipe = {0};
    int index = -1;

    options_init(&options, &recipe);
    if (options_parse_flags(&options, &recipe, argc, argv, &operands, err) == 0)
        index = choose(&operands, &recipe, err);
    free(operands.items);
    if (index < 0)
        return EXIT_USAGE;
    puts("time,client,object,size");
    generators[index].print(&recipe);
    return EXIT_SUCCESS;
}
