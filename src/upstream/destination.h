/* Where a request may be sent: the addresses of its host that the guard allows, the best first. */
#pragma once

#include "net/resolver.h"
#include "upstream/plan.h"
#include "upstream/upstream.h"

enum destination_verdict {
    DESTINATION_DIRECT, /* to the resolution's addresses */
    DESTINATION_PARENT,
    DESTINATION_UNKNOWN,
    DESTINATION_FORBIDDEN,
    DESTINATION_IS_LFCD, /* and so forbidden too */
};

/* True if the answer is there already. Otherwise the resolution's task runs once it is. */
bool destination_resolve(const struct upstream *upstream, const struct config *config,
                         const struct fetch_plan *plan, struct resolution *resolution);

/* Gives the answer's addresses their port, drops those that the guard refuses, and puts those that
 * failed lately last. Sets `err` if there is nowhere to go. */
enum destination_verdict destination_choose(const struct upstream *upstream,
                                            const struct config *config,
                                            const struct fetch_plan *plan,
                                            struct resolution *resolution, struct error *err);
