/* All that is wrong or doubtful in a configuration, so that one run can report it. Starts zeroed.
 */
#pragma once

#include "base/buffer.h"

struct findings {
    struct buffer errors, warnings; /* texts, each ended by a NUL */
    size_t error_count;             /* of which only the first few are kept */
};

/* lfcd cannot start with an error. With a warning it can, but may not do what was meant. */
PRINTF_LIKE(2) void findings_error(struct findings *findings, const char *format, ...);
PRINTF_LIKE(2) void findings_warn(struct findings *findings, const char *format, ...);

/* A message for each. */
void findings_print_errors(const struct findings *findings);
void findings_print_warnings(const struct findings *findings);

void findings_free(struct findings *findings);
