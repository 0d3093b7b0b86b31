/* One spelling for the paths that differ only in what they percent-encode, and in which case. */
#pragma once

#include "http/fields.h"

enum spelling {
    SPELLING_PLAIN, /* only what must be encoded is */
    SPELLING_APT,   /* "+" and "~" are encoded too */
};

/* That of a path's usual client, so that most keys are the path just as it was sent. */
enum spelling spelling_usual(struct slice path);

void spelling_add(struct buffer *out, struct slice path, enum spelling spelling);
