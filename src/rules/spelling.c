#include "rules/spelling.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

static bool contains(struct slice path, const char *text)
{
    return memmem(path.text, path.length, text, strlen(text));
}

enum spelling spelling_usual(struct slice path)
{
    bool is_like_apt = contains(path, "/pool/") || contains(path, ".deb") || contains(path, ".rpm");

    return is_like_apt ? SPELLING_APT : SPELLING_PLAIN;
}

void spelling_add(struct buffer *out, struct slice path, enum spelling spelling)
{
    static const char delimiters[] = "/?#;\\"; /* which mean something else once decoded */
    const char *encoded = spelling == SPELLING_APT ? "%+~" : "%";

    for (const char *at = path.text, *end = at + path.length; at < end; at++) {
        unsigned char c = (unsigned char)*at;
        bool was_encoded = c == '%' && end - at > 2 && isxdigit((unsigned char)at[1]) &&
                           isxdigit((unsigned char)at[2]);

        if (was_encoded) {
            c = (unsigned char)strtoul((char[]){at[1], at[2], '\0'}, NULL, 16);
            at += 2;
        }
        if (c <= ' ' || c >= 0x7f || strchr(encoded, c) || (was_encoded && strchr(delimiters, c)))
            buffer_printf(out, "%%%02x", c);
        else
            buffer_add_char(out, (char)c);
    }
}
