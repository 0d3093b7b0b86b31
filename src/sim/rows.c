#include "sim/rows.h"

#include <assert.h>
#include <inttypes.h>
#include <string.h>

#include "base/alloc.h"
#include "base/json.h"
#include "base/size.h"

struct cell {
    const char *column;
    char *exact;    /* for programs */
    char *readable; /* for people */
    bool is_text;
};

static int parse_format(const char *text, void *value, struct error *err)
{
    static const char *const names[] = {
        [ROWS_TABLE] = "table", [ROWS_CSV] = "csv", [ROWS_JSON] = "json"};
    int index = option_choose(text, names, ARRAY_LENGTH(names), err);

    if (index < 0)
        return -1;
    *(enum rows_format *)value = (enum rows_format)index;
    return 0;
}

const struct option_type option_rows_format = {sizeof(enum rows_format), parse_format, NULL};

static void add(struct rows *rows, struct cell cell)
{
    rows->cells = xgrow(rows->cells, &rows->capacity, rows->count + 1, sizeof cell);
    rows->cells[rows->count++] = cell;
}

void rows_add_text(struct rows *rows, const char *column, const char *text)
{
    char *readable = xstrdup(text);

    for (char *at = readable; *at; at++)
        if ((unsigned char)*at < ' ' || *at == 0x7f)
            *at = '?';
    add(rows, (struct cell){column, xstrdup(text), readable, true});
}

void rows_add_count(struct rows *rows, const char *column, uint64_t count)
{
    char *digits = xasprintf("%ju", (uintmax_t)count);

    add(rows, (struct cell){column, digits, xstrdup(digits), false});
}

void rows_add_bytes(struct rows *rows, const char *column, uint64_t bytes)
{
    add(rows, (struct cell){column, xasprintf("%ju", (uintmax_t)bytes),
                            xstrdup(size_format(bytes).text), false});
}

void rows_add_signed_bytes(struct rows *rows, const char *column, int64_t bytes)
{
    add(rows, (struct cell){column, xasprintf("%jd", (intmax_t)bytes),
                            xasprintf("%s%s", bytes < 0 ? "-" : "",
                                      size_format((uint64_t)imaxabs(bytes)).text),
                            false});
}

void rows_add_share(struct rows *rows, const char *column, double share)
{
    add(rows,
        (struct cell){column, xasprintf("%.6f", share), xasprintf("%.1f%%", 100 * share), false});
}

void rows_add_ratio(struct rows *rows, const char *column, uint64_t part, uint64_t whole)
{
    rows_add_share(rows, column, ratio(part, whole));
}

void rows_add_real(struct rows *rows, const char *column, double value)
{
    add(rows, (struct cell){column, xasprintf("%.6f", value), xasprintf("%.3f", value), false});
}

void rows_end(struct rows *rows)
{
    if (!rows->columns)
        rows->columns = rows->count;
    assert(rows->count % rows->columns == 0);
}

static void print_table(const struct rows *rows, FILE *out)
{
    size_t *widths = xcalloc(rows->columns, sizeof *widths);

    for (size_t i = 0; i < rows->count; i++) {
        size_t width = MAX(strlen(rows->cells[i].column), strlen(rows->cells[i].readable));

        widths[i % rows->columns] = MAX(widths[i % rows->columns], width);
    }
    for (size_t i = 0; i < rows->columns + rows->count; i++) {
        bool heading = i < rows->columns;
        const struct cell *cell = &rows->cells[heading ? i : i - rows->columns];
        int width = (int)widths[i % rows->columns];

        fprintf(out, "%*s%s", cell->is_text ? -width : width,
                heading ? cell->column : cell->readable, (i + 1) % rows->columns ? "  " : "\n");
    }
    free(widths);
}

/* An apostrophe keeps a spreadsheet from taking the text for a formula. */
static void print_csv_text(const char *text, FILE *out)
{
    bool formula = *text && strchr("=+-@\t\r", *text);
    const char *quote = formula || strpbrk(text, ",;\"\r\n") ? "\"" : "";

    fprintf(out, "%s%s", quote, formula ? "'" : "");
    for (; *text; text++) {
        if (*text == '"')
            fputc('"', out);
        fputc(*text, out);
    }
    fputs(quote, out);
}

static void print_csv(const struct rows *rows, FILE *out)
{
    for (size_t i = 0; i < rows->columns; i++)
        fprintf(out, "%s%c", rows->cells[i].column, i + 1 < rows->columns ? ',' : '\n');
    for (size_t i = 0; i < rows->count; i++) {
        if (rows->cells[i].is_text)
            print_csv_text(rows->cells[i].exact, out);
        else
            fputs(rows->cells[i].exact, out);
        fputc((i + 1) % rows->columns ? ',' : '\n', out);
    }
}

static void print_json(const struct rows *rows, FILE *out)
{
    struct buffer text = {0};

    for (size_t i = 0; i < rows->count; i++) {
        const struct cell *cell = &rows->cells[i];
        const char *lead = i % rows->columns ? "," : i ? "},\n {" : "[{";

        buffer_printf(&text, "%s\"%s\":", lead, cell->column);
        if (cell->is_text)
            json_quote(&text, cell->exact, strlen(cell->exact));
        else
            buffer_add_text(&text, cell->exact);
    }
    fprintf(out, "%s}]\n", buffer_text(&text));
    buffer_free(&text);
}

void rows_print(const struct rows *rows, enum rows_format format, FILE *out)
{
    if (!rows->columns)
        fputs(format == ROWS_JSON ? "[]\n" : "", out);
    else if (format == ROWS_JSON)
        print_json(rows, out);
    else if (format == ROWS_CSV)
        print_csv(rows, out);
    else
        print_table(rows, out);
}

void rows_free(struct rows *rows)
{
    for (size_t i = 0; i < rows->count; i++) {
        free(rows->cells[i].exact);
        free(rows->cells[i].readable);
    }
    free(rows->cells);
    *rows = (struct rows){0};
}
