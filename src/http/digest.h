/* The SHA-256 that an origin says its file has. It is only a claim. */
#pragma once

#include "http/response.h"

enum { DIGEST_BYTES = 32 };

/* Takes the first that is well formed of Repr-Digest (RFC 9530), Digest (RFC 3230),
 * X-Checksum-Sha256, an x-amz-checksum-sha256 of the whole object, and 64 hex digits in the path of
 * `target`. Only a 200 or a 206 claims anything. */
bool digest_claimed(const struct response *response, const char *target,
                    unsigned char digest[DIGEST_BYTES]);
