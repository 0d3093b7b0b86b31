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

struct page_chart {
    char *name;
    size_t start, end; /* in the page */
};

static const char head[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
    "<meta http-equiv=\"Content-Security-Policy\" "
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
    "<style>\n"
    "body { max-width: 960px; margin: 3em auto; padding: 0 1em; color: #1f2933; background: #fff;\n"
    "  font: 16px/1.55 Helvetica, Arial, sans-serif; print-color-adjust: exact }\n"
    "h1 { margin: 0 0 .6em; font-size: 34px; line-height: 1.2; letter-spacing: -.01em }\n"
    "h2 { margin: 2em 0 .5em; padding-top: .9em; border-top: 1px solid #d5dbe1; font-size: 23px;\n"
    "  color: #00507d; break-after: avoid }\n"
    "p { overflow-wrap: anywhere }\n"
    "pre { padding: .8em 1em; border-left: 4px solid #0072b2; background: #f3f6f9; font-size: "
    "14px;\n"
    "  overflow-x: auto }\n"
    "figure { margin: 1.5em 0; break-inside: avoid }\n"
    "svg { max-width: 100%; height: auto; vertical-align: top }\n"
    "summary { color: #0060a0; cursor: pointer; font-size: 14px }\n"
    ".panels, .headlines { display: flex; flex-wrap: wrap }\n"
    ".panels { align-items: flex-start }\n"
    ".panels svg:not(:only-child) { flex: 1 1 380px; min-width: 0 }\n"
    ".headlines { gap: 12px; margin: 1.2em 0 }\n"
    ".headlines div { flex: 1 1 10em; padding: .9em 1.1em; border-radius: 8px; background: "
    "#e9f2f9;\n"
    "  font-size: 15px }\n"
    ".headlines b { display: block; font-size: 32px; line-height: 1.3; color: #00507d }\n"
    ".headlines div:first-child, .headlines div:first-child b { background: #00507d; color: #fff "
    "}\n"
    ".table { margin: .6em 0 1.4em; overflow-x: auto }\n"
    "table { width: 100%; border-collapse: collapse; font-size: 14px }\n"
    "th, td { padding: .35em .6em; border-bottom: 1px solid #e6eaee; text-align: right }\n"
    "th { border-color: #7b8794; vertical-align: bottom }\n"
    "td { white-space: nowrap }\n"
    "tr > :first-child { padding-left: 0; text-align: left; white-space: normal }\n"
    "td:first-child { min-width: 7em; overflow-wrap: anywhere }\n"
    "td:has(.bar) { width: 14em }\n"
    ".bar { display: inline-block; width: 10em; margin-left: .6em; background: #e9f2f9 }\n"
    ".bar i { display: block; height: .8em; background: #0072b2 }\n"
    "</style>\n";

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
    buffer_add_text(&page->html, head);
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
    char *copy = xstrdup(headings), *rest = copy;

    begin_block(page, "<div class=\"table\"><table>\n<tr>\n");
    for (page->cells = page->columns = 0; rest; page->columns++)
        add_element(page, "th", strsep(&rest, "|"));
    buffer_add_text(&page->html, "</tr>\n");
    free(copy);
}

static void add_cell(struct page *page, const char *text, const char *markup)
{
    buffer_add_text(&page->html, page->cells % page->columns ? "<td>" : "<tr><td>");
    markup_add_text(&page->html, text);
    buffer_add_text(&page->html, markup);
    buffer_add_text(&page->html, ++page->cells % page->columns ? "</td>" : "</td></tr>\n");
}

void page_cell(struct page *page, const char *text)
{
    add_cell(page, text, "");
}

void page_cell_share(struct page *page, double part, uint64_t whole)
{
    char *bar = xasprintf("<span class=\"bar\"><i style=\"width:%.1f%%\"></i></span>",
                          100 * MIN(share_of(part, whole), 1));

    add_cell(page, SHARE_TEXT(part, whole), bar);
    free(bar);
}

void page_row_of_bytes(struct page *page, const char *name, uint64_t bytes, uint64_t all_bytes)
{
    page_cell(page, name);
    page_cell_quantity(page, (double)bytes, CHART_BYTES);
    page_cell_share(page, (double)bytes, all_bytes);
}

void page_cell_quantity(struct page *page, double value, enum chart_unit unit)
{
    page_cell(page, quantity_format(value, unit).text);
}

void page_table_end(struct page *page)
{
    buffer_add_text(&page->html, "</table></div>\n");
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
                  rows > MAX_OPEN_ROWS ? "" : " open");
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
        panel.narrow = true;
        panel.top = MAX(chart->top, chart_largest_value(chart));
    }
    chart_draw(&panel, &page->html);
    place.end = page->html.length;
    page->charts = xgrow(page->charts, &page->chart_capacity, page->chart_count + 1, sizeof place);
    page->charts[page->chart_count++] = place;
    free(title);
    free(chosen);
}

void page_figure(struct page *page, const struct chart *chart)
{
    size_t plain = 0;

    for (size_t i = 0; i < chart->series_count; i++)
        plain += chart->series[i].role == SERIES_PLAIN;

    size_t panels = MAX(howmany(plain, CHART_MAX_SERIES), 1);
    begin_block(page, "<figure>\n<div class=\"panels\">\n");
    for (size_t i = 0; i < panels; i++)
        add_panel(page, chart, i, panels);
    buffer_add_text(&page->html, "</div>\n");
    tabulate(page, chart);
    buffer_add_text(&page->html, "</figure>\n");
}
