#include "base/option.h"

#include <assert.h>
#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <string.h>

#include "base/alloc.h"
#include "base/buffer.h"
#include "base/size.h"
#include "base/suggest.h"

enum { HELP_INDENT = 30, HELP_WIDTH = 80 };

static int parse_text(const char *text, void *value, struct error *err)
{
    if (!*text)
        return error_set(err, "the value is empty");
    *(char **)value = xstrdup(text);
    return 0;
}

static void release_text(void *value)
{
    free(*(char **)value);
}

static int parse_size(const char *text, void *value, struct error *err)
{
    return size_parse(text, value, err);
}

static int parse_number(const char *text, void *value, struct error *err)
{
    return number_parse(text, value) ? 0 : error_set(err, "\"%s\" is not a whole number", text);
}

static int parse_real(const char *text, void *value, struct error *err)
{
    char *end;
    double real = strtod(text, &end);

    if (end == text || *end || !isfinite(real) || real < 0)
        return error_set(err, "\"%s\" is not a number such as 2 or 0.5", text);
    *(double *)value = real;
    return 0;
}

static int parse_duration(const char *text, void *value, struct error *err)
{
    return duration_parse(text, value, err);
}

static int parse_switch(const char *text, void *value, struct error *err)
{
    static const char *const words[] = {"no", "yes", "off", "on", "false", "true", "0", "1"};
    int index = option_choose(text, words, ARRAY_LENGTH(words), err);

    if (index < 0)
        return error_set(err, "\"%s\" is neither yes nor no", text);
    *(bool *)value = index % 2;
    return 0;
}

const struct option_type option_text = {sizeof(char *), parse_text, release_text};
const struct option_type option_size = {sizeof(uint64_t), parse_size, NULL};
const struct option_type option_number = {sizeof(uint64_t), parse_number, NULL};
const struct option_type option_real = {sizeof(double), parse_real, NULL};
const struct option_type option_duration = {sizeof(int64_t), parse_duration, NULL};
const struct option_type option_switch = {sizeof(bool), parse_switch, NULL};

int option_choose(const char *text, const char *const names[], size_t count, struct error *err)
{
    struct buffer choices = {0};

    for (size_t i = 0; i < count; i++)
        if (strcasecmp(text, names[i]) == 0)
            return (int)i;
    for (size_t i = 0; i < count; i++)
        buffer_printf(&choices, "%s%s", i ? ", " : "", names[i]);
    error_set(err, "\"%s\" is not one of %s", text, buffer_text(&choices));
    buffer_free(&choices);
    return -1;
}

static void *list_append(struct option_list *list, size_t item_bytes)
{
    list->items = xreallocarray(list->items, list->count + 1, item_bytes);
    return (char *)list->items + list->count++ * item_bytes;
}

static void clear_field(const struct option_spec *spec, void *field)
{
    const struct option_type *type = spec->type;
    struct option_list *list = field;

    if (!spec->repeats) {
        if (type->release)
            type->release(field);
        memset(field, 0, type->bytes);
        return;
    }
    for (size_t i = 0; type->release && i < list->count; i++)
        type->release((char *)list->items + i * type->bytes);
    free(list->items);
    *list = (struct option_list){0};
}

static int store_value(const struct option_spec *spec, void *field, const char *text,
                       struct error *err)
{
    void *value = xcalloc(1, spec->type->bytes);
    int rc = spec->type->parse(text, value, err);

    if (rc == 0) {
        if (spec->repeats)
            field = list_append(field, spec->type->bytes);
        else
            clear_field(spec, field);
        memcpy(field, value, spec->type->bytes);
    }
    free(value);
    return rc;
}

static int apply(struct option_reader *reader, const struct option_spec *spec, const char *text,
                 struct error *err)
{
    const char *separators = spec->keeps_blanks ? "," : " \t,";
    void *field = (char *)reader->settings + spec->offset;
    bool *mentioned = &reader->mentioned[spec - reader->table->specs];

    if (spec->repeats && !*mentioned)
        clear_field(spec, field);
    *mentioned = true;
    if (!spec->splits || !text[strspn(text, separators)])
        return store_value(spec, field, text, err);

    char *words = xstrdup(text), *rest;
    int rc = 0;
    for (char *word = strtok_r(words, separators, &rest); word && rc == 0;
         word = strtok_r(NULL, separators, &rest))
        rc = store_value(spec, field, word, err);
    free(words);
    return rc;
}

void options_init(const struct option_table *table, void *settings)
{
    struct option_reader reader = {.table = table, .settings = settings};
    struct error err;

    assert(table->count <= ARRAY_LENGTH(reader.mentioned));
    for (const struct option_spec *spec = table->specs; spec < table->specs + table->count; spec++)
        if (spec->initial && apply(&reader, spec, spec->initial, &err) < 0)
            assert(!"every default parses");
}

void options_free(const struct option_table *table, void *settings)
{
    for (size_t i = 0; i < table->count; i++)
        clear_field(&table->specs[i], (char *)settings + table->specs[i].offset);
}

bool option_is_spelling_of(const char *typed, const char *name)
{
    for (; *typed && *name; typed++, name++)
        if ((*typed == '_' ? '-' : tolower((unsigned char)*typed)) != *name)
            return false;
    return !*typed && !*name;
}

/* `dashes` is how the user writes a name here: "--" or nothing. */
static const struct option_spec *find_name(const struct option_table *table, const char *dashes,
                                           const char *name, struct error *err)
{
    struct suggestion suggestion = {.typed = name, .prefix = dashes};

    for (size_t i = 0; i < table->count; i++)
        if (option_is_spelling_of(name, table->specs[i].name))
            return &table->specs[i];
    for (size_t i = 0; i < table->count; i++)
        suggestion_offer(&suggestion, table->specs[i].name);
    if (*dashes) {
        suggestion_offer(&suggestion, "help");
        suggestion_offer(&suggestion, "version");
    }
    error_set(err, "unknown option \"%s%.80s\"; %s", dashes, name,
              suggestion_remedy(&suggestion, "--help lists the options"));
    return NULL;
}

