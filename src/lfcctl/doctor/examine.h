#pragma once

#include <jansson.h>

#include "base/error.h"

/* Checks the lfcd at this admin socket. The caller owns the result: an array of objects with a
 * "check" and a "severity", and unless that is "ok" a "finding" and perhaps a "fix". Changes the
 * working directory. */
json_t *examine_lfcd(const char *socket, struct error *err);
