/* A request's body, as a source sends it on. */
#pragma once

#include "upstream/source.h"

/* Whether it is short enough to be kept, so that the request can be sent again. */
bool upload_is_kept(const struct fetch_plan *plan);

/* Copies what has arrived past *offset, which is 0 at the start of each sending. If that is
 * nothing, the attempt `awaits_upload`, or else the body has ended. */
size_t upload_take(struct attempt *attempt, size_t *offset, char *out, size_t capacity);
