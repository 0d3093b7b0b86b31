/* The challenges in WWW-Authenticate (RFC 9110, section 11.6.1). */
#pragma once

#include "http/fields.h"

/* Adds the parameters of the first challenge of this scheme to `parameters`, without their quotes.
 * False if the response has no such challenge. */
bool challenge_find(const struct fields *response, const char *scheme, struct fields *parameters);
