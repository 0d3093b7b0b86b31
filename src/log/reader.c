#include "log/reader.h"

#include <errno.h>
#include <string.h>

#include "base/alloc.h"
#include "base/lines.h"
#include "log/parser.h"

/* So many lines above a CSV header are taken for a title. */
enum { MAX_TITLE_LINES = 20, LINES_PER_PROGRESS = 1 << 14 };

#define MAX_HELD_BYTES MiB(512)

struct reader {
    struct log_reading *reading;
    struct lines *lines;
    struct log_parser parser;

    /* From the first date that can be read in two ways, lines are held until one shows the order.
     * Each is its number, its text and a NUL. */
    struct buffer held;
    struct csv_layout held_layout;
    struct error ambiguity;
    uint64_t ordered_times, other_times; /* how many depend on that order, and how many do not */
};

static void note_fault(struct log_reading *reading, const struct error *fault)
{
    if (reading->bad_lines < LOG_FAULTS_NAMED)
        reading->faults[reading->bad_lines] = *fault;
    reading->bad_lines++;
}

static void name_line(const struct reader *reader, uint64_t number, struct error *err)
{
    error_wrap(err, "%s:%ju", lines_name(reader->lines), (uintmax_t)number);
}

static int take_result(struct reader *reader, uint64_t number, enum log_parse_result result,
                       const struct log_entry *entry, struct error *err)
{
    struct log_reading *reading = reader->reading;

    if (result == PARSE_ENTRY) {
        reading->entries++;
        return reading->visit(reading->context, entry, err);
    }
    if (result == PARSE_HEADER && reading->entries == 0 && reading->bad_lines <= MAX_TITLE_LINES)
        reading->bad_lines = 0;
    if (result == PARSE_BAD || result == PARSE_AMBIGUOUS) {
        name_line(reader, number, err);
        note_fault(reading, err);
    }
    return 0;
}

/* If the order is still unknown, a few such dates are bad lines, but a log full of them fails. */
static int release_held(struct reader *reader, struct error *err)
{
    const char *at = reader->held.data, *end = at + reader->held.length;
    int rc = 0;

    if (!reader->parser.dates.order && reader->ordered_times > reader->other_times) {
        *err = reader->ambiguity;
        return -1;
    }
    reader->parser.csv = reader->held_layout;
    for (; at < end && rc == 0; at += strlen(at) + 1) {
        struct log_entry entry;
        uint64_t number;

        memcpy(&number, at, sizeof number);
        at += sizeof number;
        rc = take_result(reader, number, log_parse(&reader->parser, at, strlen(at), &entry, err),
                         &entry, err);
    }
    buffer_free(&reader->held);
    return rc;
}

static int take_line(struct reader *reader, const struct line *line, struct error *err)
{
    struct log_parser *parser = &reader->parser;
    struct log_entry entry;
    enum log_parse_result result = log_parse(parser, line->text, line->length, &entry, err);

    if (result == PARSE_ENTRY || result == PARSE_AMBIGUOUS)
        ++*(parser->dates.is_used ? &reader->ordered_times : &reader->other_times);
    if (!reader->held.length) {
        if (result != PARSE_AMBIGUOUS)
            return take_result(reader, line->number, result, &entry, err);
        reader->held_layout = parser->csv;
        reader->ambiguity = *err;
        name_line(reader, line->number, &reader->ambiguity);
    }
    buffer_add(&reader->held, &line->number, sizeof line->number);
    buffer_add(&reader->held, line->text, line->length + 1);
    return parser->dates.order || reader->held.length > MAX_HELD_BYTES ? release_held(reader, err)
                                                                       : 0;
}

static int read_entries(struct reader *reader, struct error *err)
{
    struct log_reading *reading = reader->reading;
    enum lines_result result;
    struct error fault;
    struct line line;

    while ((result = lines_next(reader->lines, &line, &fault)) > LINES_END) {
        if (reading->progress && line.number % LINES_PER_PROGRESS == 0)
            reading->progress(reading->context, lines_share_read(reader->lines));
        if (result == LINES_UNUSABLE)
            take_result(reader, line.number, PARSE_BAD, NULL, &fault);
        else if (take_line(reader, &line, err) < 0)
            return -1;
    }
    if (reader->held.length && release_held(reader, err) < 0)
        return -1;
    if (result == LINES_FAILED) {
        *err = fault;
        if (fault.code != ENODATA || reading->entries == 0)
            return -1;
        note_fault(reading, &fault);
    }
    if (reading->entries == 0 && reading->bad_lines > 0)
        return error_set(err, "%s has no usable line", lines_name(reader->lines));
    return 0;
}

int log_read(const char *path, struct log_reading *reading, struct error *err)
{
    struct reader *reader = xcalloc(1, sizeof *reader);

    reading->entries = reading->bad_lines = 0;
    reader->reading = reading;
    reader->parser.dates.order = reading->date_order;
    reader->lines = lines_open(path, err);

    int rc = reader->lines ? read_entries(reader, err) : -1;
    log_parser_free(&reader->parser);
    lines_close(reader->lines);
    buffer_free(&reader->held);
    free(reader);
    return rc;
}
