/* Everything that is not plain RFC 9111 caching is a module: a row in the table of
 * modules/modules.c. Any hook may be NULL. The request hooks run on the transaction's worker, and
 * must not block. */
#pragma once

#include "cache/transaction.h"
#include "cache/transform.h"
#include "upstream/fetch.h"

struct server;

/* A hook that calls transaction_answer() or transaction_fail() may return any of these. */
enum hook_result {
    HOOK_PASS,      /* it has no opinion */
    HOOK_DONE,      /* the request is the module's; the plan is ready; the response is accepted */
    HOOK_WAIT,      /* it is called afresh when the transaction is woken */
    HOOK_RETRY,     /* ask the same origin again */
    HOOK_FAIL_OVER, /* this origin is of no use: ask a fallback, or serve what is stored */
};

/* How much of a stored file a request reads. */
enum extent { EXTENT_NONE, EXTENT_PART, EXTENT_WHOLE };

struct module {
    /* PASS, DONE or WAIT. Modules are asked in order, and the first that does not pass owns the
     * request. It may answer it, or say where it goes. */
    enum hook_result (*route)(struct transaction *transaction);

    /* The rest of this group is called only for the owner. */

    /* PASS, DONE or WAIT. It may change the key, the rule and the digest, once the rules have had
     * their say. */
    enum hook_result (*cache_key)(struct transaction *transaction);

    /* Before each request to an origin, whose URL is in the plan. PASS, DONE, WAIT, or FAIL_OVER
     * with `err` set. The fetch sends the same fields again to resume a download. */
    enum hook_result (*upstream_request)(struct transaction *transaction, struct fetch_plan *plan,
                                         struct error *err);

    /* For the head that answers a miss, which it may change, as it may the digest. Anything but
     * WAIT. To PASS is to fail over on 408, 429 and 5xx, and to accept the rest. */
    enum hook_result (*upstream_response)(struct transaction *transaction, struct fetch *fetch);

    /* Once the key is known: how the body of a 200 is to be rewritten, or NULL. The transform must
     * last until `release`. The request then gets no ranges. */
    struct transform *(*transform_body)(struct transaction *transaction);

    /* An error of lfcd's own is about to be sent. It may put the answer in another form. */
    void (*error_body)(struct transaction *transaction);

    /* Frees `module_state`. */
    void (*release)(struct transaction *transaction);

    /* These two see every request. */

    /* It is about to be served from the store, which has not counted it yet. */
    void (*serving)(const struct transaction *transaction, enum extent extent);

    /* It may change the fields of the reply. `owns` if the request is its own. */
    void (*reply_head)(const struct transaction *transaction, bool owns, unsigned status,
                       struct fields *fields);

    /* The process's life, in order. `open` has root's rights and starts no thread; `start` follows
     * the workers; `drain` precedes theirs, and may come twice; `close` follows their end. The last
     * two come even if the first two have not. An upgrade begins with `drain`, and if it fails
     * `start` comes again. */
    int (*open)(struct server *server, struct error *err);
    int (*start)(struct server *server, struct error *err);
    void (*drain)(struct server *server);
    void (*close)(struct server *server);
};

/* Whether the client takes lfcd for the server: a mirror, or a host that DNS has steered here. */
static inline bool transaction_addresses_lfcd(const struct transaction *transaction)
{
    return transaction->request.is_origin_form || transaction->is_for_lfcd;
}

/* For `route`: the request stands for one for `url`, which it takes over. */
static inline void transaction_mirror(struct transaction *transaction, struct url url)
{
    url_free(&transaction->asked);
    transaction->asked = transaction->request.url;
    transaction->request.url = url;
    transaction->is_mirrored = true;
}
