/* The formats behind log/parser.h, and what they share. */
#pragma once

#include "log/parser.h"

/* `line` is the format's to cut up, and `entry` is zeroed. */
typedef enum log_parse_result log_format(struct log_parser *parser, char *line,
                                         struct log_entry *entry, struct error *err);

log_format parse_json_line;    /* lfcache-log(5), and the JSON of lancache, nginx and Zeek */
log_format parse_acng_line;    /* apt-cacher-ng's format */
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

/* Sets the time, or says what is wrong with it. */
enum log_parse_result take_time(struct log_parser *parser, const char *text,
                                struct log_entry *entry, struct error *err);

/* These set the URL and the service. Each argument but the target may be NULL. */
void take_url(struct log_parser *parser, const char *scheme, const char *host, const char *target,
              struct log_entry *entry);
void take_service(const char *label, const char *host, struct log_entry *entry);

/* What is left of a request line after its method. */
const char *target_of_request(char *rest);

/* Places a 206 by the first `count` of the parser's `parts`, as far as its bytes reach. */
void take_parts(struct log_parser *parser, size_t count, struct log_entry *entry);

/* The same by the request's Range field, which may be NULL. */
void take_range(struct log_parser *parser, const char *range, struct log_entry *entry);

/* Which field a log's name stands for, or WEB_FIELDS. Of several names for one field, that with the
 * lowest `rank` is to be used. */
enum web_field web_field_named(const char *name, unsigned *rank);

/* `fields` are NULL where the log has none. */
enum log_parse_result read_web_fields(struct log_parser *parser, const char *fields[WEB_FIELDS],
                                      struct log_entry *entry, struct error *err);

/* Takes 1234567, 1,234,567, 1.234.567, 1234567.00 and 1.2 MB, but not the rounded 1.23E+06.
 * `separator` is that of the cells around it. */
bool bytes_parse(const char *text, char separator, uint64_t *bytes);

/* Takes 64 hex digits as the digest of the entry's file. */
bool take_digest(struct log_entry *entry, const char *hex);
