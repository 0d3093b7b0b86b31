/* Asking for more of a file, and judging whether an answer holds that. Pure functions. */
#pragma once

#include "http/response.h"
#include "rules/rules.h"

/* One version of a file. */
struct known_file {
    const struct rule *rule; /* that says what a version is; or NULL */
    const char *version;     /* from ruled_version(); with none, nothing can continue the file */
    const char *if_range;    /* or NULL */
    uint64_t length;         /* or LENGTH_UNKNOWN */
    bool is_shared;          /* among clients, so that a private answer will not do */
};

enum continuation {
    CONTINUATION_SOUND,
    CONTINUATION_OTHER_FILE,
    CONTINUATION_REFUSED, /* to this client; another's request may fare better */
    CONTINUATION_LATER,
    CONTINUATION_GARBLED,   /* its range */
    CONTINUATION_TOO_TERSE, /* to show its version, as an answer to If-Range may be */
};

/* Turns a client's fields into those that ask for the file, though not yet for a range of it. */
void continuation_prepare(const struct known_file *file, struct fields *request);

/* Of the answer to `request`, which is to hold the byte at `position`. Sets *content if it does. */
enum continuation continuation_judge(const struct known_file *file, const struct fields *request,
                                     uint64_t position, const struct response *response,
                                     uint64_t body_bytes, struct content *content);
