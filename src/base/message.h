#pragma once

#include "base/macros.h"

/* Writes "PROGRAM: text" as one line to standard error, from any thread. Control characters become
 * '?', so that others' text can neither forge a line nor steer a terminal. */
PRINTF_LIKE(1) void message(const char *format, ...);
