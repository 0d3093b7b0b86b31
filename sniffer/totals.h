/* The totals of one period, and each host's part of its small transfers. */
#pragma once

#include "base/table.h"
#include "log/transfer.h"
#include "sniffer/budget.h"

struct totals {
    struct totals_record period;
    struct table hosts;
    struct budget *budget;
};

void totals_add_small(struct totals *totals, const char *name, uint64_t bytes);

/* Appends the period's records, and begins anew from zero. */
void totals_write(struct totals *totals, struct buffer *out);
