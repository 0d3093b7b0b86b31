#include "config/environment.h"

#include <ctype.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/suggest.h"

static const char PREFIX[] = "LFCD_", BLANKS[] = " \t\r\n";

const char *environment_config_file(void)
{
    const char *file = getenv("LFCD_CONFIG");

    return file && *file ? file : NULL;
}

/* The row for what follows the prefix. NULL comes with a warning. */
static const struct option_spec *find_spec(const struct option_table *table, const char *variable,
                                           struct findings *findings)
{
    int length = (int)strcspn(variable, "=");
    char *key = xstrndup(variable + strlen(PREFIX), (size_t)length - strlen(PREFIX));
    struct suggestion suggestion = {.typed = key};
    const struct option_spec *found = NULL;

    for (char *c = key; *c; c++)
        *c = (char)(*c == '_' ? '-' : tolower((unsigned char)*c));
    for (const struct option_spec *spec = table->specs; spec < table->specs + table->count;
         spec++) {
        suggestion_offer(&suggestion, spec->name);
        if (strcmp(spec->name, key) == 0)
            found = spec;
    }
    if (!found) {
        findings_warn(findings, "%.*s is ignored: there is no such key; %s", length, variable,
                      suggestion_remedy(&suggestion, "lfcd.conf(5) lists the keys"));
    } else if (strcmp(key, "check") == 0 || strcmp(key, "print-dns") == 0) {
        findings_warn(findings, "%.*s is ignored: \"%s\" is only a flag", length, variable, key);
        found = NULL;
    }
    free(key);
    return found;
}

/* A variable cannot be repeated, so it may hold a list. */
static int set_values(struct option_reader *reader, const struct option_spec *spec,
                      const char *text, struct error *err)
{
    int rc = 0;

    while (rc == 0 && *(text += strspn(text, BLANKS))) {
        size_t length = strcspn(text, spec->repeats ? ",;\n" : "");
        const char *next = text + length + (text[length] != '\0');

        while (length && strchr(BLANKS, text[length - 1]))
            length--;
        char *value = xstrndup(text, length);
        rc = length ? options_set(reader, spec->name, value, err) : 0;
        free(value);
        text = next;
    }
    return rc;
}

void environment_apply(const struct option_table *table, void *settings, struct findings *findings)
{
    struct option_reader reader = {.table = table, .settings = settings};
    struct error err;

    for (char **variable = environ; *variable; variable++) {
        const char *equals = strchr(*variable, '=');

        if (!equals || strncmp(*variable, PREFIX, strlen(PREFIX)) != 0)
            continue;
        const struct option_spec *spec = find_spec(table, *variable, findings);
        if (spec && set_values(&reader, spec, equals + 1, &err) < 0)
            findings_error(findings, "%.*s: %s", (int)(equals - *variable), *variable, err.text);
    }
}
