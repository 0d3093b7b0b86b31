/* Finds the valid name that a mistyped one is close to. Start from {.typed = word}, offer each
 * name, and end the message with suggestion_remedy(). */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct suggestion {
    const char *typed;
    const char *prefix;  /* what the user writes before a name, such as "--"; may be NULL */
    const char *nearest; /* NULL until a close name has been offered */
    size_t distance;
    bool is_ambiguous; /* it abbreviates several names */
    char question[96];
};

void suggestion_offer(struct suggestion *suggestion, const char *name);

/* Returns `did you mean "NAME"?`, which lives in `suggestion`, or `otherwise` if none was close. */
const char *suggestion_remedy(struct suggestion *suggestion, const char *otherwise);
