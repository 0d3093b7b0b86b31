/* The frames in which a file's bytes travel: a head, the bytes, and a GMAC tag that binds them to
 * one request and to their place in its reply. */
#pragma once

#include <openssl/types.h>

#include "peer/rpc/auth.h"

enum {
    FRAME_HEAD_BYTES = 4,
    FRAME_TAG_BYTES = 16,
    FRAME_OVERHEAD_BYTES = FRAME_HEAD_BYTES + FRAME_TAG_BYTES,
    FRAME_MAX_DATA_BYTES = 256 * 1024,
    FRAME_MAX_BYTES = FRAME_MAX_DATA_BYTES + FRAME_OVERHEAD_BYTES,
};

enum frame_kind {
    FRAME_DATA,
    FRAME_WAIT,   /* the sender is alive, and waits for its origin or its disk */
    FRAME_END,    /* of what was asked for, or of the file */
    FRAME_ABSENT, /* the sender lacks the next byte */
};

struct frame {
    enum frame_kind kind;
    const uint8_t *data;
    size_t bytes;
};

/* One end of one stream. */
struct framer {
    EVP_CIPHER_CTX *cipher;
    uint64_t count;
};

void framer_init(struct framer *framer, const struct peer_auth *auth,
                 const struct peer_exchange *exchange);
void framer_free(struct framer *framer); /* which may be zeroed */

/* Completes a frame whose bytes already lie FRAME_HEAD_BYTES into it. Returns its whole length. */
size_t frame_seal(struct framer *framer, uint8_t *frame, enum frame_kind kind, size_t bytes);

enum frame_verdict { FRAME_IS_GENUINE, FRAME_IS_SHORT, FRAME_IS_FORGED };

/* Judges the frame at the start of `input`. */
enum frame_verdict frame_open(struct framer *framer, const uint8_t *input, size_t length,
                              struct frame *frame);

/* The whole length that the frame at the start of `input` states, or the least if it cannot tell.
 */
size_t frame_length(const uint8_t *input, size_t length);
