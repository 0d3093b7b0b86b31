/* The digests that origins, URLs and indexes name for their files. */
#pragma once

#include "http/response.h"

enum { DIGEST_MD5_BYTES = 16, DIGEST_SHA1_BYTES = 20, DIGEST_BYTES = 32, DIGEST_SHA512_BYTES = 64 };

/* Its length tells the algorithm. DIGEST_BYTES is that of SHA-256. */
struct digest {
    unsigned length; /* 0 for none */
    unsigned char bytes[DIGEST_SHA512_BYTES];
    bool is_of_git_blob;   /* the file follows a header that has its length */
    uint64_t stated_bytes; /* that length, for when the file comes without one; or 0 */
};

/* False, and no digest, unless the text is nothing but the hex digits of one of those lengths. */
bool digest_from_hex(struct slice text, struct digest *digest);

/* Fails with a sentence that names both if they differ. */
int digest_compare(const struct digest *found, const struct digest *expected, struct error *err);

/* The SHA-256 that an origin says its file has, which is not to be trusted.
 *
 * Takes the first that is well formed of Repr-Digest (RFC 9530), Digest (RFC 3230),
 * X-Checksum-Sha256, an x-amz-checksum-sha256 of the whole object, and 64 hex digits in the path of
 * `target`. Only a 200 or a 206 claims anything. */
bool digest_claimed(const struct response *response, const char *target,
                    unsigned char digest[DIGEST_BYTES]);
