/* The syntax of HTTP/1 requests (RFC 9112). Both parsers take their input in pieces of any size,
 * look at each byte once, and allocate nothing. Whatever two servers could read differently is
 * refused. */
#pragma once

#include "base/error.h"
#include "http/fields.h"

enum { MAX_HEAD_KIB = 48, MAX_TARGET_KIB = 16, MAX_HEAD_FIELDS = 500, MAX_CHUNK_LINE_KIB = 4 };

/* What a parser returns, unless it is the status with which to refuse the request. */
enum { PARSE_MORE = 0, PARSE_DONE = 1 };

/* A well-formed head, within the input that it was parsed from. */
struct head {
    struct slice method, target;
    bool is_http_1_0;
    struct slice field_lines; /* for head_take_field() */
    size_t bytes;             /* of the input that it takes up */
};

/* Zeroed for each request. All are offsets into the input. */
struct head_parser {
    size_t scanned, line;
    size_t method, target, version, fields; /* `fields` is 0 until the request line is whole */
    unsigned field_count;
};

/* `input` begins with all that earlier calls were given, though it may have moved. After a refusal
 * *head has the request line, if that was well formed. */
unsigned head_parse(struct head_parser *parser, struct slice input, struct head *head,
                    struct error *err);

/* Takes the first field off a head's `field_lines`. The value has no blanks around it. */
bool head_take_field(struct slice *field_lines, struct slice *name, struct slice *value);

struct body_parser {
    enum body_place {
        BODY_CONTENT,
        BODY_CHUNK_SIZE,
        BODY_CHUNK_BLANKS,
        BODY_CHUNK_EXTENSION,
        BODY_CHUNK_DATA,
        BODY_CHUNK_END,
        BODY_TRAILER_START,
        BODY_TRAILER_NAME,
        BODY_TRAILER_VALUE,
        BODY_LINE_FEED,
        BODY_END,
    } place,
        after_line_feed;
    uint64_t content_left; /* of the body, or of the chunk */
    size_t syntax_bytes;   /* of the chunk's line, or of all the trailers */
    bool is_in_trailers;
    bool is_lenient; /* for an origin, whose lines may have any number of CRs before their LF */
};

/* For a body of this length, or a chunked one if that is LENGTH_UNKNOWN. */
struct body_parser body_parser_for(uint64_t bytes);

/* Takes bytes off the front of `input`, up to the end of one run of content, which it puts in
 * *content. Chunk extensions and trailers are checked and dropped. */
unsigned body_parse(struct body_parser *parser, struct slice *input, struct slice *content,
                    struct error *err);
