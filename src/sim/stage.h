/* lfcsim's one progress bar. The work is a series of stages, each with its stretch of the bar. */
#pragma once

#include <stdint.h>

/* The stage takes the bar up to `until`, in about `work` units. `caption` must outlive it. */
void stage_begin(const char *caption, double until, uint64_t work);

/* Any thread may call it. */
void stage_advance(uint64_t work);

/* Call before printing anything else. The bar returns with the next advance. */
void stage_hide(void);
