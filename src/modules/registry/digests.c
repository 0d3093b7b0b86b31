#include "modules/registry/digests.h"

#include <openssl/evp.h>
#include <string.h>

static unsigned length_of(struct slice algorithm)
{
    return slice_is(algorithm, "sha256")   ? DIGEST_BYTES
           : slice_is(algorithm, "sha512") ? DIGEST_SHA512_BYTES
           : slice_is(algorithm, "sha1")   ? DIGEST_SHA1_BYTES
           : slice_is(algorithm, "md5")    ? DIGEST_MD5_BYTES
                                           : 0;
}

struct digest digest_of_hex(struct slice digits)
{
    struct digest digest;

    digest_from_hex(digits, &digest);
    return digest;
}

struct digest digest_of_labelled(struct slice text)
{
    for (size_t at = 0; at < text.length; at++) {
        struct slice algorithm = {text.text, at},
                     digits = {text.text + at + 1, text.length - at - 1};

        if ((text.text[at] == ':' || text.text[at] == '=') &&
            digits.length == 2 * length_of(algorithm))
            return digest_of_hex(digits);
    }
    return (struct digest){0};
}

struct digest digest_of_integrity(const char *list)
{
    struct digest best = {0};

    for (; *(list += strspn(list, " ")); list += strcspn(list, " ")) {
        size_t name_length = strcspn(list, "- ");
        unsigned length = length_of((struct slice){list, name_length});
        const char *digits = list + name_length + (list[name_length] == '-');
        size_t digit_count = strcspn(digits, "? ");
        unsigned char decoded[sizeof best.bytes + 2];

        if (length > best.length && digit_count == (length + 2) / 3 * 4 &&
            EVP_DecodeBlock(decoded, (const uint8_t *)digits, (int)digit_count) >= (int)length) {
            best.length = length;
            memcpy(best.bytes, decoded, length);
        }
    }
    return best;
}
