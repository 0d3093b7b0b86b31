/* What a shared cache may store, and when it may use it (RFC 9111, sections 3 and 4.2). */
#pragma once

#include "http/directives.h"
#include "http/response.h"

/* Why a response is not stored. The words appear in Cache-Status, the log and the counters. */
#define REFUSALS(X)                                                                                \
    X(REFUSAL_METHOD, "method")                                                                    \
    X(REFUSAL_AUTHORIZED, "authorized")                                                            \
    X(REFUSAL_NO_STORE, "no-store")                                                                \
    X(REFUSAL_PRIVATE, "private")                                                                  \
    X(REFUSAL_VARY, "vary-star")                                                                   \
    X(REFUSAL_STATUS, "status")                                                                    \
    X(REFUSAL_EXPIRED, "expired")                                                                  \
    X(REFUSAL_NO_VALIDATOR, "no-validator")                                                        \
    X(REFUSAL_NO_LENGTH, "no-length")                                                              \
    X(REFUSAL_BAD_RANGE, "bad-range")                                                              \
    X(REFUSAL_TOO_SMALL, "too-small")                                                              \
    X(REFUSAL_TOO_LARGE, "too-large")                                                              \
    X(REFUSAL_NOT_ADMITTED, "not-admitted")                                                        \
    X(REFUSAL_RULE, "rule")                                                                        \
    X(REFUSAL_BYPASS, "bypass")

enum refusal {
    REFUSAL_NONE,
#define X(constant, word) constant,
    REFUSALS(X)
#undef X
        REFUSAL_COUNT
};

/* NULL for REFUSAL_NONE. */
const char *refusal_name(enum refusal refusal);

/* Whether the response to a GET may be stored and is worth it, whatever its size. */
enum refusal freshness_refusal(const struct response *response);

struct freshness {
    struct directives directives;
    double lifetime, age; /* seconds */
    bool is_stated;       /* the lifetime is the origin's word, and not a guess */
};

struct freshness freshness_of(const struct response *response, double now);

/* Whether a request with these directives may be answered without asking the origin. */
bool freshness_satisfies(const struct freshness *freshness, const struct directives *request);

enum stale_excuse {
    STALE_WHILE_REVALIDATING,
    STALE_ORIGIN_ERROR,       /* it answered 500, 502, 503 or 504 */
    STALE_ORIGIN_UNREACHABLE, /* as above, and for a day even without a directive */
};

bool freshness_excuses(const struct freshness *freshness, const struct directives *request,
                       enum stale_excuse excuse);
