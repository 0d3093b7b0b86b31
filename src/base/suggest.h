/* Finds the valid name nearest to a mistyped one. Start from {.typed = word} and offer each. */
#pragma once

#include <stddef.h>

struct suggestion {
    const char *typed;
    const char *nearest; /* NULL until a name has been offered */
    size_t distance;
};

void suggestion_offer(struct suggestion *suggestion, const char *name);
