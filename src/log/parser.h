/* Turns lines into entries. The format is recognised line by line, so logs may be joined. */
#pragma once

#include "base/buffer.h"
#include "base/error.h"
#include "log/entry.h"
#include "log/timestamp.h"

enum log_parse_result {
    PARSE_UNKNOWN,   /* not of this format */
    PARSE_BAD,       /* of this format, but faulty: `err` says how */
    PARSE_AMBIGUOUS, /* as PARSE_BAD, but good once `dates` has an order */
    PARSE_NOTHING,   /* blank, a comment, or a kind of record that is of no use here */
    PARSE_HEADER,    /* the names of CSV columns */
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

/* What a log that names its fields, as nginx's and Zeek's do, can say of a request. */
enum web_field {
    WEB_TIME,
    WEB_DURATION,
    WEB_CLIENT,
    WEB_REQUEST_LINE,
    WEB_METHOD,
    WEB_SCHEME,
    WEB_HOST,
    WEB_PORT,
    WEB_TARGET,
    WEB_PATH,
    WEB_QUERY,
    WEB_STATUS,
    WEB_BODY_BYTES,
    WEB_ALL_BYTES,
    WEB_RANGE,
    WEB_CONTENT_RANGE,
    WEB_ETAG,
    WEB_SERVICE,
    WEB_FIELDS,
};

struct csv_layout {
    char separator;                  /* 0 until the columns are known */
    bool refused;                    /* a header lacked a column, so none may be assumed */
    unsigned cell_count;             /* up to the last that has a name */
    unsigned positions[CSV_COLUMNS]; /* from 1; 0 if there is no such column */
    bool is_web;                     /* the columns are these instead: */
    unsigned web_positions[WEB_FIELDS];
    bool is_zeek;
};

/* Starts zeroed, and holds what the latest entry points to. */
struct log_parser {
    size_t format; /* that of the last good line, which is tried first */
    struct csv_layout csv;
    struct dates dates;
    struct buffer words, url, scratch;
    struct span parts[MAX_RANGES];
    struct json_t *json;
    char numbers[WEB_FIELDS][32]; /* of that JSON, as text */
    struct totals_record totals;
};

/* Never gives PARSE_UNKNOWN. */
enum log_parse_result log_parse(struct log_parser *parser, const char *line, size_t length,
                                struct log_entry *entry, struct error *err);
void log_parser_free(struct log_parser *parser);