static const struct option_spec *find_letter(const struct option_table *table, const char *flag,
                                             struct error *err)
{
    for (size_t i = 0; i < table->count; i++)
        if (table->specs[i].letter == flag[1] && (table->specs[i].argument || !flag[2]))
            return &table->specs[i];
    error_set(err, "unknown option \"%.80s\"; --help lists the options", flag);
    return NULL;
}

int options_set(struct option_reader *reader, const char *name, const char *value,
                struct error *err)
{
    const struct option_spec *spec = find_name(reader->table, "", name, err);

    if (!spec)
        return -1;
    return apply(reader, spec, value, err) < 0 ? error_wrap(err, "%s", spec->name) : 0;
}

/* Applies one flag. Returns how many words it took (`next` may be its value), or -1. */
static int apply_flag(struct option_reader *reader, const char *flag, const char *next,
                      struct error *err)
{
    const struct option_spec *spec;
    const char *value;
    int words = 1;

    if (flag[1] == '-') {
        const char *equals = strchrnul(flag, '=');
        char *name = xstrndup(flag + 2, (size_t)(equals - flag - 2));

        spec = find_name(reader->table, "--", name, err);
        value = *equals ? equals + 1 : NULL;
        free(name);
    } else {
        spec = find_letter(reader->table, flag, err);
        value = flag[2] ? flag + 2 : NULL;
    }
    if (!spec)
        return -1;
    if (!value && spec->argument) {
        if (!next)
            return error_set(err, "%s needs a value: %s", flag, spec->argument);
        value = next;
        words++;
    }
    if (apply(reader, spec, value ? value : "yes", err) < 0)
        return error_wrap(err, "--%s", spec->name);
    return words;
}

static void answer_standard_flag(const struct option_table *table, const char *flag)
{
    if (strcmp(flag, "--help") == 0 || strcmp(flag, "-h") == 0)
        options_print_help(table, stdout);
    else if (strcmp(flag, "--version") == 0)
        printf("%s (%s) %s\n", program_invocation_short_name, PACKAGE_NAME, PACKAGE_VERSION);
    else
        return;
    exit(fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
}

int options_parse_flags(const struct option_table *table, void *settings, int argc, char **argv,
                        struct option_list *operands, struct error *err)
{
    struct option_reader reader = {.table = table, .settings = settings};
    bool flags_ended = false;

    for (int i = 1, words; i < argc; i += words) {
        words = 1;
        if (flags_ended || argv[i][0] != '-' || !argv[i][1]) {
            if (!operands)
                return error_set(err,
                                 "unexpected argument \"%.80s\"; only options are taken, as in "
                                 "--NAME=VALUE, and --help lists them",
                                 argv[i]);
            *(char **)list_append(operands, sizeof(char *)) = argv[i];
        } else if (strcmp(argv[i], "--") == 0) {
            flags_ended = true;
        } else {
            answer_standard_flag(table, argv[i]);
            words = apply_flag(&reader, argv[i], i + 1 < argc ? argv[i + 1] : NULL, err);
            if (words < 0)
                return -1;
        }
    }
    return 0;
}

static void print_help_row(FILE *out, const char *flag, const char *text)
{
    int column = fprintf(out, "  %s", flag);

    if (column >= HELP_INDENT - 1) {
        fputc('\n', out);
        column = 0;
    }
    while (*text) {
        int length = (int)strcspn(text, " ");

        if (column > HELP_INDENT && column + 1 + length > HELP_WIDTH) {
            fputc('\n', out);
            column = 0;
        }
        column += fprintf(out, "%*s%.*s", MAX(HELP_INDENT - column, 1), "", length, text);
        text += length + (text[length] == ' ');
    }
    fputc('\n', out);
}

struct option_list options_values(const struct option_spec *spec, const void *settings)
{
    void *field = (char *)settings + spec->offset;

    return spec->repeats ? *(struct option_list *)field : (struct option_list){field, 1};
}

static bool is_same_text(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

bool options_agree(const struct option_spec *spec, const void *left, const void *right)
{
    struct option_list a = options_values(spec, left), b = options_values(spec, right);

    if (a.count != b.count)
        return false;
    if (spec->type != &option_text)
        return !a.count || memcmp(a.items, b.items, a.count * spec->type->bytes) == 0;
    for (size_t i = 0; i < a.count; i++)
        if (!is_same_text(((char **)a.items)[i], ((char **)b.items)[i]))
            return false;
    return true;
}

void options_print_help(const struct option_table *table, FILE *out)
{
    fprintf(out, "Usage: %s\n\n%s\n\nOptions:\n", table->usage, table->summary);
    for (size_t i = 0; i < table->count; i++) {
        const struct option_spec *spec = &table->specs[i];
        struct buffer flag = {0}, text = {0};

        if (spec->letter)
            buffer_printf(&flag, "-%c, ", spec->letter);
        buffer_printf(&flag, "--%s", spec->name);
        if (spec->argument)
            buffer_printf(&flag, " %s", spec->argument);
        buffer_printf(&text, "%s%s", spec->help, spec->repeats ? " Can be repeated." : "");
        if (spec->initial)
            buffer_printf(&text, " Default: %s.", spec->initial);
        print_help_row(out, buffer_text(&flag), buffer_text(&text));
        buffer_free(&flag);
        buffer_free(&text);
    }
    print_help_row(out, "--help", "Print this text.");
    print_help_row(out, "--version", "Print the version.");
}
