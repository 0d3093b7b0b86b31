/* CSV as programs, people and spreadsheets write it, and Zeek's tab-separated logs. */
#include <ctype.h>
#include <string.h>

#include "base/size.h"
#include "log/formats.h"

enum { MAX_CELLS = 256 };

static const char separators[] = ",;\t|";

/* The first name of each is its own. Where a header has several, the earliest here wins. */
static const char *const column_names[CSV_COLUMNS][5] = {
    [CSV_TIME] = {"time", "timestamp", "datetime", "date"},
    [CSV_CLIENT] = {"client", "clientid", "clientip", "user", "ip"},
    [CSV_OBJECT] = {"object", "objectid", "url", "file", "path"},
    [CSV_SIZE] = {"size", "sizebytes", "objectsize", "filesize"},
    [CSV_DURATION] = {"duration"},
    [CSV_STATUS] = {"status"},
    [CSV_OFFSET] = {"offset"},
    [CSV_BYTES] = {"bytes"},
    [CSV_SHA256] = {"sha256"},
};

struct row {
    char *cells[1 + MAX_CELLS]; /* from 1; cells[0] is "", and stands for what is absent */
    unsigned count;
    bool blank, open_quote;
};

/* The length of the blank at `at`, be it a no-break space, or 0. */
static size_t blank_length(const char *at, char separator)
{
    if (*at == ' ' || (*at == '\t' && separator != '\t'))
        return 1;
    return at[0] == '\xc2' && at[1] == '\xa0' ? 2 : 0;
}

static char *trim(char *start, char *end, char separator)
{
    for (size_t length; start < end && (length = blank_length(start, separator)) > 0;)
        start += length;
    while (start < end) {
        if (blank_length(end - 1, separator) == 1)
            end--;
        else if (end - start >= 2 && blank_length(end - 2, separator) == 2)
            end -= 2;
        else
            break;
    }
    *end = '\0';
    return start;
}

/* Moves the text that `quote` opens down onto it. Returns what follows the closing quote. */
static char *unquote(char *quote, char **text_end, struct row *row)
{
    char *from = quote + 1, *to = quote;

    while (*from && (*from != '"' || from[1] == '"')) {
        from += *from == '"';
        *to++ = *from++;
    }
    row->open_quote = !*from;
    *text_end = to;
    return from + !row->open_quote;
}

static void split(char *line, const struct csv_layout *layout, struct row *row)
{
    char separator = layout->separator;
    /* Zeek quotes nothing, and its first cell is a time; a spreadsheet may have quoted all. */
    bool has_quotes = !layout->is_zeek || *line == '"' || separator != '\t';

    row->cells[0] = "";
    row->count = 0;
    row->blank = true;
    row->open_quote = false;
    for (bool more = true; more && row->count < MAX_CELLS;) {
        while (*line == ' ')
            line++;

        char *start = line, *end = NULL;
        if (*line == '"' && has_quotes)
            line = unquote(line, &end, row);
        while (*line && *line != separator)
            line++;
        more = *line != '\0';
        start = trim(start, end ? end : line, separator);
        row->cells[++row->count] = start;
        row->blank = row->blank && !*start;
        line += more;
    }
}

/* Compares letters and digits only, in either case. */
static bool is_spelling_of(const char *cell, const char *name)
{
    for (; *cell; cell++)
        if (isalnum((unsigned char)*cell) && tolower((unsigned char)*cell) != *name++)
            return false;
    return !*name;
}

static unsigned find_column(const struct row *row, enum csv_column column)
{
    for (size_t i = 0; i < ARRAY_LENGTH(*column_names) && column_names[column][i]; i++)
        for (unsigned position = 1; position <= row->count; position++)
            if (is_spelling_of(row->cells[position], column_names[column][i]))
                return position;
    return 0;
}

static char likeliest_separator(const char *line)
{
    size_t counts[sizeof separators] = {0}, best = 0;

    for (line = strpbrk(line, separators); line; line = strpbrk(line + 1, separators))
        counts[strchr(separators, *line) - separators]++;
    for (size_t i = 1; separators[i]; i++)
        if (counts[i] > counts[best])
            best = i;
    return separators[best];
}

/* Returns whether they are those of nginx or Zeek, which the name for the size gives away. */
static bool find_web_columns(const struct row *row, unsigned positions[WEB_FIELDS])
{
    unsigned ranks[WEB_FIELDS], rank;

    for (unsigned position = 1; position <= row->count; position++) {
        enum web_field field = web_field_named(row->cells[position], &rank);

        if (field < WEB_FIELDS && (!positions[field] || rank < ranks[field])) {
            positions[field] = position;
            ranks[field] = rank;
        }
    }
    return positions[WEB_TIME] && strchr(row->cells[positions[WEB_BODY_BYTES]], '_');
}

static enum log_parse_result find_columns(const struct row *row, unsigned positions[CSV_COLUMNS],
                                          struct error *err)
{
    unsigned found = 0;

    for (enum csv_column column = 0; column < CSV_COLUMNS; column++) {
        positions[column] = find_column(row, column);
        found += positions[column] > 0;
    }
    if (found < 2)
        return PARSE_UNKNOWN;
    if (!positions[CSV_SIZE])
        positions[CSV_SIZE] = positions[CSV_BYTES];
    for (enum csv_column column = 0; column <= CSV_SIZE; column++) {
        if (!positions[column] && column != CSV_CLIENT) {
            error_set(err, "the header has no column \"%s\"", column_names[column][0]);
            return PARSE_BAD;
        }
    }
    return PARSE_HEADER;
}

