/* Cuts a document, as it streams by, into records that the owner may edit and text that is copied.
 * Only one record is in memory at a time, and how the input is divided makes no difference. */
#pragma once

#include <stdbool.h>

#include "base/buffer.h"
#include "base/error.h"

enum { MAX_RECORD_BYTES = 1 << 20, MAX_JSON_DEPTH = 256, MAX_SELECTOR_DEPTH = 3 };

struct splitter;

struct syntax {
    /* Goes over the bytes up to `end`, calling splitter_open() and splitter_close(). */
    int (*scan)(struct splitter *splitter, const char *at, const char *end, struct error *err);
    /* Fails if the document may not end here. */
    int (*finish)(struct splitter *splitter, struct error *err);
};

/* A record is a value whose path matches a selector: member names joined by dots, in which "*"
 * stands for any member or element. "" is the whole document. */
extern const struct syntax json_syntax;
/* A record is a start tag whose name is a selector. */
extern const struct syntax html_syntax;
/* A record is the string after one that is a selector, if it is under 256 bytes. */
extern const struct syntax msgpack_syntax;
/* A record is a line, without its LF. */
extern const struct syntax line_syntax;

struct json_scan {
    int state;
    size_t depth, record_depth;
    char closers[MAX_JSON_DEPTH];
    bool is_in_name;
    char scalar[sizeof "false"]; /* how a number or a literal begins */
    size_t scalar_length;
};

struct html_scan {
    int state;
    char quote;
};

struct msgpack_scan {
    int state;
    uint8_t type;
    uint64_t values_seen, values_due, bytes_due, number;
    bool follows_selector;
};

/* The owner sets the first four members, and zeroes the rest. */
struct splitter {
    const struct syntax *syntax;
    const char *const *selectors; /* ends with NULL */
    int (*edit)(struct splitter *splitter, struct buffer *record, struct error *err);
    struct buffer *out; /* NULL discards the document */

    /* For `edit`: the selector that matched, and the names that lead to the record. */
    const char *selector;
    struct buffer names[MAX_SELECTOR_DEPTH];

    const char *copied; /* in the current input: what precedes it is in `out` or `record` */
    uint64_t offset;    /* of `copied` in the document */
    bool is_in_record;
    struct buffer record;
    union {
        struct json_scan json;
        struct html_scan html;
        struct msgpack_scan msgpack;
    };
};

int splitter_feed(struct splitter *splitter, const void *data, size_t bytes, struct error *err);
int splitter_finish(struct splitter *splitter, struct error *err);
void splitter_free(struct splitter *splitter);

/* For syntaxes. A record begins at `at`, ends before it, or turns out to be none. Outside scan(),
 * `at` is `copied`. */
void splitter_open(struct splitter *splitter, const char *at);
int splitter_close(struct splitter *splitter, const char *at, struct error *err);
void splitter_cancel(struct splitter *splitter);

/* Moves the input before `at` to the open record, or else to the output. */
void splitter_copy(struct splitter *splitter, const char *at);

/* Sets `selector` to the one that equals the text but for case, or to NULL. */
bool splitter_select(struct splitter *splitter, const char *text, size_t length);
