#include "config/findings.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/message.h"

enum { MAX_ERRORS = 30 }; /* a file of some other kind has one in every line */

__attribute__((format(printf, 2, 0))) static void add(struct buffer *texts, const char *format,
                                                      va_list arguments)
{
    char text[1024];

    vsnprintf(text, sizeof text, format, arguments);
    buffer_add(texts, text, strlen(text) + 1);
}

void findings_error(struct findings *findings, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    if (++findings->error_count <= MAX_ERRORS)
        add(&findings->errors, format, arguments);
    va_end(arguments);
}

void findings_warn(struct findings *findings, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    add(&findings->warnings, format, arguments);
    va_end(arguments);
}

static void print_all(const struct buffer *texts, const char *prefix)
{
    for (size_t at = 0; at < texts->length; at += strlen(texts->data + at) + 1)
        message("%s%s", prefix, texts->data + at);
}

void findings_print_errors(const struct findings *findings)
{
    print_all(&findings->errors, "");
    if (findings->error_count > MAX_ERRORS)
        message("and %zu more errors", findings->error_count - MAX_ERRORS);
}

void findings_print_warnings(const struct findings *findings)
{
    print_all(&findings->warnings, "warning: ");
}

void findings_free(struct findings *findings)
{
    buffer_free(&findings->errors);
    buffer_free(&findings->warnings);
}
