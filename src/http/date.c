#include "http/date.h"

#include <ctype.h>
#include <string.h>
#include <time.h>

#include "base/macros.h"

/* strptime() is lenient about widths and spaces, so a date must also have the right shape after its
 * weekday: 9 stands for a digit, _ for a digit or a space, and a for a letter. */
static const struct {
    const char *shape, *format;
} formats[] = {
    {", 99 aaa 9999 99:99:99 GMT", ", %d %b %Y %T"},
    {", 99-aaa-99 99:99:99 GMT", ", %d-%b-%y %T"},
    {" aaa _9 99:99:99 9999", " %b %d %T %Y"},
};

static bool fits(unsigned char c, char shape)
{
    switch (shape) {
    case '9':
        return isdigit(c);
    case '_':
        return isdigit(c) || c == ' ';
    case 'a':
        return isalpha(c);
    default:
        return toupper(c) == shape;
    }
}

static bool has_shape(const char *text, const char *shape)
{
    while (*shape && fits((unsigned char)*text, *shape))
        text++, shape++;
    return !*shape && !*text;
}

bool date_parse(const char *text, int64_t *unix_seconds)
{
    if (!text || !isalpha((unsigned char)*text))
        return false;
    while (isalpha((unsigned char)*text))
        text++;
    for (size_t i = 0; i < ARRAY_LENGTH(formats); i++) {
        struct tm parts = {0};

        if (has_shape(text, formats[i].shape) && strptime(text, formats[i].format, &parts)) {
            *unix_seconds = timegm(&parts);
            return true;
        }
    }
    return false;
}

struct date_text date_format(int64_t unix_seconds)
{
    struct date_text date = {""};
    time_t time = (time_t)unix_seconds;
    struct tm parts;

    if (gmtime_r(&time, &parts))
        strftime(date.text, sizeof date.text, "%a, %d %b %Y %T GMT", &parts);
    return date;
}
