#include "sniffer/protocols/quic_initial.h"

#include <openssl/hmac.h>
#include <openssl/sha.h>
#include <stdio.h>
#include <string.h>

#include "http/hello.h"

enum { PADDING = 0, PING = 1, ACK = 2, ACK_WITH_COUNTS = 3, CRYPTO = 6 };
enum { SALT_BYTES = 20, NONCE_BYTES = 12, BLOCK_BYTES = 16, LONGEST_NUMBER = 4 };

struct quic_version {
    uint32_t number;
    uint8_t initial_type;
    const char *label;
    const char *salt;
};

static const struct quic_version versions[] = {
    {1, 0, "quic",
     "\x38\x76\x2c\xf7\xf5\x59\x34\xb3\x4d\x17\x9a\xe6\xa4\xc8\x0c\xad\xcc\xbb\x7f\x0a"},
    {0x6b3343cf, 1, "quicv2",
     "\x0d\xed\xe3\xde\xf7\x00\xa6\xdb\x81\x93\x81\xbe\x6e\x26\x9d\xcb\xf9\xbd\x2e\xd9"},
    {0xff00001d, 0, "quic", /* draft 29 */
     "\xaf\xbf\xec\x28\x99\x93\xd2\x4c\x9e\x97\x86\xf1\x9c\x61\x11\xe0\x43\x90\xa8\x99"},
};

/* A secret, or a key in its first bytes. */
struct secret {
    uint8_t bytes[SHA256_DIGEST_LENGTH];
};

static uint64_t take_number(struct cursor *cursor)
{
    uint64_t first = cursor_number(cursor, 1);
    size_t more = (1U << (first >> 6)) - 1;

    return (first & 0x3f) << (8 * more) | cursor_number(cursor, more);
}

bool quic_take_initial(struct cursor *datagram, struct quic_initial *packet)
{
    *packet = (struct quic_initial){.start = datagram->at};

    uint64_t first = cursor_number(datagram, 1), number = cursor_number(datagram, 4);
    for (size_t i = 0; i < ARRAY_LENGTH(versions); i++)
        if (versions[i].number == number && versions[i].initial_type == (first >> 4 & 3))
            packet->version = &versions[i];
    if (!(first & 0x80) || !packet->version)
        return false;

    struct cursor id = cursor_split(datagram, cursor_number(datagram, 1));
    if (id.overrun || id.left > QUIC_LONGEST_ID)
        return false;
    packet->destination.length = (uint8_t)id.left;
    memcpy(packet->destination.bytes, id.at, id.left);
    cursor_take(datagram, cursor_number(datagram, 1)); /* the source's id */
    cursor_take(datagram, take_number(datagram));      /* a token */
    packet->sealed = cursor_split(datagram, take_number(datagram));
    return true;
}

/* Each step of HKDF is one HMAC here, since no output is longer than a hash. */
static struct secret hmac(const void *key, int key_bytes, const void *data, size_t bytes)
{
    struct secret result = {0};

    HMAC(EVP_sha256(), key, key_bytes, data, bytes, result.bytes, NULL);
    return result;
}

/* HKDF-Expand-Label (RFC 8446, section 7.1), with no context. */
static struct secret expand(const struct secret *secret, const char *label, const char *purpose,
                            uint8_t bytes)
{
    uint8_t info[32] = {0, bytes};

    info[2] = (uint8_t)snprintf((char *)info + 3, sizeof info - 4, "tls13 %s %s", label, purpose);
    info[info[2] + 4] = 1;
    return hmac(secret->bytes, sizeof secret->bytes, info, info[2] + 5U);
}

/* Undoes header protection, and returns the header's length or 0. */
static size_t unmask(EVP_CIPHER_CTX *cipher, const struct secret *key, uint8_t *packet,
                     size_t number_offset, uint8_t *nonce)
{
    uint8_t mask[2 * BLOCK_BYTES];
    int length;

    if (!EVP_EncryptInit_ex(cipher, EVP_aes_128_ecb(), NULL, key->bytes, NULL) ||
        !EVP_EncryptUpdate(cipher, mask, &length, packet + number_offset + LONGEST_NUMBER,
                           BLOCK_BYTES))
        return 0;
    packet[0] ^= mask[0] & 0x0f;

    size_t number_bytes = (packet[0] & 3U) + 1;
    for (size_t i = 0; i < number_bytes; i++) {
        packet[number_offset + i] ^= mask[1 + i];
        nonce[NONCE_BYTES - number_bytes + i] ^= packet[number_offset + i];
    }
    return number_offset + number_bytes;
}

bool quic_open_initial(const struct quic_initial *packet, const struct quic_id *id,
                       uint8_t room[static QUIC_LONGEST_INITIAL], struct cursor *frames)
{
    size_t number_offset = (size_t)(packet->sealed.at - packet->start);
    size_t total = number_offset + packet->sealed.left;

    if (packet->sealed.left < LONGEST_NUMBER + BLOCK_BYTES || total > QUIC_LONGEST_INITIAL)
        return false;
    memcpy(room, packet->start, total);

    const char *label = packet->version->label;
    struct secret initial = hmac(packet->version->salt, SALT_BYTES, id->bytes, id->length);
    struct secret client = expand(&initial, "client", "in", sizeof client.bytes);
    struct secret key = expand(&client, label, "key", BLOCK_BYTES);
    struct secret nonce = expand(&client, label, "iv", NONCE_BYTES);
    struct secret header_key = expand(&client, label, "hp", BLOCK_BYTES);

    EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();
    size_t header = cipher ? unmask(cipher, &header_key, room, number_offset, nonce.bytes) : 0;
    uint8_t *text = room + header, *tag = room + total - BLOCK_BYTES;
    int length;
    bool is_genuine = header &&
                      EVP_DecryptInit_ex(cipher, EVP_aes_128_gcm(), NULL, key.bytes, nonce.bytes) &&
                      EVP_DecryptUpdate(cipher, NULL, &length, room, (int)header) &&
                      EVP_DecryptUpdate(cipher, text, &length, text, (int)(tag - text)) &&
                      EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_GCM_SET_TAG, BLOCK_BYTES, tag) &&
                      EVP_DecryptFinal_ex(cipher, tag, &length);

    EVP_CIPHER_CTX_free(cipher);
    *frames = (struct cursor){.at = text, .left = (size_t)(tag - text)};
    return is_genuine;
}

static void skip_ack(struct cursor *frames, bool has_counts)
{
    take_number(frames); /* the largest acknowledged */
    take_number(frames); /* the delay */

    uint64_t numbers = 1 + 2 * take_number(frames) + (has_counts ? 3 : 0);
    for (; numbers && frames->left; numbers--)
        take_number(frames);
}

void quic_collect_hello(struct cursor frames, struct budget *budget, struct reassembly *hello)
{
    while (frames.left) {
        uint64_t type = take_number(&frames);

        if (type == CRYPTO) {
            uint64_t offset = take_number(&frames);
            struct cursor piece = cursor_split(&frames, take_number(&frames));

            if (offset < LONGEST_HELLO)
                reassembly_place(budget, hello, offset, piece.at,
                                 MIN(piece.left, LONGEST_HELLO - offset));
        } else if (type == ACK || type == ACK_WITH_COUNTS) {
            skip_ack(&frames, type == ACK_WITH_COUNTS);
        } else if (type != PADDING && type != PING) {
            return;
        }
    }
}
