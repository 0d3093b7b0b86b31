#include "sim/report/page.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "base/alloc.h"
#include "sim/report/markup.h"

/* A figure's table is folded away if it has more rows. */
enum { MAX_OPEN_ROWS = 10, MAX_COLUMNS = 10 };

/* A phone shows a table with more columns as a list of cards. */
enum { MAX_PHONE_COLUMNS = 3 };

enum { LONGEST_NAME = 200 };

struct page_chart {
    char *name;
    size_t start, end; /* in the page */
};

static const char head[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
    "<meta http-equiv=\"Content-Security-Policy\" "
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
    "<style>\n";

/* From report.css. */
extern const unsigned char report_style[];

static void add_element(struct page *page, const char *tag, const char *text)
{
    buffer_printf(&page->html, "<%s>", tag);
    markup_add_text(&page->html, text);
    buffer_printf(&page->html, "</%s>\n", tag);
}

static void begin_block(struct page *page, const char *markup)
{
    if (page->heading)
        add_element(page, "h2", page->heading);
    page->heading = NULL;
    buffer_add_text(&page->html, markup);
}

void page_begin(struct page *page, const char *title)
{
    buffer_printf(&page->html, "%s%s</style>\n", head, (const char *)report_style);
    add_element(page, "title", title);
    buffer_add_text(&page->html, "</head>\n<body>\n");
    add_element(page, "h1", title);
}

void page_end(struct page *page)
{
    buffer_add_text(&page->html, "</body>\n</html>\n");
}

void page_free(struct page *page)
{
    for (size_t i = 0; i < page->chart_count; i++)
        free(page->charts[i].name);
    free(page->charts);
    buffer_free(&page->headings);
    buffer_free(&page->html);
}

static int save(const char *path, const char *data, size_t bytes, struct error *err)
{
    FILE *file = fopen(path, "we");

    if (!file)
        return error_sys(err, errno, "cannot create %s", path);

    bool written = fwrite(data, 1, bytes, file) == bytes;
    return fclose(file) == 0 && written ? 0 : error_sys(err, errno, "cannot write %s", path);
}

int page_save(const struct page *page, const char *path, struct error *err)
{
    if (strcmp(path, "-") != 0)
        return save(path, page->html.data, page->html.length, err);
    fputs(page->html.data, stdout);
    return 0;
}

int page_save_charts(const struct page *page, const char *directory, struct error *err)
{
    int rc = 0;

    if (mkdir(directory, 0777) < 0 && errno != EEXIST)
        return error_sys(err, errno, "cannot create %s", directory);
    for (size_t i = 0; i < page->chart_count && rc == 0; i++) {
        const struct page_chart *chart = &page->charts[i];
        char *path = xasprintf("%s/%s.svg", directory, chart->name);

        rc = save(path, page->html.data + chart->start, chart->end - chart->start, err);
        free(path);
    }
    return rc;
}

void page_section(struct page *page, const char *heading)
{
    page->heading = heading;
}

void page_paragraph(struct page *page, const char *format, ...)
{
    va_list arguments;
    char *text;

    va_start(arguments, format);
    if (vasprintf(&text, format, arguments) < 0)
        abort(); /* out of memory */
    va_end(arguments);
    begin_block(page, "");
    add_element(page, "p", text);
    free(text);
}

void page_code(struct page *page, const char *text)
{
    begin_block(page, "");
    add_element(page, "pre", text);
}

void page_headlines(struct page *page, const struct headline *headlines, size_t count)
{
    begin_block(page, "<div class=\"headlines\">\n");
    for (size_t i = 0; i < count; i++) {
        buffer_add_text(&page->html, "<div>");
        add_element(page, "b", headlines[i].value);
        markup_add_text(&page->html, headlines[i].meaning);
        buffer_add_text(&page->html, "</div>\n");
    }
    buffer_add_text(&page->html, "</div>\n");
}

void page_table(struct page *page, const char *headings)
{
    struct buffer *names = &page->headings;

    buffer_truncate(names, 0);
    buffer_add_text(names, headings);
    page->cells = page->columns = 0;
    for (char *rest = names->data; strsep(&rest, "|");)
        page->columns++;
    begin_block(page, page->columns > MAX_PHONE_COLUMNS ? "<table class=\"wide\">" : "<table>");
    buffer_add_text(&page->html, "\n<thead><tr>\n");
    for (const char *name = names->data; name <= names->data + names->length;
         name += strlen(name) + 1)
        add_element(page, "th", name);
    buffer_add_text(&page->html, "</tr></thead>\n");
}

void page_table_foot(struct page *page)
{
    page->is_at_foot = true;
}

/* Each cell of a card carries its column's heading. */
static void add_cell(struct page *page, const char *text, const char *markup)
{
    bool is_first = page->cells % page->columns == 0;

    page->next_heading =
        is_first ? page->headings.data : page->next_heading + strlen(page->next_heading) + 1;
    if (is_first)
        buffer_add_text(&page->html, page->is_at_foot ? "<tr class=\"total\">" : "<tr>");
    page->is_at_foot = false;
    buffer_add_text(&page->html, "<td");
    if (!is_first && *text && page->columns > MAX_PHONE_COLUMNS) {
        buffer_add_text(&page->html, " data-heading=\"");
        markup_add_text(&page->html, page->next_heading);
        buffer_add_char(&page->html, '"');
    }
    buffer_add_char(&page->html, '>');
    markup_add_text(&page->html, text);
    buffer_add_text(&page->html, markup);
    buffer_add_text(&page->html, ++page->cells % page->columns ? "</td>" : "</td></tr>\n");
}

void page_cell_name(struct page *page, const char *name)
{
    char *cut = xasprintf("%.*s%s", LONGEST_NAME, *name ? name : "(not named in the log)",
                          strlen(name) > LONGEST_NAME ? "…" : "");

    page_cell(page, cut);
    free(cut);
}

void page_cell(struct page *page, const char *text)
{
    add_cell(page, text, "");
}

void page_cell_share(struct page *page, double part, uint64_t whole)
{
    char *bar = xasprintf("<span class=\"bar\"><i style=\"width:%.1f%%\"></i></span>",
                          100 * MIN(share_of(MAX(part, 0), whole), 1));

    add_cell(page, SHARE_TEXT(part, whole), bar);
    free(bar);
}

void page_row_of_bytes(struct page *page, const char *name, double bytes, uint64_t all_bytes)
{
    page_cell(page, name);
    page_cell_quantity(page, bytes, CHART_BYTES);
    page_cell_share(page, bytes, all_bytes);
}

void page_cell_quantity(struct page *page, double value, enum chart_unit unit)
{
    page_cell(page, quantity_format(value, unit).text);
}

void page_table_end(struct page *page)
{
    buffer_add_text(&page->html, "</table>\n");
}

/* Labels run across the page, as in the chart, where they fit. */
static void tabulate(struct page *page, const struct chart *chart)
{
    bool by_series = chart->label_count <= MAX(chart->series_count, MAX_COLUMNS);
    size_t rows = by_series ? chart->series_count : chart->label_count;
    size_t columns = by_series ? chart->label_count : chart->series_count;
    struct buffer headings = {0};

    buffer_add_text(&headings, chart->x_title);
    for (size_t i = 0; i < columns; i++)
        buffer_printf(&headings, "|%s", by_series ? chart->labels[i] : chart->series[i].name);
    buffer_printf(&page->html, "<details%s><summary>The numbers</summary>\n",
                  rows > MAX_OPEN_ROWS && chart->label_count > 1 ? "" : " open");
    page_table(page, headings.data);
    for (size_t row = 0; row < rows; row++) {
        page_cell(page, by_series ? chart->series[row].name : chart->labels[row]);
        for (size_t i = 0; i < columns; i++)
            page_cell_quantity(
                page, by_series ? chart->series[row].values[i] : chart->series[i].values[row],
                chart->unit);
    }
    page_table_end(page);
    buffer_add_text(&page->html, "</details>\n");
    buffer_free(&headings);
}

static void add_panel(struct page *page, const struct chart *chart, size_t index, size_t count)
{
    struct series *chosen = xcalloc(chart->series_count, sizeof *chosen);
    struct chart panel = *chart;
    char *title = xasprintf("%s (%zu of %zu)", chart->title, index + 1, count);
    struct page_chart place = {
        .name = count > 1 ? xasprintf("%s-%zu", chart->name, index + 1) : xstrdup(chart->name),
        .start = page->html.length,
    };

    panel.series = chosen;
    panel.series_count = 0;
    for (size_t i = 0, plain = 0; i < chart->series_count; i++)
        if (chart->series[i].role != SERIES_PLAIN || plain++ / CHART_MAX_SERIES == index)
            chosen[panel.series_count++] = chart->series[i];
    if (count > 1) {
        panel.title = title;
        panel.width = CHART_HALF_WIDTH;
        panel.top = MAX(chart->top, chart_largest_value(chart));
    }
    chart_draw(&panel, &page->html);
    place.end = page->html.length;
    panel.width = CHART_PHONE_WIDTH;
    buffer_add_text(&page->html, "<div class=\"phone\">");
    chart_draw(&panel, &page->html);
    buffer_add_text(&page->html, "</div>\n");
    page->charts = xgrow(page->charts, &page->chart_capacity, page->chart_count + 1, sizeof place);
    page->charts[page->chart_count++] = place;
    free(title);
    free(chosen);
}

void page_figure(struct page *page, const struct chart *chart)
{
    size_t plain = 0;

    if (chart_largest_value(chart) <= 0)
        return;
    for (size_t i = 0; i < chart->series_count; i++)
        plain += chart->series[i].role == SERIES_PLAIN;

    /* One point makes no line, and the table says it all. */
    size_t panels = chart->label_count > 1 ? MAX(howmany(plain, CHART_MAX_SERIES), 1) : 0;
    begin_block(page, "<figure>\n<div class=\"panels\">\n");
    for (size_t i = 0; i < panels; i++)
        add_panel(page, chart, i, panels);
    buffer_add_text(&page->html, "</div>\n");
    tabulate(page, chart);
    buffer_add_text(&page->html, "</figure>\n");
}
