#include "http/path.h"

#include <ctype.h>
#include <string.h>

#include "base/alloc.h"

enum { MAX_DECODINGS = 3 };

struct slice path_of_target(const char *target)
{
    return (struct slice){target, strcspn(target, "?")};
}

char *path_as_directory(struct slice path)
{
    const char *name = (const char *)memrchr(path.text, '/', path.length) + 1;

    return xasprintf("./%.*s/", (int)(path.text + path.length - name), name);
}

static int hex_value(char digit)
{
    return isdigit((unsigned char)digit) ? digit - '0' : (digit | ' ') - 'a' + 10;
}

void path_decode(struct slice path, struct buffer *out)
{
    for (const char *c = path.text, *end = c + path.length; c < end; c++) {
        if (*c == '%' && end - c > 2 && isxdigit((unsigned char)c[1]) &&
            isxdigit((unsigned char)c[2])) {
            buffer_add_char(out, (char)(hex_value(c[1]) * 16 + hex_value(c[2])));
            c += 2;
        } else {
            buffer_add_char(out, *c);
        }
    }
}

/* NUL ends a path early, and the others can spell a dot or a slash: overlong UTF-8, and %uXXXX. */
static bool has_disguise(const struct buffer *path)
{
    const char *text = buffer_text(path);

    return strlen(text) != path->length || strpbrk(text, "\xc0\xc1") || strstr(text, "\xe0\x80") ||
           strstr(text, "\xf0\x80") || strcasestr(text, "%u00");
}

/* Servlet containers drop what follows a semicolon, and Windows drops spaces and further dots. */
static bool has_dot_segment(const char *path)
{
    for (; *path; path += strcspn(path, "/\\")) {
        path += strspn(path, "/\\");
        if (*path == '.' && strchr("/\\;?#", path[strspn(path, ". \t\r\n")]))
            return true;
    }
    return false;
}

bool path_may_climb(struct slice path)
{
    struct buffer reading = {0};
    bool is_settled = false;

    buffer_add(&reading, path.text, path.length);
    for (int round = 0; round <= MAX_DECODINGS && !is_settled; round++) {
        struct buffer decoded = {0};

        if (has_disguise(&reading) || has_dot_segment(buffer_text(&reading)))
            break;
        if (strchr(buffer_text(&reading), '%'))
            path_decode((struct slice){reading.data, reading.length}, &decoded);
        is_settled = !decoded.length || decoded.length == reading.length;
        buffer_free(&reading);
        reading = decoded;
    }
    buffer_free(&reading);
    return !is_settled;
}

bool path_names_package(struct slice path)
{
    static const char *const endings[] = {".deb", ".udeb",        ".ddeb",      ".rpm",
                                          ".apk", ".pkg.tar.zst", ".pkg.tar.xz"};

    for (size_t i = 0; i < ARRAY_LENGTH(endings); i++) {
        size_t length = MIN(strlen(endings[i]), path.length);

        if (slice_is((struct slice){path.text + path.length - length, length}, endings[i]))
            return true;
    }
    return false;
}

bool path_is_plain_name(const char *name)
{
    for (const char *c = name; *c; c++)
        if (!isalnum((unsigned char)*c) && !strchr("-_.", *c))
            return false;
    return name[strspn(name, ".")] != '\0';
}

struct slice path_find_hex(struct slice path, size_t digits)
{
    struct slice found = {path.text, 0};

    for (size_t at = 0, run = 0; at <= path.length; at++) {
        if (at < path.length && isxdigit((unsigned char)path.text[at])) {
            run++;
            continue;
        }
        if (run == digits)
            found = (struct slice){path.text + at - run, run};
        /* The digits of an escape, as in "sha256%3A...", belong to no run. */
        if (at < path.length && path.text[at] == '%')
            at += 2;
        run = 0;
    }
    return found;
}
