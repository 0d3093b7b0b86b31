#include "lfcctl/doctor/checkup.h"

#include <ctype.h>
#include <stdarg.h>

#include "base/alloc.h"

static const char *const severity_names[] = {
    [SEVERITY_OK] = "ok", [SEVERITY_WARNING] = "warning", [SEVERITY_PROBLEM] = "problem"};

static void add_row(struct checkup *checkup, enum severity severity, const char *finding,
                    const char *fix)
{
    json_array_append_new(checkup->report,
                          json_pack("{s:s, s:s, s:s*, s:s*}", "check", checkup->check, "severity",
                                    severity_names[severity], "finding", finding, "fix", fix));
}

void checkup_pass(struct checkup *checkup)
{
    add_row(checkup, SEVERITY_OK, NULL, NULL);
}

void checkup_note(struct checkup *checkup, enum severity severity, const char *fix,
                  const char *format, ...)
{
    char text[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    for (char *c = text; *c; c++) /* a path or a peer's words need not be UTF-8, as JSON must */
        if (!isascii(*c))
            *c = '?';
    add_row(checkup, severity, text, fix);
}

long kernel_setting(const char *name)
{
    char *path = xasprintf("/proc/sys/%s", name), text[32];
    FILE *file = fopen(path, "re");
    long value = file && fgets(text, sizeof text, file) ? strtol(text, NULL, 10) : -1;

    if (file)
        fclose(file);
    free(path);
    return value;
}
