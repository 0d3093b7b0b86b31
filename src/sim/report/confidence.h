/* How far the logs can be trusted to speak for the months to come. */
#pragma once

#include "sim/report/page.h"
#include "sim/report/study.h"

enum confidence {
    CONFIDENCE_NONE, /* too few downloads to recommend anything */
    CONFIDENCE_LOW,
    CONFIDENCE_MEDIUM,
    CONFIDENCE_HIGH,
};

enum confidence confidence_of(const struct study *study);
struct headline confidence_headline(enum confidence confidence);

/* Says what the logs lack, and how far they understate a warm cache. */
void confidence_explain(struct page *page, const struct study *study);
