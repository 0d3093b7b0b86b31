/* A GET that lfcd makes for itself, to have a file in the store. It takes the same phases as a
 * client's, and ends early if the response cannot be kept. It is neither logged nor counted as a
 * request. */
#pragma once

#include "proxy/exchange.h"

/* Its owner sets what precedes `task`, and keeps it until `ended` is called. */
struct errand {
    struct url url; /* the errand takes these two over */
    struct fields fields;
    struct address from; /* whom the destination guard takes it to be for */
    bool is_speculative, is_refill;
    bool is_routed;            /* it fetches as a mirror route does */
    bool is_content_with_head; /* it need not fetch the gaps of a file that has not changed */

    /* On a worker's thread. The exchange's `reply` and `outcome` tell how it stands. */
    void (*replied)(struct errand *errand, const struct exchange *exchange,
                    const struct fields *fields);                             /* may be NULL */
    void (*progress)(struct errand *errand, const struct exchange *exchange); /* may be NULL */
    void (*ended)(struct errand *errand, const struct exchange *exchange);

    atomic_bool is_cancelled; /* any thread may set it; it counts from the next piece on */

    struct task task;
    struct worker *worker;
};

/* From any thread, until server_drain() returns. */
void errand_start(struct server *server, struct errand *errand);

/* From that worker's thread. */
void errand_start_on(struct worker *worker, struct errand *errand);

/* Asks the origin about the stored response that a client is being served stale. */
void errand_revalidate(const struct exchange *exchange);

/* Whether its download is held to `background-rate` while no client reads it. Takes NULL. */
static inline bool errand_can_wait(const struct errand *errand)
{
    return errand && (errand->is_speculative || errand->is_refill);
}
