#include "base/size.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

bool number_scan(const char **text, uint64_t *number)
{
    const char *c = *text;
    uint64_t value = 0;

    for (unsigned digit; (digit = (unsigned)*c - '0') <= 9; c++) {
        if (value >= UINT64_MAX / 10 && (value > UINT64_MAX / 10 || digit > UINT64_MAX % 10))
            return false;
        value = value * 10 + digit;
    }
    if (c == *text)
        return false;
    *text = c;
    *number = value;
    return true;
}

bool number_parse(const char *text, uint64_t *number)
{
    return number_scan(&text, number) && !*text;
}

static const char *skip_blanks(const char *text)
{
    return text + strspn(text, " \t");
}

/* A number that may have a fraction, and the word after it. */
struct quantity {
    uint64_t whole;
    double fraction;
    char unit[8];
};

static bool quantity_parse(const char *text, struct quantity *quantity)
{
    *quantity = (struct quantity){0};
    text = skip_blanks(text);
    bool bare_fraction = text[0] == '.' && isdigit((unsigned char)text[1]);
    if (!bare_fraction && !number_scan(&text, &quantity->whole))
        return false;
    if (*text == '.') {
        double digits = 0, scale = 1;
        for (text++; isdigit((unsigned char)*text) && scale < 1e18; text++) {
            digits = digits * 10 + (*text - '0');
            scale *= 10;
        }
        quantity->fraction = digits / scale;
    }
    text = skip_blanks(text);
    for (size_t i = 0; isalpha((unsigned char)*text) && i < sizeof quantity->unit - 1; i++)
        quantity->unit[i] = (char)tolower((unsigned char)*text++);
    return !*skip_blanks(text);
}

/* False if the product does not fit in 63 bits. */
static bool quantity_scale(const struct quantity *quantity, uint64_t factor, uint64_t *result)
{
    uint64_t part = (uint64_t)(quantity->fraction * (double)factor);

    return !__builtin_mul_overflow(quantity->whole, factor, result) &&
           !__builtin_add_overflow(*result, part, result) && *result <= INT64_MAX;
}

/* 0 for an unknown unit. */
static uint64_t bytes_per_unit(const char *unit)
{
    static const char prefixes[] = "kmgt";

    if (!*unit || strcmp(unit, "b") == 0 || strcmp(unit, "bytes") == 0)
        return 1;
    const char *prefix = strchr(prefixes, *unit++);
    if (!prefix || (*unit && strcmp(unit, "b") != 0 && strcmp(unit, "ib") != 0))
        return 0;
    return KiB(1) << 10 * (prefix - prefixes);
}

int size_parse(const char *text, uint64_t *bytes, struct error *err)
{
    struct quantity quantity;
    uint64_t factor = quantity_parse(text, &quantity) ? bytes_per_unit(quantity.unit) : 0;

    if (!factor || (factor == 1 && quantity.fraction > 0))
        return error_set(err, "\"%s\" is not a size such as 4096, 500K, 10M or 1.5G", text);
    if (!quantity_scale(&quantity, factor, bytes))
        return error_set(err, "\"%s\" is too large", text);
    return 0;
}

int duration_parse(const char *text, int64_t *ms, struct error *err)
{
    static const struct {
        const char *name;
        uint64_t ms;
    } units[] = {{"", 1000},     {"ms", 1},      {"s", 1000},    {"m", 60000},
                 {"min", 60000}, {"h", 3600000}, {"d", 86400000}};
    struct quantity quantity;
    bool is_quantity = quantity_parse(text, &quantity);

    for (size_t i = 0; is_quantity && i < ARRAY_LENGTH(units); i++) {
        uint64_t total;

        if (strcmp(quantity.unit, units[i].name) != 0)
            continue;
        if (!quantity_scale(&quantity, units[i].ms, &total) || total > INT64_MAX / 2)
            return error_set(err, "\"%s\" is too long", text);
        *ms = (int64_t)total;
        return 0;
    }
    return error_set(err, "\"%s\" is not a duration such as 250ms, 30s, 5m or 1h", text);
}

struct size_text size_format(uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    struct size_text result;
    double amount = (double)bytes;
    size_t unit = 0;

    for (; amount >= 1023.95; unit++)
        amount /= 1024;
    snprintf(result.text, sizeof result.text, "%.*f %s", unit > 0, amount, units[unit]);
    return result;
}
