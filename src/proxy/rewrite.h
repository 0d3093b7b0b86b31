/* The relay of a response through a transform. Its first mebibyte is gathered before the head, so
 * that a short body gets a length, and a short bad one an error. */
#pragma once

#include "cache/transform.h"
#include "proxy/sink.h"
#include "upstream/fetch.h"

/* Zeroed at first. The owner frees `out`. */
struct rewrite {
    struct buffer out;
    bool has_ended;
};

enum rewrite_news {
    REWRITE_WAITING,
    REWRITE_READY, /* for the head, whose length is rewrite_length(); or afterwards, all is sent */
    REWRITE_REFUSED, /* by the transform, which has set `err` */
    REWRITE_FAILED,  /* as the fetch says */
};

enum rewrite_news rewrite_advance(struct rewrite *rewrite, struct transform *transform,
                                  struct fetch *fetch, struct sink *sink, struct error *err);

static inline uint64_t rewrite_length(const struct rewrite *rewrite)
{
    return rewrite->has_ended ? rewrite->out.length : LENGTH_UNKNOWN;
}
