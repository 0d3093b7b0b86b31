#include "upstream/verifier.h"

#include <inttypes.h>
#include <openssl/evp.h>
#include <string.h>

#include "base/alloc.h"

struct verifier {
    struct digest expected;
    EVP_MD_CTX *context;
    uint64_t offset;
    bool is_sound;
};

static const EVP_MD *algorithm_of(const struct digest *digest)
{
    switch (digest->length) {
    case DIGEST_MD5_BYTES:
        return EVP_md5();
    case DIGEST_SHA1_BYTES:
        return EVP_sha1();
    case DIGEST_BYTES:
        return EVP_sha256();
    default:
        return EVP_sha512();
    }
}

struct verifier *verifier_create(const struct digest *expected, uint64_t length)
{
    if (length == LENGTH_UNKNOWN && expected->stated_bytes)
        length = expected->stated_bytes;
    if (expected->is_of_git_blob && length == LENGTH_UNKNOWN)
        return NULL;

    struct verifier *verifier = xmalloc(sizeof *verifier);

    *verifier = (struct verifier){.expected = *expected, .context = EVP_MD_CTX_new()};
    verifier->is_sound =
        verifier->context && EVP_DigestInit(verifier->context, algorithm_of(expected));
    if (verifier->is_sound && expected->is_of_git_blob) {
        char *header = xasprintf("blob %" PRIu64, length);

        verifier->is_sound = EVP_DigestUpdate(verifier->context, header, strlen(header) + 1);
        free(header);
    }
    return verifier;
}

void verifier_free(struct verifier **verifier)
{
    if (*verifier)
        EVP_MD_CTX_free((*verifier)->context);
    free(*verifier);
    *verifier = NULL;
}

bool verifier_add(struct verifier *verifier, uint64_t offset, const void *data, size_t bytes)
{
    if (offset > verifier->offset)
        return false;

    size_t seen = MIN(verifier->offset - offset, bytes);

    verifier->offset += bytes - seen;
    if (verifier->is_sound)
        verifier->is_sound =
            EVP_DigestUpdate(verifier->context, (const char *)data + seen, bytes - seen);
    return true;
}

int verifier_finish(struct verifier *verifier, struct error *err)
{
    struct digest found = {0};

    if (!verifier->is_sound || !EVP_DigestFinal(verifier->context, found.bytes, &found.length))
        return error_set(err, "OpenSSL cannot compute its digest");
    return digest_compare(&found, &verifier->expected, err);
}

int verifier_check_empty(const struct digest *expected, struct error *err)
{
    struct verifier *verifier = verifier_create(expected, 0);
    int rc = verifier_finish(verifier, err);

    verifier_free(&verifier);
    return rc;
}
