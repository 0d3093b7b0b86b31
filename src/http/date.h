/* HTTP dates (RFC 9110, section 5.6.7). */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Takes the three formats of the RFC and nothing else. `text` may be NULL, which is no date. */
bool date_parse(const char *text, int64_t *unix_seconds);

struct date_text {
    char text[sizeof "Sun, 06 Nov 1994 08:49:37 GMT"];
};

struct date_text date_format(int64_t unix_seconds);
