/* A streaming rewrite of a body, such as an index whose links must lead to lfcd. A module embeds it
 * in its own state. It runs on the worker. */
#pragma once

#include "base/error.h"
#include "http/response.h"

struct transform {
    /* All that the output depends on, apart from the origin's response: the base URL, say. */
    const char *name;

    /* For the head of a 200, whose `fields` it makes those of the output. It is called for every
     * request, even if the output is stored, and starts the transform afresh each time. Returns 1,
     * or 0 to leave this response as it is, or -1. */
    int (*begin)(struct transform *transform, struct fields *fields, struct error *err);

    /* Takes bytes, as the origin sent them, off the front of `input`. It should do no more than a
     * few milliseconds' work in one call. */
    int (*step)(struct transform *transform, struct slice *input, struct buffer *out,
                struct error *err);
    int (*finish)(struct transform *transform, struct buffer *out, struct error *err);

    bool is_internal; /* its output is for lfcd, and no client's takes its place */
};

/* Calls `begin`, and removes the fields that describe only the origin's bytes. */
static inline int transform_begin(struct transform *transform, struct fields *fields,
                                  struct error *err)
{
    static const char *const of_the_input[] = {
        "Accept-Ranges", "Content-Digest", "Content-MD5", "Digest", "ETag", "Repr-Digest", NULL};
    int rc = transform->begin(transform, fields, err);

    if (rc > 0)
        fields_remove_each(fields, of_the_input);
    return rc;
}
