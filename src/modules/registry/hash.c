#include "modules/registry/hash.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <string.h>

static struct hash hash_named(struct slice name)
{
    static const struct hash known[] = {{"sha1", 20, ""}, {"sha256", 32, ""}, {"sha512", 64, ""}};

    for (size_t i = 0; i < ARRAY_LENGTH(known); i++)
        if (slice_is(name, known[i].algorithm))
            return known[i];
    return (struct hash){0};
}

static struct hash with_hex(struct hash hash, struct slice digits)
{
    if (digits.length != 2 * hash.bytes)
        return (struct hash){0};
    for (size_t i = 0; i < digits.length; i++) {
        int digit = OPENSSL_hexchar2int((unsigned char)digits.text[i]);

        if (digit < 0)
            return (struct hash){0};
        hash.value[i / 2] |= digit << (i % 2 ? 0 : 4);
    }
    return hash;
}

struct hash hash_from_hex(const char *algorithm, struct slice digits)
{
    return with_hex(hash_named(slice_of(algorithm)), digits);
}

struct hash hash_parse(struct slice text)
{
    for (size_t at = 0; at < text.length; at++)
        if (text.text[at] == ':' || text.text[at] == '=')
            return with_hex(hash_named((struct slice){text.text, at}),
                            (struct slice){text.text + at + 1, text.length - at - 1});
    return (struct hash){0};
}

struct hash hash_from_integrity(const char *list)
{
    struct hash best = {0};

    for (; *(list += strspn(list, " ")); list += strcspn(list, " ")) {
        size_t name_length = strcspn(list, "- ");
        struct hash hash = hash_named((struct slice){list, name_length});
        const char *digits = list + name_length + (list[name_length] == '-');
        size_t length = strcspn(digits, "? ");
        unsigned char decoded[sizeof hash.value + 2];

        if (hash.bytes > best.bytes && length == (hash.bytes + 2) / 3 * 4 &&
            EVP_DecodeBlock(decoded, (const unsigned char *)digits, (int)length) >=
                (int)hash.bytes) {
            memcpy(hash.value, decoded, hash.bytes);
            best = hash;
        }
    }
    return best;
}
