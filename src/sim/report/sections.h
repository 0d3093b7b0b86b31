/* The report's sections, which the table in report.c puts in order. A section that has nothing to
 * say of these logs adds nothing, and then gets no heading. */
#pragma once

#include "sim/report/page.h"
#include "sim/report/study.h"

typedef void section(struct page *page, const struct study *study);

section answer_section;
section cluster_section;
section bandwidth_section;
section curves_section;
section min_size_section;
section out_of_reach_section;
section repeats_section;
section tops_section;
section traffic_section;
section groups_section;
section method_section;

/* Of the chosen policy and lru, against the cache's size. */
void show_savings(struct page *page, const struct study *study);

/* The lines of lfcd.conf for a run; `placement` is NULL outside a cluster. */
void show_configuration(struct page *page, const struct run *choice, const char *placement);

/* As strftime() would, in UTC. Use within one expression. */
struct quantity_text time_format(int64_t time_us, const char *format);
