#include "base/masking.h"

#include <inttypes.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>
#include <pthread.h>
#include <stdio.h>

enum { SUBNET_BITS_V4 = 24, SUBNET_BITS_V6 = 48, HASH_BYTES = 6 };

static int parse_masking(const char *text, void *value, struct error *err)
{
    static const char *const names[] = {
        [MASKING_FULL] = "full",
        [MASKING_SUBNET] = "subnet",
        [MASKING_HASH] = "hash",
        [MASKING_OFF] = "off",
    };
    int index = option_choose(text, names, ARRAY_LENGTH(names), err);

    *(enum masking *)value = (enum masking)MAX(index, 0);
    return MIN(index, 0);
}

const struct option_type option_masking = {sizeof(enum masking), parse_masking, NULL};

/* There are so few addresses that anyone could reverse a hash without a key. The machine's identity
 * is one that lasts, and that does not travel with the logs. Without it, hashes last for a run. */
static unsigned char key[32];

static void choose_key(void)
{
    FILE *file = fopen("/etc/machine-id", "re");

    if (!file || fread(key, sizeof key, 1, file) != 1)
        RAND_bytes(key, sizeof key);
    if (file)
        fclose(file);
}

static struct address_text hash_of(const struct address *client)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    uint8_t digest[EVP_MAX_MD_SIZE] = {0};
    struct address_text result;
    size_t count;
    const uint8_t *bytes = address_bytes(client, &count);

    pthread_once(&once, choose_key);
    HMAC(EVP_sha256(), key, sizeof key, bytes, count, digest, NULL);
    for (size_t i = 0; i < HASH_BYTES; i++)
        snprintf(result.text + 2 * i, sizeof "ff", "%02" PRIx8, digest[i]);
    return result;
}

struct address_text address_mask(const struct address *client, enum masking masking)
{
    struct network subnet;

    switch (masking) {
    case MASKING_FULL:
        return address_format(client);
    case MASKING_SUBNET:
        subnet = network_around(client, SUBNET_BITS_V4, SUBNET_BITS_V6);
        return address_format_host(&subnet.base);
    case MASKING_HASH:
        return hash_of(client);
    case MASKING_OFF:
        break;
    }
    return (struct address_text){"-"};
}
