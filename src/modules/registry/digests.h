/* Digests as indexes and URLs write them. Each function gives one of length 0 for text that is
 * malformed, or names an algorithm that lfcd lacks. */
#pragma once

#include "http/digest.h"

struct digest digest_of_hex(struct slice digits);
struct digest digest_of_labelled(struct slice text); /* ALGORITHM:HEX or ALGORITHM=HEX */

/* The strongest in a list of ALGORITHM-BASE64 (Subresource Integrity). */
struct digest digest_of_integrity(const char *list);
