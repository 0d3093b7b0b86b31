#pragma once

#include <stdint.h>

enum { SECONDS_PER_DAY = 24 * 60 * 60 };

/* Unix time, for what is logged or stored. */
double clock_unix_seconds(void);

/* A clock that never jumps, for timeouts. */
int64_t clock_monotonic_ms(void);
int64_t clock_monotonic_ns(void);
