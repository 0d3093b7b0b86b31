/* What some requests have moved. */
#pragma once

#include <jansson.h>

#include "base/buffer.h"

struct traffic {
    uint64_t requests, hits;
    uint64_t bytes, bytes_fetched; /* of bodies: delivered to clients, and received from origins */
    uint64_t bytes_tunnelled;
};

/* Bytes delivered less bytes fetched. What was fetched and is not yet used saves nothing. */
static inline uint64_t bytes_saved(uint64_t delivered, uint64_t fetched)
{
    return delivered > fetched ? delivered - fetched : 0;
}

/* How much it weighs on a link: that of the clients, or the uplink. */
uint64_t traffic_volume(const struct traffic *traffic);

void traffic_add(struct traffic *sum, const struct traffic *more);

/* Adds members to an open object, and reads them back. */
void traffic_write(const struct traffic *traffic, struct buffer *out);
struct traffic traffic_read(const json_t *object);
