/* What servers may make of a URL's path. */
#pragma once

#include "http/fields.h"

/* A target up to its query. */
struct slice path_of_target(const char *target);

/* Whether any server could read a segment as "." or "..", or cut the path short. They differ in how
 * often they decode, and in what they take for a separator, so every reading counts. */
bool path_may_climb(struct slice path);

/* Whether it ends like a distribution's package, such as a .deb or an .rpm. */
bool path_names_package(struct slice path);

/* Whether a name can stand as a segment just as it is: letters, digits, "-", "_" and ".". */
bool path_is_plain_name(const char *name);

/* A relative reference to the same path with a slash after it. The caller frees it. */
char *path_as_directory(struct slice path);

/* Undoes percent-encoding once. The result may hold NULs. */
void path_decode(struct slice path, struct buffer *out);

/* The last run of exactly `digits` hex digits; of length 0 if there is none. */
struct slice path_find_hex(struct slice path, size_t digits);
