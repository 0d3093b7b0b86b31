#include "http/digest.h"
#include "tests/unit/unit.h"

/* The SHA-256 of nothing. */
#define HEX "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
#define UNPADDED "47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU"
#define BASE64 UNPADDED "="

static const struct {
    bool is_claim;
    unsigned status;
    const char *target, *lines[2];
} cases[] = {
    {true, 200, "/", {"Repr-Digest: sha-256=:" BASE64 ":"}},
    {true, 206, "/", {"repr-digest: sha-512=:AAAA:, sha-256=:" UNPADDED ":;x=1, md5=:AA==:"}},
    {true, 200, "/", {"Digest: MD5=AAAA", "Digest: SHA-256=" BASE64 " , SHA=AAAA"}},
    {true, 200, "/", {"Repr-Digest: sha-256=:short:", "X-Checksum-Sha256: " HEX}},
    {true, 200, "/", {"x-amz-checksum-sha256: " BASE64}},
    {true, 206, "/", {"x-amz-checksum-sha256: " BASE64, "x-amz-checksum-type: FULL_OBJECT"}},
    {true, 200, "/v2/blobs/sha256:" HEX "?x=1", {NULL}},
    {false, 404, "/" HEX, {NULL}},
    {false, 200, "/0" HEX, {NULL}},
    {false, 200, "/file?sum=" HEX, {NULL}},
    {false, 206, "/", {"Content-Digest: sha-256=:" BASE64 ":"}},
    {false, 200, "/", {"Repr-Digest: id-sha-256=:" BASE64 ":, sha-256=, sha-256=:"}},
    {false, 200, "/", {"Digest: sha-256=!7DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU="}},
    {false, 200, "/", {"X-Checksum-Sha256: " HEX "0"}},
    {false, 206, "/", {"x-amz-checksum-sha256: " BASE64}},
    {false, 200, "/", {"x-amz-checksum-sha256: " BASE64 "-3"}},
    {false, 200, "/", {"x-amz-checksum-sha256: " BASE64, "x-amz-checksum-type: COMPOSITE"}},
};

TEST(each_form_of_claim_is_read_and_no_other)
{
    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct response response = {.status = cases[i].status};
        unsigned char digest[DIGEST_BYTES] = {0};
        struct buffer hex = {0};

        for (size_t j = 0; j < 2 && cases[i].lines[j]; j++)
            fields_add_line(&response.fields, slice_of(cases[i].lines[j]));
        if (digest_claimed(&response, cases[i].target, digest) != cases[i].is_claim)
            fail_msg("case %zu", i);
        buffer_add_hex(&hex, digest, sizeof digest);
        if (cases[i].is_claim)
            assert_string_equal(hex.data, HEX);
        buffer_free(&hex);
        response_free(&response);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(each_form_of_claim_is_read_and_no_other)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
