/* Times as logs and spreadsheets write them. */
#pragma once

#include <stdbool.h>

/* Unix seconds stay below this until the year 5138. */
#define TIMESTAMP_LIMIT 1e11

/* Digits, with a fraction after a point or a comma. */
bool seconds_parse(const char *text, double *seconds);

/* Takes Unix time in seconds, milliseconds, microseconds or nanoseconds, or a date that can be read
 * in one way only: 2024-02-01, 2024/02/01, 01.02.2024 or 01/Feb/2024. A time of day and a zone may
 * follow; without a zone it is UTC. */
bool timestamp_parse(const char *text, double *unix_seconds);
