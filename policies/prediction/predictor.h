/* Successor predictors (Long, Amer and Burns, "Group-Based Management of Distributed File Caches").
 * A file's successor is the next file that the same client requests. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

enum predictor_kind {
    PREDICTOR_FIRST,
    PREDICTOR_LAST,
    PREDICTOR_NOAH,
    PREDICTOR_POPULAR,
    PREDICTOR_KINDS,
};

enum { PREDICTOR_MAX_WINDOW = 64 };

extern const char *const predictor_names[PREDICTOR_KINDS];

struct predictor {
    enum predictor_kind kind;
    uint64_t stability; /* noah's S: the run that replaces its guess */
    uint64_t quorum;    /* popular's j */
    uint64_t window;    /* popular's k */
};

/* What a predictor knows of one file: predictor_history_bytes() bytes, zeroed at first. */
struct successor_history {
    uint32_t count; /* of `files` in use */
    uint32_t run;   /* how many times running the latest successor came */
    uint64_t files[];
};

int predictor_check(const struct predictor *predictor, struct error *err);
size_t predictor_history_bytes(const struct predictor *predictor);

void predictor_observe(const struct predictor *predictor, struct successor_history *history,
                       uint64_t successor);

/* False if the predictor has nothing to say. */
bool predictor_guess(const struct predictor *predictor, const struct successor_history *history,
                     uint64_t *successor);
