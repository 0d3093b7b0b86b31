/* The look-up and freshness phases: decides whether a stored response will do, whether to wait for
 * another request's, or whether to ask the origin. */
#pragma once

#include "http/response.h"
#include "proxy/crowd.h"
#include "store/store.h"

struct exchange;

/* A name in the store, with its head decoded. */
struct stored {
    const struct record *record; /* NULL if there is none */
    struct response response;
};

struct lookup {
    struct search *search; /* on a helper, or NULL */
    enum store_answer answer;
    struct crowd_member member;
    unsigned waits;
    int64_t gives_up_ms;
};

void lookup_begin(struct exchange *exchange);

/* Stops searching and leaves the crowd, which releases any followers. */
void lookup_end(struct exchange *exchange);

/* Nobody gets from a store what the guard would not let them fetch. */
bool lookup_may_see(const struct exchange *exchange, const struct response *response);

/* What a request for the file tells the eviction policy. */
struct policy_access lookup_access(const struct exchange *exchange, uint64_t bytes);

void stored_release(struct stored *stored);
