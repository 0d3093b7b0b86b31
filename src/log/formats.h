/* The formats behind log/parser.h, and what they share. */
#pragma once

#include "log/parser.h"

/* `line` is the format's to cut up, and `entry` is zeroed. */
typedef enum log_parse_result log_format(struct log_parser *parser, char *line,
                                         struct log_entry *entry, struct error *err);

log_format parse_json_line;    /* lfcache-log(5), and lancache's JSON */
log_format parse_squid_line;   /* Squid's native format */
log_format parse_common_line;  /* common, combined and lancache */
log_format parse_csv_row;      /* under the parser's current layout */
log_format parse_csv_header;   /* sets that layout */
log_format parse_csv_headless; /* sets it from a row of time, client, object and size */

/* Describes what is wrong with a value, and returns PARSE_BAD. */
enum log_parse_result parse_fault(struct error *err, const char *what, const char *value,
                                  const char *complaint);

/* Ends the word at *rest with a NUL and moves to the next. Gives "" at the end of the line. */
char *take_word(char **rest);

/* Sets the kind, and the extent as far as a status tells it. `entry->bytes` must be set. */
void classify_http(struct log_entry *entry, const char *method, uint64_t status);

/* Then adds what a result such as TCP_MISS_ABORTED tells. Squid's sizes include headers. */
void classify_squid(struct log_entry *entry, const char *result);

struct lancache_request {
    const char *service, *host, *target, *range; /* the host and the range may be NULL */
};

/* Sets the URL, the identity and the offset, after classify_http(). */
void locate_lancache(struct log_parser *parser, const struct lancache_request *request,
                     struct log_entry *entry);

/* Takes 64 hex digits as the digest of the entry's file. */
bool take_digest(struct log_entry *entry, const char *hex);
