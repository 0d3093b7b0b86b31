/* One self-contained HTML page. Whatever is passed in is text, never markup. Starts zeroed. */
#pragma once

#include "base/error.h"
#include "sim/report/chart.h"

struct page {
    struct buffer html;
    struct page_chart *charts;
    size_t chart_count, chart_capacity;
    size_t columns, cells;    /* of the open table */
    struct buffer headings;   /* its, each ended by a NUL */
    const char *next_heading; /* among those, that of the next cell */
    bool is_at_foot;
    const char *heading; /* of a section that is still empty */
};

void page_begin(struct page *page, const char *title);
void page_end(struct page *page);
void page_free(struct page *page);

/* `path` may be "-". */
int page_save(const struct page *page, const char *path, struct error *err);
/* Each chart as NAME.svg. Creates the directory if need be. */
int page_save_charts(const struct page *page, const char *directory, struct error *err);

/* The heading appears only once something is put under it. */
void page_section(struct page *page, const char *heading);
PRINTF_LIKE(2) void page_paragraph(struct page *page, const char *format, ...);
void page_code(struct page *page, const char *text);

struct headline {
    const char *value, *meaning;
};

void page_headlines(struct page *page, const struct headline *headlines, size_t count);

/* A chart, and its numbers in a table; nothing, if it has nothing above zero. Series that are too
 * many to tell apart are spread over panels, each of which repeats those that are not SERIES_PLAIN.
 */
void page_figure(struct page *page, const struct chart *chart);

/* `headings` are separated by '|'. Add the cells row by row; the first of each row is its name. */
void page_table(struct page *page, const char *headings);
void page_cell(struct page *page, const char *text);
/* A name from a log, which may be empty or very long. */
void page_cell_name(struct page *page, const char *name);
void page_cell_quantity(struct page *page, double value, enum chart_unit unit);
/* A percentage and a bar. */
void page_cell_share(struct page *page, double part, uint64_t whole);
/* Three cells: the name, the bytes, and their share. */
void page_row_of_bytes(struct page *page, const char *name, double bytes, uint64_t all_bytes);
/* The next row is the total of those above it. */
void page_table_foot(struct page *page);
void page_table_end(struct page *page);

/* For messages' arguments. */
#define BYTES_TEXT(bytes) quantity_format((double)(bytes), CHART_BYTES).text
#define COUNT_TEXT(count) quantity_format((double)(count), CHART_COUNT).text
#define SHARE_TEXT(part, whole) quantity_format(share_of((double)(part), whole), CHART_RATIO).text

static inline double share_of(double part, uint64_t whole)
{
    return whole ? part / (double)whole : 0;
}
