#include "lfcctl/view.h"

#include <inttypes.h>
#include <string.h>

#include "base/clock.h"
#include "base/json_member.h"
#include "base/size.h"

enum { COLUMN_GAP = 2, BATCH_BYTES = 1 << 20 };

static bool continues_character(char byte)
{
    return ((unsigned char)byte & 0xc0) == 0x80;
}

/* The bytes of the control character at `text`, including those that reorder a line; else 0. */
static size_t control_bytes(const unsigned char *text)
{
    if (*text < ' ' || *text == 0x7f)
        return 1;
    if (text[0] == 0xc2 && text[1] >= 0x80 && text[1] <= 0x9f)
        return 2;
    if (text[0] == 0xe2 && ((text[1] == 0x80 && text[2] >= 0xa8 && text[2] <= 0xae) ||
                            (text[1] == 0x81 && text[2] >= 0xa6 && text[2] <= 0xa9)))
        return 3;
    return 0;
}

void view_add_text(struct buffer *out, const char *text)
{
    for (const unsigned char *at = (const unsigned char *)text; *at;) {
        size_t hidden = control_bytes(at);

        if (!hidden)
            buffer_add_char(out, (char)*at++);
        while (hidden-- > 0)
            buffer_printf(out, "%%%02X", *at++);
    }
}

static void add_seconds(struct buffer *out, uint64_t seconds)
{
    uint64_t minutes = seconds / 60, hours = minutes / 60;

    if (seconds >= SECONDS_PER_DAY)
        buffer_printf(out, "%" PRIu64 "d %02" PRIu64 "h", hours / 24, hours % 24);
    else if (hours)
        buffer_printf(out, "%" PRIu64 "h %02" PRIu64 "m", hours, minutes % 60);
    else if (minutes)
        buffer_printf(out, "%" PRIu64 "m %02" PRIu64 "s", minutes, seconds % 60);
    else
        buffer_printf(out, "%" PRIu64 "s", seconds);
}

struct quantity_text quantity(uint64_t count, const char *noun)
{
    struct quantity_text result;

    snprintf(result.text, sizeof result.text, "%" PRIu64 " %s%s", count, noun,
             count == 1 ? "" : "s");
    return result;
}

static void add_value(struct buffer *out, const json_t *object, const struct field *field)
{
    const json_t *value = json_object_get(object, field->member);
    uint64_t count = count_of(object, field->member);

    if (!value || json_is_null(value))
        buffer_add_char(out, '-');
    else if (json_is_string(value))
        view_add_text(out, json_string_value(value));
    else if (json_is_boolean(value))
        buffer_add_text(out, json_is_true(value) ? "yes" : "no");
    else if (field->kind == FIELD_BYTES || field->kind == FIELD_RATE)
        buffer_printf(out, "%s%s", size_format(count).text, field->kind == FIELD_RATE ? "/s" : "");
    else if (field->kind == FIELD_SECONDS)
        add_seconds(out, count);
    else
        buffer_add_number(out, count);
}

void view_print_fields(const json_t *object, const struct field *fields)
{
    struct buffer value = {0};
    size_t width = 0;

    for (const struct field *field = fields; field->member; field++)
        width = MAX(width, strlen(field->label));
    for (const struct field *field = fields; field->member; field++) {
        if (!json_object_get(object, field->member))
            continue;
        buffer_truncate(&value, 0);
        add_value(&value, object, field);
        printf("%-*s%s\n", (int)width + COLUMN_GAP, field->label, buffer_text(&value));
    }
    buffer_free(&value);
}

static void print_compactly(const json_t *object)
{
    json_dumpf(object, stdout, JSON_COMPACT | JSON_REAL_PRECISION(15));
}

void view_print_json(const json_t *object)
{
    print_compactly(object);
    putchar('\n');
}

static size_t width_of(const char *text)
{
    size_t width = 0;

    for (; *text; text++)
        width += !continues_character(*text);
    return width;
}

static void cut_to_width(struct buffer *line, size_t limit)
{
    size_t width = 0;

    for (size_t i = 0; i < line->length; i++)
        if (!continues_character(line->data[i]) && ++width > limit)
            buffer_truncate(line, i);
}

/* The end of a URL says more than its start. */
static void add_ending(struct buffer *line, const char *cell, size_t limit)
{
    size_t needed = width_of(buffer_text(line)) + width_of(cell);

    if (limit && needed > limit) {
        buffer_add_text(line, "..");
        for (size_t excess = needed + strlen("..") - limit; *cell && excess > 0; excess--)
            while (continues_character(*++cell))
                continue;
    }
    buffer_add_text(line, cell);
}

/* Returns the first cell of the next row. */
static const char *print_row(const struct sheet *sheet, const char *cell)
{
    struct buffer line = {0};

    for (size_t i = 0; sheet->columns[i].member; i++, cell += strlen(cell) + 1) {
        bool is_last = !sheet->columns[i + 1].member;
        int slack = (int)(sheet->widths[i] - width_of(cell));

        if (is_last)
            add_ending(&line, cell, sheet->width_limit);
        else if (sheet->columns[i].kind == FIELD_TEXT || sheet->columns[i].kind == FIELD_FLAG)
            buffer_printf(&line, "%s%*s", cell, slack + COLUMN_GAP, "");
        else
            buffer_printf(&line, "%*s%s%*s", slack, "", cell, COLUMN_GAP, "");
    }
    if (sheet->width_limit)
        cut_to_width(&line, sheet->width_limit);
    puts(buffer_text(&line));
    buffer_free(&line);
    return cell;
}

static void print_batch(struct sheet *sheet)
{
    const char *start = buffer_text(&sheet->cells);

    for (const char *cell = start; cell < start + sheet->cells.length;)
        cell = print_row(sheet, cell);
    buffer_truncate(&sheet->cells, 0);
}

/* With no `row`, adds the headings. */
static void add_cells(struct sheet *sheet, const json_t *row)
{
    for (size_t i = 0; sheet->columns[i].member; i++) {
        size_t start = sheet->cells.length;

        if (row)
            add_value(&sheet->cells, row, &sheet->columns[i]);
        else
            buffer_add_text(&sheet->cells, sheet->columns[i].label);

        size_t width = width_of(buffer_text(&sheet->cells) + start);
        sheet->widths[i] = MAX(sheet->widths[i], width);
        buffer_add_char(&sheet->cells, '\0');
    }
}

void sheet_add(struct sheet *sheet, const json_t *row)
{
    if (sheet->as_json) {
        fputs(sheet->rows++ ? ",\n " : "[", stdout);
        print_compactly(row);
        return;
    }
    if (sheet->rows++ == 0)
        add_cells(sheet, NULL);
    add_cells(sheet, row);
    if (sheet->cells.length > BATCH_BYTES)
        print_batch(sheet);
}

void sheet_finish(struct sheet *sheet)
{
    if (sheet->as_json)
        puts(sheet->rows ? "]" : "[]");
    print_batch(sheet);
    buffer_free(&sheet->cells);
}
