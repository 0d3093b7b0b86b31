#include "log/timestamp.h"

#include <stdint.h>
#include <string.h>
#include <strings.h>

#include "base/clock.h"
#include "base/size.h"

struct date {
    uint64_t year, month, day;
    bool may_be_swapped; /* the day and the month */
};

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* Moves past one of `choices`, if it is next. */
static bool skip_one(const char **text, const char *choices)
{
    bool found = **text && strchr(choices, **text);

    *text += found;
    return found;
}

static bool skip_word(const char **text, const char *word)
{
    const char *start = *text + strspn(*text, " ");
    bool found = strncasecmp(start, word, strlen(word)) == 0;

    if (found)
        *text = start + strlen(word);
    return found;
}

static double scan_fraction(const char **text)
{
    double digits = 0, scale = 1;

    if ((**text != '.' && **text != ',') || !is_digit((*text)[1]))
        return 0;
    for (++*text; is_digit(**text); ++*text) {
        if (scale < 1e9) {
            digits = digits * 10 + (**text - '0');
            scale *= 10;
        }
    }
    return digits / scale;
}

bool seconds_parse(const char *text, double *seconds)
{
    uint64_t whole;

    if (!number_scan(&text, &whole))
        return false;
    *seconds = (double)whole + scan_fraction(&text);
    return !*text;
}

static bool scan_month_name(const char **text, uint64_t *month)
{
    static const char names[][10] = {"january",   "february", "march",    "april",
                                     "may",       "june",     "july",     "august",
                                     "september", "october",  "november", "december"};

    for (*month = 1; *month <= 12; ++*month) {
        const char *name = names[*month - 1];

        if (skip_word(text, name) || skip_word(text, (char[]){name[0], name[1], name[2], '\0'}))
            return true;
    }
    return false;
}

static bool scan_date(const char **text, struct date *date)
{
    uint64_t first;

    if (scan_month_name(text, &date->month))
        return skip_one(text, " ") && number_scan(text, &date->day) && skip_word(text, ", ") &&
               number_scan(text, &date->year);
    if (!number_scan(text, &first))
        return false;
    if (first > 31) {
        date->year = first;
        return skip_one(text, "-/.") && number_scan(text, &date->month) && skip_one(text, "-/.") &&
               number_scan(text, &date->day);
    }
    date->day = first;
    date->may_be_swapped = **text != '.';
    if (!skip_one(text, "-/. "))
        return false;
    if (scan_month_name(text, &date->month))
        date->may_be_swapped = false;
    else if (!number_scan(text, &date->month))
        return false;

    const char *year = *text + 1;
    if (!skip_one(text, "-/. ") || !number_scan(text, &date->year))
        return false;
    if (*text - year == 2)
        date->year += date->year < 70 ? 2000 : 1900;
    return true;
}

/* The order that the date itself shows, as it was scanned with its day first. */
static enum date_order order_shown(struct date date)
{
    if (date.day > 12)
        return DATE_DAY_FIRST;
    return date.month > 12 ? DATE_MONTH_FIRST : DATE_ORDER_UNKNOWN;
}

static bool is_real_date(struct date date)
{
    static const uint8_t lengths[] = {31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    bool leap = date.year % 4 == 0 && (date.year % 100 != 0 || date.year % 400 == 0);

    return date.year >= 1970 && date.year <= 5000 && date.month >= 1 && date.month <= 12 &&
           date.day >= 1 &&
           date.day <= lengths[date.month - 1] + (leap && date.month == 2 ? 1U : 0);
}

/* Years that begin in March put the leap day last. timegm() would cost more than the whole line. */
static uint64_t days_since_1970(struct date date)
{
    enum { DAYS_BEFORE_1970 = 719468 };
    uint64_t year = date.year - (date.month <= 2), month = (date.month + 9) % 12;

    return year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + date.day - 1 -
           DAYS_BEFORE_1970;
}

static bool scan_time_of_day(const char **text, double *seconds)
{
    uint64_t hour, minute, second = 0;

    if (!number_scan(text, &hour) || !skip_one(text, ":") || !number_scan(text, &minute) ||
        (skip_one(text, ":") && !number_scan(text, &second)) || hour > 23 || minute > 59 ||
        second > 60)
        return false;

    double fraction = scan_fraction(text);
    if (!skip_word(text, "\u202f")) /* recent locales put no-break spaces before AM and PM */
        skip_word(text, "\u00a0");
    if (skip_word(text, "pm"))
        hour = hour % 12 + 12;
    else if (skip_word(text, "am"))
        hour %= 12;
    *seconds = (double)(hour * 3600 + minute * 60 + second) + fraction;
    return true;
}

static bool scan_zone(const char **text, double *seconds_east)
{
    uint64_t hours, minutes = 0;

    if (skip_word(text, "z"))
        return true;
    if (!skip_word(text, "utc"))
        skip_word(text, "gmt");

    bool west = skip_word(text, "-");
    if (!west && !skip_word(text, "+"))
        return true;

    const char *start = *text;
    if (!number_scan(text, &hours) || (skip_one(text, ":") && !number_scan(text, &minutes)))
        return false;
    if (*text - start == 4 && !strchr(start, ':')) {
        minutes = hours % 100;
        hours /= 100;
    }
    *seconds_east = (double)(hours * 3600 + minutes * 60) * (west ? -1 : 1);
    return hours <= 23 && minutes <= 59;
}

static bool scan_rest(const char *text, double *seconds)
{
    double zone = 0;

    if (!*text)
        return true;
    skip_one(&text, ",");
    if (!skip_one(&text, "Tt: "))
        return false;
    text += strspn(text, " ");
    if (!scan_time_of_day(&text, seconds) || !scan_zone(&text, &zone))
        return false;
    *seconds -= zone;
    return !*text;
}

enum timestamp_result timestamp_parse(const char *text, struct dates *dates, double *unix_seconds)
{
    struct date date = {0};
    double time_of_day = 0;

    dates->is_used = false;
    if (seconds_parse(text, unix_seconds)) {
        while (*unix_seconds >= TIMESTAMP_LIMIT)
            *unix_seconds /= 1000;
        return TIMESTAMP_GOOD;
    }
    if (!scan_date(&text, &date) || !scan_rest(text, &time_of_day))
        return TIMESTAMP_BAD;

    enum date_order order = date.may_be_swapped ? order_shown(date) : DATE_DAY_FIRST;
    if (!order)
        order = dates->order;
    if (order == DATE_MONTH_FIRST)
        date = (struct date){date.year, date.day, date.month, true};
    if (!is_real_date(date))
        return TIMESTAMP_BAD;
    dates->is_used = date.may_be_swapped;
    if (date.may_be_swapped) {
        if (!order && date.day != date.month)
            return TIMESTAMP_AMBIGUOUS;
        if (dates->order && order != dates->order)
            return TIMESTAMP_OTHER_ORDER;
        dates->order = order;
    }
    *unix_seconds = (double)(days_since_1970(date) * SECONDS_PER_DAY) + time_of_day;
    return TIMESTAMP_GOOD;
}
