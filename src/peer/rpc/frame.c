#include "peer/rpc/frame.h"

#include <endian.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <string.h>

enum { KIND_SHIFT = 24, NONCE_BYTES = 12 };

void framer_init(struct framer *framer, const struct peer_auth *auth,
                 const struct peer_exchange *exchange)
{
    uint8_t key[PEER_MAC_BYTES];

    peer_stream_key(auth, exchange, key);
    *framer = (struct framer){.cipher = EVP_CIPHER_CTX_new()};
    peer_require(framer->cipher &&
                 EVP_EncryptInit_ex(framer->cipher, EVP_aes_256_gcm(), NULL, key, NULL));
    explicit_bzero(key, sizeof key);
}

void framer_free(struct framer *framer)
{
    EVP_CIPHER_CTX_free(framer->cipher);
    framer->cipher = NULL;
}

static void compute_tag(struct framer *framer, const uint8_t *frame, size_t bytes, uint8_t *tag)
{
    uint8_t nonce[NONCE_BYTES] = {0};
    uint64_t count = htobe64(framer->count);
    int written;

    memcpy(nonce, &count, sizeof count);
    peer_require(
        EVP_EncryptInit_ex(framer->cipher, NULL, NULL, NULL, nonce) &&
        EVP_EncryptUpdate(framer->cipher, NULL, &written, frame, FRAME_HEAD_BYTES + (int)bytes) &&
        EVP_EncryptFinal_ex(framer->cipher, tag, &written) &&
        EVP_CIPHER_CTX_ctrl(framer->cipher, EVP_CTRL_AEAD_GET_TAG, FRAME_TAG_BYTES, tag));
}

size_t frame_seal(struct framer *framer, uint8_t *frame, enum frame_kind kind, size_t bytes)
{
    uint32_t head = htobe32((uint32_t)kind << KIND_SHIFT | (uint32_t)bytes);

    memcpy(frame, &head, sizeof head);
    compute_tag(framer, frame, bytes, frame + FRAME_HEAD_BYTES + bytes);
    framer->count++;
    return bytes + FRAME_OVERHEAD_BYTES;
}

size_t frame_length(const uint8_t *input, size_t length)
{
    uint32_t head = 0;

    if (length >= sizeof head)
        memcpy(&head, input, sizeof head);
    return be32toh(head) % (1U << KIND_SHIFT) + FRAME_OVERHEAD_BYTES;
}

enum frame_verdict frame_open(struct framer *framer, const uint8_t *input, size_t length,
                              struct frame *frame)
{
    size_t whole = frame_length(input, length);
    uint8_t tag[FRAME_TAG_BYTES];

    if (whole > FRAME_MAX_BYTES)
        return FRAME_IS_FORGED;
    if (length < whole)
        return FRAME_IS_SHORT;
    *frame = (struct frame){*input, input + FRAME_HEAD_BYTES, whole - FRAME_OVERHEAD_BYTES};
    compute_tag(framer, input, frame->bytes, tag);
    if (CRYPTO_memcmp(tag, frame->data + frame->bytes, sizeof tag) != 0)
        return FRAME_IS_FORGED;
    framer->count++;
    return FRAME_IS_GENUINE;
}
