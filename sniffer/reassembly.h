/* Puts a small message together from pieces that come in any order. Where pieces overlap, the first
 * to arrive wins. A zeroed reassembly is empty. */
#pragma once

#include "sniffer/budget.h"

struct reassembly {
    uint8_t *bytes;
    uint8_t *present; /* a bit for each byte */
    uint32_t capacity;
    uint32_t ready; /* how many bytes from the start are all there */
};

/* The caller bounds `offset + length`. NULL `data` stands for zeros. */
void reassembly_place(struct budget *budget, struct reassembly *reassembly, size_t offset,
                      const uint8_t *data, size_t length);
void reassembly_clear(struct budget *budget, struct reassembly *reassembly);
