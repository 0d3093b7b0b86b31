/* What the fetches of one loop have in common. */
#pragma once

#include "base/loop.h"
#include "net/resolver.h"
#include "stats/counters.h"

struct upstream {
    struct loop *loop;
    struct driver *driver;
    struct keepalive *keepalive;
    struct counters *counters;
    struct task *shortage; /* posted when descriptors have run out */
    struct recent_names recent_names;

    /* Shared with the other loops. */
    struct resolver *resolver;
    const struct guard *guard;
    struct uplink *uplink;
    struct health *health;
    struct pool *ftp_helpers;
    const atomic_bool *is_offline;
};
