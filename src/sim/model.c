#include "sim/model.h"

#include <string.h>

#include "base/alloc.h"
#include "base/message.h"

static int parse_date_order(const char *text, void *value, struct error *err)
{
    static const char *const names[] = {"dmy", "mdy"};
    int index = option_choose(text, names, ARRAY_LENGTH(names), err);

    *(enum date_order *)value = index == 0 ? DATE_DAY_FIRST : DATE_MONTH_FIRST;
    return MIN(index, 0);
}

const struct option_type option_date_order = {sizeof(enum date_order), parse_date_order, NULL};

/* Whoever sizes a cache need not be able to read its secrets. */
static bool matters(const char *mistake)
{
    static const char *const irrelevant[] = {"registry-secret: ", "ca-file: "};

    for (size_t i = 0; i < ARRAY_LENGTH(irrelevant); i++)
        if (strncmp(mistake, irrelevant[i], strlen(irrelevant[i])) == 0)
            return false;
    return true;
}

static struct config *read_config(int argc, char **argv, struct error *err)
{
    struct findings findings = {0};
    struct config *config = config_read(argc, argv, &findings);
    const char *mistake = buffer_text(&findings.errors), *end = mistake + findings.errors.length;

    while (mistake < end && !matters(mistake))
        mistake += strlen(mistake) + 1;
    if (mistake < end || !config || !config->rules) {
        error_set(err, "%s", mistake < end ? mistake : findings.errors.data);
        config_release(&config);
    }
    findings_free(&findings);
    return config;
}

/* As "lfcd -c FILE --rules RULES...", where the flags replace the file's own rule files. */
static struct config *load(char *file, const struct option_list *first_rules,
                           const struct option_list *last_rules, struct error *err)
{
    const struct option_list *lists[] = {first_rules, last_rules};
    char **argv = xcalloc(4 + 2 * (first_rules->count + last_rules->count), sizeof *argv);
    int argc = 0;

    argv[argc++] = "lfcd";
    argv[argc++] = "--config";
    argv[argc++] = file;
    for (size_t i = 0; i < ARRAY_LENGTH(lists); i++) {
        for (size_t k = 0; k < lists[i]->count; k++) {
            argv[argc++] = "--rules";
            argv[argc++] = ((char **)lists[i]->items)[k];
        }
    }

    struct config *config = read_config(argc, argv, err);
    free(argv);
    return config;
}

struct config *model_load(const struct model_settings *settings, struct error *err)
{
    static const struct option_list none;
    /* Without a file, lfcd would read the system's, which the user did not ask about. */
    char *file = settings->config_file ? settings->config_file : "/dev/null";
    struct config *config = load(file, &none, &none, err);

    if (config && settings->rule_files.count > 0) {
        struct config *as_written = config;

        config = load(file, &settings->rule_files, &as_written->rule_files, err);
        config_release(&as_written);
    }
    if (!config)
        return NULL;
    if (config->quotas.count > 0)
        message("quotas are not simulated, so the savings are too high for a service that would "
                "reach its quota");
    if (!settings->config_file) {
        free(config->file);
        config->file = NULL;
    }
    if (settings->min_size != SIZE_NOT_GIVEN)
        config->min_file_bytes = settings->min_size;
    if (settings->threshold != SIZE_NOT_GIVEN)
        config->threshold_bytes = settings->threshold;
    return config;
}
