/* Other URLs that a file can be had from, tried in order, but those that failed lately last. */
#pragma once

#include "upstream/health.h"

enum { MAX_FALLBACKS = 31 };

/* Zeroed, there are none. The first choice is kept elsewhere, and has the number 0. */
struct fallbacks {
    struct url *urls;
    size_t count;
    size_t current;
    uint32_t tried; /* a bit for each number */

    /* The one that lacks the file, if any does. It has the last word when the others fail. */
    enum { ABSENCE_NONE, ABSENCE_DOUBTED, ABSENCE_BELIEVED } absence;
    size_t lacking;
};

/* Takes the URL over. One too many is dropped. */
void fallbacks_add(struct fallbacks *fallbacks, struct url url);
void fallbacks_free(struct fallbacks *fallbacks); /* and zeroes it */

/* The one that it is the turn of. */
const struct url *fallbacks_current(struct fallbacks *fallbacks, const struct url *first,
                                    const struct health *health);

bool fallbacks_have_untried(const struct fallbacks *fallbacks);

/* Notes how the current one did. After a failure, returns whether another has taken its place. */
bool fallbacks_note(struct fallbacks *fallbacks, const struct url *first, struct health *health,
                    bool has_failed);

/* The current one lacks the file. Returns whether another, which has not failed lately, has taken
 * its place. */
bool fallbacks_doubt_absence(struct fallbacks *fallbacks, const struct url *first,
                             struct health *health);
