/* A request, and what has been found out about it: all that the cache and the modules see. How far
 * it has got is known only to the state machine in proxy/exchange.c. It belongs to one loop. */
#pragma once

#include "cache/cache.h"
#include "cache/outcome.h"
#include "config/config.h"
#include "http/digest.h"
#include "http/request.h"
#include "stats/meter.h"
#include "upstream/fallbacks.h"
#include "upstream/upstream.h"

enum purpose {
    PURPOSE_CLIENT,
    PURPOSE_SUBREQUEST,   /* a module needs the answer */
    PURPOSE_REVALIDATION, /* only the head matters, unless the file has changed */
    PURPOSE_SPECULATION,  /* the file may be wanted soon */
    PURPOSE_REFILL,       /* it is to be admitted, yet that is no sign of demand */
};

/* A name in the store, with its head decoded. */
struct stored {
    const struct record *record; /* NULL if there is none */
    struct response response;
};

struct transaction {
    struct worker *worker;
    struct client *client; /* NULL for an internal request */
    struct cache *cache;
    struct upstream *upstream;
    struct config *config;
    struct list link; /* in the worker's list */

    /* Whatever it waits for posts `wake`. Being woken for no reason does no harm. */
    struct task wake;
    struct timer alarm;

    enum purpose purpose;
    struct address from; /* the client, or whom the destination guard takes it to be for */
    double started_at;   /* Unix seconds */
    struct request request;
    struct buffer *keys_read; /* or NULL; gets its key and its subrequests', if they are stored */

    /* Where it goes. A module's `route` sets all but the first. */
    bool is_for_lfcd;    /* its URL has turned out to name lfcd itself */
    bool is_mirrored;    /* lfcd follows redirects, and a login in the URL is the operator's */
    bool bypasses_cache; /* it is only relayed */
    struct url asked;    /* the client's URL, if request.url has taken its place; or no text */
    const char *service; /* the name of its mirror or registry, or NULL */
    struct fallbacks fallbacks;
    void *module_state;

    /* What it is for. A module's `cache_key` may change these. */
    char *key;
    const struct rule *rule; /* or NULL */
    bool is_private;         /* the module adds credentials, so not anyone could fetch it */
    struct digest digest;    /* of length 0, or what the file must have to be delivered whole */

    struct transform *transform; /* from a module's `transform_body`; or NULL */
    struct directives directives;
    struct ranges ranges;
    struct stored stored;
    struct fields personal; /* of the response, for this client alone */
    bool distrusts_stored;  /* a module has understood the client to want the file fetched anew */
    bool replaces_stored;   /* so it is, whatever its validators say */
    bool is_purged;         /* since the origin was asked, so its answer must not be stored */

    /* A reply of lfcd's own, which takes the place of any other once it has a status. */
    struct answer {
        unsigned status;
        struct fields fields;
        struct buffer body;
    } answer;
    struct outcome outcome;
    struct meter meter; /* of what its client has received, for those who watch */
};

static inline struct loop *transaction_loop(const struct transaction *transaction)
{
    return transaction->upstream->loop;
}

static inline void transaction_wake(struct transaction *transaction)
{
    loop_post(transaction_loop(transaction), &transaction->wake);
}

static inline void transaction_wake_in(struct transaction *transaction, int64_t ms)
{
    loop_set_timer(transaction_loop(transaction), &transaction->alarm, ms);
}

static inline void transaction_count(const struct transaction *transaction, enum counter counter)
{
    counters_add(transaction->upstream->counters, counter, 1);
}

/* The label that its traffic is counted under, or NULL. */
static inline const char *transaction_service(const struct transaction *transaction)
{
    return transaction->service ? transaction->service
                                : rules_label(transaction->config->rules, transaction->rule,
                                              &transaction->request.url);
}

/* Whether its download is held to `background-rate` while no client reads it. */
static inline bool transaction_can_wait(const struct transaction *transaction)
{
    return transaction->purpose == PURPOSE_SPECULATION || transaction->purpose == PURPOSE_REFILL;
}

/* What a request for `bytes` of the file tells the eviction policy; 0 stands for all of it. */
struct policy_access transaction_access(const struct transaction *transaction, uint64_t bytes);

/* Nobody gets from a store what the guard would not let them fetch. */
bool transaction_may_see(const struct transaction *transaction, const struct response *response);

/* Both set the answer. More fields can be added to it afterwards. `content_type` may be NULL. */
void transaction_answer(struct transaction *transaction, unsigned status, const char *content_type,
                        struct slice body);
PRINTF_LIKE(3)
void transaction_fail(struct transaction *transaction, unsigned status, const char *format, ...);

void transaction_free(struct transaction *transaction);

void stored_release(struct stored *stored);

/* Puts the changed head in the store. */
void stored_amend(struct stored *stored);
