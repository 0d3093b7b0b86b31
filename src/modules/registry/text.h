/* Paths, fields and templates, as the kinds and the module handle them. */
#pragma once

#include "http/fields.h"

/* The caller frees what these four return. */
char *path_normalized(struct slice path);
char *path_beside(const char *path, const char *name);
char *segment_escaped(struct slice plain);
char *segment_normalized(struct slice escaped); /* whichever characters were escaped */

const char *last_segment(const char *path);
bool path_matches(const char *path, const char *pattern);
bool path_matches_any(const char *path, const char *const *patterns); /* which may be NULL */

/* Frees *text and puts `replacement` there. */
void replace_text(char **text, char *replacement);

/* Whether it names a host, or starts at the host's root: a client would then go past lfcd. */
bool reference_leaves_mirror(const char *reference);

/* Adds the fields whose names match, in any case, in place of any that are there. */
void copy_matching_fields(struct fields *to, const struct fields *from,
                          const char *const *patterns);

void set_number_field(struct fields *fields, const char *name, uint64_t number);

/* The weight from 0 to 1 that a field such as Accept gives to this very choice. */
double weight_in(const struct fields *request, const char *name, const char *choice);

static inline double accept_weight(const struct fields *request, const char *media_type)
{
    return weight_in(request, "Accept", media_type);
}

/* Appends the text with each marker's name replaced by its value. `markers` ends with a zeroed one.
 */
void add_filled_in(struct buffer *out, struct slice text, const struct field *markers);
