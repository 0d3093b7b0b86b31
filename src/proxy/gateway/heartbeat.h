/* Tells the shipped nftables rules that lfcd can take connections. Each beat is a datagram to the
 * intercept port over loopback, which renews an entry that expires in a second. So lfcd needs no
 * privilege for it, and traffic flows past an lfcd that is gone or hung. */
#pragma once

#include "base/loop.h"

struct worker;

/* One for each worker, which beats only while all the others keep up too. */
struct heartbeat {
    struct worker *worker;
    struct timer timer;
};

/* Both on the worker's thread. Without an intercept listener they do nothing. */
void heartbeat_start(struct heartbeat *heartbeat, struct worker *worker);
void heartbeat_stop(struct heartbeat *heartbeat);
