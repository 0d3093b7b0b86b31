/* Times as logs and spreadsheets write them. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Unix seconds stay below this until the year 5138. */
#define TIMESTAMP_LIMIT 1e11

/* Digits, with a fraction after a point or a comma. */
bool seconds_parse(const char *text, double *seconds);

enum date_order { DATE_ORDER_UNKNOWN, DATE_DAY_FIRST, DATE_MONTH_FIRST };

/* What is known of a log's dates such as 01/02/2024. */
struct dates {
    enum date_order order; /* set by the first that can be read in one way only */
    bool is_used;          /* by the latest time */
};

enum timestamp_result {
    TIMESTAMP_BAD,
    TIMESTAMP_AMBIGUOUS,
    TIMESTAMP_OTHER_ORDER,
    TIMESTAMP_GOOD,
};

/* Takes Unix time in seconds, milliseconds, microseconds or nanoseconds, or a date: 2024-02-01,
 * 2024/02/01, 01.02.2024, 01/Feb/2024, 2/13/2024 or 13-02-24. A time of day and a zone may follow;
 * without a zone it is UTC. */
enum timestamp_result timestamp_parse(const char *text, struct dates *dates, double *unix_seconds);
