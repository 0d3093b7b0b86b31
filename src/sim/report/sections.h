/* The report's sections, which the table in report.c puts in order. A section that has nothing to
 * say of these logs adds nothing, and then gets no heading. */
#pragma once

#include "sim/report/page.h"
#include "sim/report/study.h"

typedef void section(struct page *page, const struct study *study);

section accounts_section;
section answer_section;
section bandwidth_section;
section cluster_section;
section curves_section;
section encrypted_section;
section further_section;
section groups_section;
section method_section;
section min_size_section;
section sizes_section;
section small_transfers_section;
section tops_section;

/* Whether all that the chosen cache fetches unasked is the rest of a range's blocks. */
bool fetches_only_blocks(const struct study *study);

/* Of the chosen policy and its rivals, against the cache's size. */
void show_savings(struct page *page, const struct study *study);

/* The lines of lfcd.conf for a run; `placement` is NULL outside a cluster. */
void show_configuration(struct page *page, const struct run *choice, const char *placement);

/* As strftime() would, in UTC. Use within one expression. */
struct quantity_text time_format(int64_t time_us, const char *format);
