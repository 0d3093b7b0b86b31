#include "http/query.h"

#include <string.h>

/* `pair` runs up to the next "&". */
static bool is_named(const char *pair, const char *name)
{
    return strncasecmp(pair, name, strlen(name)) == 0 && pair[strlen(name)] == '=';
}

struct slice query_value(const char *target, const char *name)
{
    for (const char *mark = strchr(target, '?'); mark; mark = strchr(mark + 1, '&'))
        if (is_named(mark + 1, name)) {
            const char *value = mark + 1 + strlen(name) + strlen("=");

            return (struct slice){value, strcspn(value, "&")};
        }
    return (struct slice){0};
}

char *query_remove(const char *target, const char *name)
{
    size_t path_length = strcspn(target, "?");
    struct buffer kept = {0};

    buffer_add(&kept, target, path_length);
    for (const char *mark = strchr(target, '?'); mark; mark = strchr(mark + 1, '&'))
        if (!is_named(mark + 1, name)) {
            buffer_add_char(&kept, kept.length == path_length ? '?' : '&');
            buffer_add(&kept, mark + 1, strcspn(mark + 1, "&"));
        }
    return buffer_take(&kept);
}
