#include "base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static PRINTF_LIKE(2) void append(struct error *err, const char *format, ...)
{
    size_t used = strlen(err->text);
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(err->text + used, sizeof err->text - used, format, arguments);
    va_end(arguments);
}

int error_set(struct error *err, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(err->text, sizeof err->text, format, arguments);
    va_end(arguments);
    err->code = 0;
    return -1;
}

int error_mistake(struct error *err, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(err->text, sizeof err->text, format, arguments);
    va_end(arguments);
    err->code = EINVAL;
    return -1;
}

int error_sys(struct error *err, int code, const char *format, ...)
{
    char scratch[128];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(err->text, sizeof err->text, format, arguments);
    va_end(arguments);
    append(err, ": %s", strerror_r(code, scratch, sizeof scratch));
    err->code = code;
    return -1;
}

int error_wrap(struct error *err, const char *format, ...)
{
    struct error cause = *err;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(err->text, sizeof err->text, format, arguments);
    va_end(arguments);
    append(err, ": %s", cause.text);
    return -1;
}

int error_advise(struct error *err, const char *remedy)
{
    append(err, "; %s", remedy);
    return -1;
}
