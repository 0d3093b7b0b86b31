#include "base/suggest.h"

#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#include "base/macros.h"

enum { LONGEST_COMPARED = 48, SHORTEST_PART = 3 };

/* Lengths. In shorter names such changes make other words: "stop" and "top", "max-size" and
 * "min-size". */
enum { SHORTEST_WITH_OTHER_INITIAL = 5, SHORTEST_WITH_TWO_EDITS = 9 };

/* An abbreviation ranks behind one edit, and ahead of two. */
enum { ABBREVIATION = 2, TWO_EDITS, FAR };

static bool is_same_letter(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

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
            size_t differ = !is_same_letter(a[i - 1], b[j - 1]);
            size_t best = MIN(MIN(cost[i - 1][j], cost[i][j - 1]) + 1, cost[i - 1][j - 1] + differ);
            if (i > 1 && j > 1 && is_same_letter(a[i - 1], b[j - 2]) &&
                is_same_letter(a[i - 2], b[j - 1]))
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

static size_t distance_between(const char *typed, const char *name)
{
    size_t edits = edit_distance(typed, name), length = MAX(strlen(typed), strlen(name));
    bool begins_alike = is_same_letter(*typed, *name);

    if (edits <= 1 && length >= (begins_alike ? SHORTEST_PART : SHORTEST_WITH_OTHER_INITIAL))
        return edits;
    if (abbreviates(typed, name))
        return ABBREVIATION;
    return edits == 2 && length >= SHORTEST_WITH_TWO_EDITS ? TWO_EDITS : FAR;
}

void suggestion_offer(struct suggestion *suggestion, const char *name)
{
    size_t distance = distance_between(suggestion->typed, name);

    if (distance == FAR || (suggestion->nearest && distance > suggestion->distance))
        return;
    if (suggestion->nearest && distance == suggestion->distance) {
        suggestion->is_ambiguous = distance == ABBREVIATION;
        return;
    }
    suggestion->nearest = name;
    suggestion->distance = distance;
    suggestion->is_ambiguous = false;
}

const char *suggestion_remedy(struct suggestion *suggestion, const char *otherwise)
{
    if (!suggestion->nearest || suggestion->is_ambiguous)
        return otherwise;
    snprintf(suggestion->question, sizeof suggestion->question, "did you mean \"%s%.64s\"?",
             suggestion->prefix ? suggestion->prefix : "", suggestion->nearest);
    return suggestion->question;
}
