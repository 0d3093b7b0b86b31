#include "base/suggest.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "base/macros.h"

enum { LONGEST_COMPARED = 48, LETTERS_PER_EDIT = 3, MAX_EDITS = 2, SHORTEST_PART = 3 };

/* Edits that turn one word into the other, where swapping two neighbours is one edit. */
static size_t edit_distance(const char *a, const char *b)
{
    size_t a_length = strnlen(a, LONGEST_COMPARED), b_length = strnlen(b, LONGEST_COMPARED);
    size_t cost[LONGEST_COMPARED + 1][LONGEST_COMPARED + 1];

    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            size_t differ = tolower((unsigned char)a[i - 1]) != tolower((unsigned char)b[j - 1]);
            size_t best = MIN(MIN(cost[i - 1][j], cost[i][j - 1]) + 1, cost[i - 1][j - 1] + differ);
            if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                best = MIN(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    }
    return cost[a_length][b_length];
}

/* Whether `part` begins one of the name's words and is over a third of the name, as "size" is in
 * "min-size". */
static bool abbreviates(const char *part, const char *name)
{
    size_t length = strlen(part);

    if (length < SHORTEST_PART || 3 * length <= strlen(name))
        return false;
    for (const char *at = name; *at; at++)
        if ((at == name || at[-1] == '-') && strncasecmp(at, part, length) == 0)
            return true;
    return false;
}

void suggestion_offer(struct suggestion *suggestion, const char *name)
{
    size_t distance = edit_distance(suggestion->typed, name);
    size_t length = MAX(strlen(suggestion->typed), strlen(name));

    if (abbreviates(suggestion->typed, name))
        distance = MIN(distance, MAX_EDITS);
    else if (distance > MIN(length / LETTERS_PER_EDIT, MAX_EDITS))
        return;
    if (!suggestion->nearest || distance < suggestion->distance) {
        suggestion->nearest = name;
        suggestion->distance = distance;
    }
}

const char *suggestion_remedy(struct suggestion *suggestion, const char *otherwise)
{
    if (!suggestion->nearest)
        return otherwise;
    snprintf(suggestion->question, sizeof suggestion->question, "did you mean \"%s%.64s\"?",
             suggestion->prefix ? suggestion->prefix : "", suggestion->nearest);
    return suggestion->question;
}
