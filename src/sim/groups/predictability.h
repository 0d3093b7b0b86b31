#pragma once

#include "sim/report/page.h"
#include "sim/trace.h"

/* The report's figures on how well a client's next file can be guessed. */
void predictability_figures(struct page *page, const struct workload *workload);
