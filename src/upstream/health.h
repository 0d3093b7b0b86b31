/* Addresses and origins that failed within the last minute, so that others are tried first. It may
 * forget one early. Any thread may call. */
#pragma once

#include <stdatomic.h>

#include "base/address.h"
#include "http/url.h"

/* Zeroed at first. */
struct health {
    _Atomic uint64_t failures[1024]; /* half a name, and the second until which it counts */
};

uint64_t health_name_address(const struct address *address);
uint64_t health_name_origin(const struct url *url);

/* For an origin's failure by saying nothing, which alone is slow to find out again. */
uint64_t health_name_silence(const struct url *url);

void health_note(struct health *health, uint64_t name, bool has_failed);
bool health_has_failed(const struct health *health, uint64_t name);
