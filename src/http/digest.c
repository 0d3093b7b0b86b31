#include "http/digest.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <string.h>

#include "http/path.h"

enum { HEX_DIGITS = 2 * DIGEST_BYTES, BASE64_DIGITS = 43 /* and one of padding */ };

static bool read_hex(struct slice text, unsigned char digest[DIGEST_BYTES])
{
    char digits[HEX_DIGITS + 1] = "";
    size_t bytes = 0;

    if (text.length != HEX_DIGITS)
        return false;
    memcpy(digits, text.text, HEX_DIGITS);
    return strspn(digits, "0123456789abcdefABCDEF") == HEX_DIGITS &&
           OPENSSL_hexstr2buf_ex(digest, DIGEST_BYTES, &bytes, digits, '\0');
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
