/* One request and its reply, as they move through the phases:
 *
 *   check (dispatch.c) -> look up, freshness (lookup.c) -> fetch (forward.c)
 *       -> deliver (deliver.c from the store, relay.c from the origin, tunnel.c) -> log (outcome.c)
 *
 * All progress is made by the current phase, called from the exchange's own task. Whatever it waits
 * for only posts that task, so a phase must expect to be called for no reason. */
#pragma once

#include "http/directives.h"
#include "proxy/borrow.h"
#include "proxy/client.h"
#include "proxy/lookup.h"
#include "proxy/outcome.h"
#include "proxy/relay.h"
#include "proxy/reply.h"
#include "proxy/request.h"

typedef void exchange_phase(struct exchange *exchange);

/* How the origin is asked for a range. A doubtful answer moves the exchange down this list. */
enum asking { ASK_ROUNDED, ASK_AS_THE_CLIENT_DID, ASK_FOR_THE_WHOLE };

struct exchange {
    struct worker *worker;
    struct config *config;
    struct client *client; /* NULL on an errand */
    struct errand *errand; /* or NULL */
    struct address from;   /* the client's address, or the one that the errand is for */
    double started_at;     /* Unix seconds */
    struct list link;

    exchange_phase *phase; /* NULL once it has ended */
    bool has_new_phase;
    struct task wake;
    struct timer alarm; /* wakes it */

    struct request request;
    struct directives directives;
    struct ranges ranges;
    char *key;
    const struct rule *rule; /* or NULL */
    bool is_routed;          /* request.url is what a mirror route made of the client's */

    struct own_answer *own_answer; /* for an intercepted request's host, or NULL */
    bool is_foreign;               /* it was going to an address that lfcd cannot vouch for */

    struct lookup lookup;
    struct borrowing borrowing;
    struct stored stored;
    struct fields personal; /* of the response, for this client alone */

    enum asking asking;
    struct fields forwarded; /* the request's fields as the origin got them */
    struct fetch *fetch;
    bool is_purged; /* since the origin was asked, so the answer must not be stored */
    struct twin *twin;

    struct relay relay;
    struct delivery *delivery;
    struct tunnel *tunnel;
    struct reply reply;
    struct outcome outcome;
};

/* The caller fills in `request`, and then begins. */
struct exchange *exchange_create(struct worker *worker, struct client *client);

/* With a `refusal` other than 0, the reply is that status and `err`. */
void exchange_begin(struct exchange *exchange, unsigned refusal, const struct error *err);

/* Logs and frees it, at any point. Not from inside one of its phases. */
void exchange_destroy(struct exchange *exchange);

void exchange_wake(struct exchange *exchange);

/* For phases. The new one runs as soon as the current one returns. */
void exchange_enter(struct exchange *exchange, exchange_phase *phase);

/* Lets go of all that a reply could come from, so that another way can be tried. */
void exchange_release_sources(struct exchange *exchange);

/* Three ends: once the reply is sent; in a way that shows the reply to be incomplete; and with an
 * error as the reply, or like the second if it is too late for that. */
void exchange_finish(struct exchange *exchange);
void exchange_break(struct exchange *exchange);
PRINTF_LIKE(3)
void exchange_fail(struct exchange *exchange, unsigned status, const char *format, ...);

/* Finishes with a reply that lfcd made itself. */
void exchange_answer(struct exchange *exchange, unsigned status, const char *content_type,
                     struct slice body);

/* The first phase. */
void dispatch(struct exchange *exchange);

/* The rest of that phase, once the URL is known to be one to fetch. */
void dispatch_to_origin(struct exchange *exchange);

/* Takes the request's path for one on a mirror route. False if it is on none. */
bool dispatch_to_route(struct exchange *exchange);
