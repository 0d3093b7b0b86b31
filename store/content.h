/* Files by their content. Equal blobs merge by themselves soon after they are complete; this is for
 * those who know a file's SHA-256 before they have the file. */
#pragma once

#include "store/store.h"

/* Blocks. The SHA-256 of the record's blob, which is computed once. False unless the blob is
 * complete and intact. */
bool record_digest(const struct record *record, unsigned char digest[STORE_DIGEST_BYTES]);

/* Blocks. Copies verified bytes out of the record's blob. False if any is absent. */
bool record_copy(const struct record *record, uint64_t offset, void *data, size_t bytes);

/* Blocks, for as long as it takes to hash a few files of this length. Returns some record of a
 * complete, public blob with this digest, or NULL. Its name is none of the caller's business. */
const struct record *store_find_duplicate(struct store *store, uint64_t length,
                                          const unsigned char digest[STORE_DIGEST_BYTES]);

/* blob_publish(), with the duplicate's blob instead of an empty one. NULL if that blob has since
 * been damaged or dropped, or has too many names. */
const struct record *store_adopt(const struct record *duplicate,
                                 const unsigned char digest[STORE_DIGEST_BYTES],
                                 const struct store_offer *offer);
