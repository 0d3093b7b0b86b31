#include "http/digest.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <string.h>

#include "http/path.h"

enum { HEX_DIGITS = 2 * DIGEST_BYTES, BASE64_DIGITS = 43 /* and one of padding */ };

bool digest_from_hex(struct slice text, struct digest *digest)
{
    char digits[2 * sizeof digest->bytes + 1] = "";
    size_t bytes = text.length / 2;

    *digest = (struct digest){0};
    if (bytes != DIGEST_MD5_BYTES && bytes != DIGEST_SHA1_BYTES && bytes != DIGEST_BYTES &&
        bytes != DIGEST_SHA512_BYTES)
        return false;
    memcpy(digits, text.text, 2 * bytes);
    if (strspn(digits, "0123456789abcdefABCDEF") == text.length &&
        OPENSSL_hexstr2buf_ex(digest->bytes, sizeof digest->bytes, &bytes, digits, '\0'))
        digest->length = (unsigned)bytes;
    return digest->length;
}

int digest_compare(const struct digest *found, const struct digest *expected, struct error *err)
{
    struct buffer hex = {0};

    if (found->length == expected->length &&
        memcmp(found->bytes, expected->bytes, found->length) == 0)
        return 0;
    buffer_add_hex(&hex, found->bytes, found->length);
    buffer_add_text(&hex, ", does not match its name, ");
    buffer_add_hex(&hex, expected->bytes, expected->length);
    error_set(err, "its hash, %s", hex.data);
    buffer_free(&hex);
    return -1;
}

static bool read_hex(struct slice text, unsigned char sha256[DIGEST_BYTES])
{
    struct digest digest;

    if (!digest_from_hex(text, &digest) || digest.length != DIGEST_BYTES)
        return false;
    memcpy(sha256, digest.bytes, DIGEST_BYTES);
    return true;
}

static bool read_base64(struct slice text, unsigned char digest[DIGEST_BYTES])
{
    unsigned char padded[BASE64_DIGITS + 1], decoded[DIGEST_BYTES + 1];

    if (text.length && text.text[text.length - 1] == '=')
        text.length--;
    if (text.length != BASE64_DIGITS || memchr(text.text, '=', text.length))
        return false;
    memcpy(padded, text.text, BASE64_DIGITS);
    padded[BASE64_DIGITS] = '=';
    if (EVP_DecodeBlock(decoded, padded, sizeof padded) != sizeof decoded)
        return false;
    memcpy(digest, decoded, DIGEST_BYTES);
    return true;
}

/* A list of ALGORITHM=VALUE. The newer field puts colons round the value, and allows parameters. */
static bool read_list(const struct fields *fields, const char *name,
                      unsigned char digest[DIGEST_BYTES])
{
    static const char prefix[] = "sha-256=";
    struct elements elements = {.fields = fields, .name = name};
    struct slice element;

    while (elements_next(&elements, &element)) {
        if (element.length < sizeof prefix ||
            strncasecmp(element.text, prefix, strlen(prefix)) != 0)
            continue;
        const char *start = element.text + strlen(prefix), *end = element.text + element.length;
        start += *start == ':';
        size_t length = MIN(strcspn(start, ":;"), (size_t)(end - start));
        if (read_base64((struct slice){start, length}, digest))
            return true;
    }
    return false;
}

static struct slice value_of(const struct fields *fields, const char *name)
{
    const char *value = fields_get(fields, name);

    return slice_of(value ? value : "");
}

/* S3 also gives checksums of one part, and of the parts' checksums. */
static bool is_of_full_object(const struct response *response)
{
    struct slice type = value_of(&response->fields, "x-amz-checksum-type");

    return type.length ? slice_is(type, "FULL_OBJECT") : response->status == 200;
}

bool digest_claimed(const struct response *response, const char *target,
                    unsigned char digest[DIGEST_BYTES])
{
    const struct fields *fields = &response->fields;

    if (response->status != 200 && response->status != 206)
        return false;
    return read_list(fields, "Repr-Digest", digest) || read_list(fields, "Digest", digest) ||
           read_hex(value_of(fields, "X-Checksum-Sha256"), digest) ||
           (is_of_full_object(response) &&
            read_base64(value_of(fields, "x-amz-checksum-sha256"), digest)) ||
           read_hex(path_find_hex(path_of_target(target), HEX_DIGITS), digest);
}
