/* Maps 64-bit hashes to small numbers, in 12 bytes a slot. The hash stands for its key: among 100
 * million keys, the chance that any two are taken for one is 1 in 3,700. Starts zeroed. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "base/random.h"

#define UNNUMBERED UINT32_MAX

struct numbering {
    struct numbering_slot *slots;
    size_t count, mask;
};

uint32_t numbering_get(const struct numbering *numbering, uint64_t hash);
void numbering_set(struct numbering *numbering, uint64_t hash, uint32_t number);
void numbering_free(struct numbering *numbering);

/* Starts to fetch what numbering_get() will read. */
void numbering_expect(const struct numbering *numbering, uint64_t hash);

/* An array in which each number below `count` stands for itself. The caller frees it. */
uint32_t *numbering_identity(uint32_t count);

/* A hash of two numbers that no other pair has. */
static inline uint64_t numbering_pair(uint32_t first, uint32_t second)
{
    return random_next(&(struct random){(uint64_t)first << 32 | second});
}
