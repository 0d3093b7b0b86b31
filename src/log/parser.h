/* Turns lines into entries. The format is recognised line by line, so logs may be joined. */
#pragma once

#include "base/buffer.h"
#include "base/error.h"
#include "log/entry.h"

enum log_parse_result {
    PARSE_UNKNOWN, /* not of this format */
    PARSE_BAD,     /* of this format, but faulty: `err` says how */
    PARSE_NOTHING, /* blank, a comment, or a kind of record that is of no use here */
    PARSE_HEADER,  /* the names of CSV columns */
    PARSE_ENTRY,
};

enum csv_column {
    CSV_TIME,
    CSV_CLIENT,
    CSV_OBJECT,
    CSV_SIZE,
    CSV_DURATION,
    CSV_STATUS,
    CSV_OFFSET,
    CSV_BYTES,
    CSV_SHA256,
    CSV_COLUMNS,
};

struct csv_layout {
    char separator;                  /* 0 until the columns are known */
    bool refused;                    /* a header lacked a column, so none may be assumed */
    unsigned cell_count;             /* up to the last that has a name */
    unsigned positions[CSV_COLUMNS]; /* from 1; 0 if there is no such column */
};

/* Starts zeroed, and holds what the latest entry points to. */
struct log_parser {
    size_t format; /* that of the last good line, which is tried first */
    struct csv_layout csv;
    struct buffer words, url, identity;
    struct json_t *json;
    struct totals_record totals;
};

/* Never gives PARSE_UNKNOWN. */
enum log_parse_result log_parse(struct log_parser *parser, const char *line, size_t length,
                                struct log_entry *entry, struct error *err);
void log_parser_free(struct log_parser *parser);
