/* Libraries describe a failure (action, object, cause) and return -1; whoever handles it reports
 * it, once. Each function below returns -1, so that `return error_set(...)` reads well. */
#pragma once

#include "base/macros.h"

struct error {
    int code; /* an errno value, or 0 */
    char text[512];
};

PRINTF_LIKE(2) int error_set(struct error *err, const char *format, ...);

/* Appends ": " and the description of the errno value `code`. */
PRINTF_LIKE(3) int error_sys(struct error *err, int code, const char *format, ...);

/* For a wrong call by the user, which has the code EINVAL. */
PRINTF_LIKE(2) int error_mistake(struct error *err, const char *format, ...);

/* Puts context and ": " in front of what `err` already says. */
PRINTF_LIKE(2) int error_wrap(struct error *err, const char *format, ...);

/* Appends "; " and what the user can do about it. */
int error_advise(struct error *err, const char *remedy);
