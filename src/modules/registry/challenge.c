#include "modules/registry/challenge.h"

#include <stdlib.h>
#include <string.h>

#include "base/alloc.h"

#define BLANKS " \t"

/* Returns what follows the value. A bare one may hold more than a token's characters. */
static const char *read_value(const char *at, struct buffer *value)
{
    if (*at != '"') {
        buffer_add(value, at, strcspn(at, BLANKS ","));
        return at + value->length;
    }
    for (at++; *at && *at != '"'; at++) {
        at += *at == '\\' && at[1];
        buffer_add_char(value, *at);
    }
    return at + (*at == '"');
}

/* Commas part both challenges and parameters; a word with no "=" after it begins a challenge. */
static bool find_in_line(const char *at, const char *scheme, struct fields *parameters)
{
    bool is_found = false;

    while (*(at += strspn(at, BLANKS ","))) {
        struct slice word = {at, strcspn(at, BLANKS ",=")};

        at += word.length;
        at += strspn(at, BLANKS);
        if (*at != '=') {
            if (is_found)
                break;
            is_found = slice_is(word, scheme);
            continue;
        }

        struct buffer value = {0};
        at = read_value(at + 1 + strspn(at + 1, BLANKS), &value);
        if (is_found && slice_is_token(word)) {
            char *name = xstrndup(word.text, word.length);

            fields_add(parameters, name, buffer_text(&value));
            free(name);
        }
        buffer_free(&value);
    }
    return is_found;
}

bool challenge_find(const struct fields *response, const char *scheme, struct fields *parameters)
{
    for (struct field field = {0}; fields_next(response, &field);)
        if (strcasecmp(field.name, "WWW-Authenticate") == 0 &&
            find_in_line(field.value, scheme, parameters))
            return true;
    return false;
}
