/* Variants (RFC 9111, section 4.1). A variant is text with one line for each request field that the
 * response depends on: its name in lower case, then a colon and its value if the request had it. */
#pragma once

#include "http/fields.h"

/* An encoded response depends on Accept-Encoding whether or not it says so. The caller frees. */
char *vary_variant(const struct fields *response, const struct fields *request);

bool vary_matches(const char *variant, const struct fields *request);