enum log_parse_result parse_csv_header(struct log_parser *parser, char *line,
                                       struct log_entry *entry UNUSED, struct error *err)
{
    struct csv_layout layout = {.separator = likeliest_separator(line)};
    struct row row;

    split(line, &layout, &row);
    if (row.blank)
        return PARSE_NOTHING;
    if (strcasecmp(row.cells[1], "#fields") == 0) { /* Zeek's, and above no column */
        memmove(&row.cells[1], &row.cells[2], --row.count * sizeof *row.cells);
        layout.is_zeek = true;
    }
    layout.is_web = find_web_columns(&row, layout.web_positions);

    enum log_parse_result result =
        layout.is_web ? PARSE_HEADER : find_columns(&row, layout.positions, err);
    parser->csv.refused |= result == PARSE_BAD;
    if (result != PARSE_HEADER)
        return result;
    layout.cell_count = row.count;
    while (!*row.cells[layout.cell_count])
        layout.cell_count--;
    parser->csv = layout;
    return PARSE_HEADER;
}

static enum log_parse_result read_extras(const char *const cells[], char separator,
                                         struct log_entry *entry, struct error *err)
{
    uint64_t status = 200;

    if (*cells[CSV_DURATION] && !seconds_parse(cells[CSV_DURATION], &entry->duration))
        return parse_fault(err, "duration", cells[CSV_DURATION], "is not a number of seconds");
    if (*cells[CSV_OFFSET] && !bytes_parse(cells[CSV_OFFSET], separator, &entry->offset))
        return parse_fault(err, "offset", cells[CSV_OFFSET], "is not a whole number of bytes");
    if (*cells[CSV_BYTES] && !bytes_parse(cells[CSV_BYTES], separator, &entry->bytes))
        return parse_fault(err, "length", cells[CSV_BYTES], "is not a whole number of bytes");
    if (*cells[CSV_SHA256] && !take_digest(entry, cells[CSV_SHA256]))
        return parse_fault(err, "SHA-256", cells[CSV_SHA256], "is not 64 hex digits");
    /* A status in words is some other program's idea, and says nothing here. */
    if (*cells[CSV_STATUS] && !number_parse(cells[CSV_STATUS], &status))
        status = 200;
    entry->kind = (status == 200 || status == 206) && entry->bytes > 0 ? LOG_DOWNLOAD : LOG_OTHER;
    entry->extent = entry->offset == 0 && entry->bytes == entry->size ? LOG_WHOLE : LOG_RANGE;
    return PARSE_ENTRY;
}

static enum log_parse_result read_web_row(struct log_parser *parser, const struct row *row,
                                          struct log_entry *entry, struct error *err)
{
    const char *fields[WEB_FIELDS];

    if (*row->cells[1] == '#')
        return PARSE_NOTHING;
    for (size_t i = 0; i < WEB_FIELDS; i++) {
        unsigned position = parser->csv.web_positions[i];

        if (position > row->count || (position == row->count && row->open_quote))
            return parse_fault(err, "end of the row", "", "");
        fields[i] = position ? row->cells[position] : NULL;
    }
    return read_web_fields(parser, fields, entry, err);
}

static enum log_parse_result read_row(struct log_parser *parser, const struct csv_layout *layout,
                                      char *line, struct log_entry *entry, struct error *err)
{
    const char *cells[CSV_COLUMNS];
    struct row row;

    split(line, layout, &row);
    if (row.blank)
        return PARSE_NOTHING;
    for (unsigned position = layout->cell_count + 1; position <= row.count; position++) {
        if (*row.cells[position]) {
            error_set(err, "the row has %u cells for %u columns", row.count, layout->cell_count);
            return PARSE_BAD;
        }
    }
    if (layout->is_web)
        return read_web_row(parser, &row, entry, err);
    for (size_t i = 0; i < CSV_COLUMNS; i++) {
        if (row.open_quote && layout->positions[i] >= row.count)
            return parse_fault(err, "closing quote", "", "");
        cells[i] = row.cells[layout->positions[i] <= row.count ? layout->positions[i] : 0];
    }
    if (!*cells[CSV_OBJECT])
        return parse_fault(err, "object", "", "");
    if (!bytes_parse(cells[CSV_SIZE], layout->separator, &entry->size))
        return parse_fault(err, "size", cells[CSV_SIZE], "is not a whole number of bytes");

    enum log_parse_result result = take_time(parser, cells[CSV_TIME], entry, err);
    if (result != PARSE_ENTRY)
        return result;
    entry->client = cells[CSV_CLIENT];
    entry->url = cells[CSV_OBJECT];
    entry->bytes = entry->size;
    entry->plain = !layout->positions[CSV_SHA256];
    return read_extras(cells, layout->separator, entry, err);
}

enum log_parse_result parse_csv_row(struct log_parser *parser, char *line, struct log_entry *entry,
                                    struct error *err)
{
    return parser->csv.separator ? read_row(parser, &parser->csv, line, entry, err) : PARSE_UNKNOWN;
}

enum log_parse_result parse_csv_headless(struct log_parser *parser, char *line,
                                         struct log_entry *entry, struct error *err)
{
    struct csv_layout layout = {
        .separator = likeliest_separator(line),
        .cell_count = 4,
        .positions = {[CSV_TIME] = 1, [CSV_CLIENT] = 2, [CSV_OBJECT] = 3, [CSV_SIZE] = 4},
    };

    if (parser->csv.separator || parser->csv.refused)
        return PARSE_UNKNOWN;

    enum log_parse_result result = read_row(parser, &layout, line, entry, err);
    if (result != PARSE_ENTRY && result != PARSE_AMBIGUOUS)
        return PARSE_UNKNOWN;
    parser->csv = layout;
    return result;
}
