#include "base/alloc.h"
#include "modules/registry/challenge.h"
#include "modules/registry/index/listing.h"
#include "modules/registry/kind.h"
#include "unit.h"

#define SHA1 "da39a3ee5e6b4b0d3255bfef95601890afd80709"
#define SHA256 "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
#define INTEGRITY "sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU="
#define NIX_SHA256 "0mdqa9w1p6cmli6976v4wi0sw9r4p5prkj7lzfd1877wk11c9c73"
#define ROOT "http://cache/r"

static struct resource read_target(const struct kind *kind, const char *target)
{
    struct resource resource;
    struct error err;

    if (resource_read(&resource, kind, target, &(struct fields){0}, &err))
        fail_msg("%s: %s", target, err.text);
    return resource;
}

TEST(each_path_has_a_type_and_one_spelling)
{
    static const struct {
        const struct kind *kind;
        const char *target;
        enum resource_type type;
        const char *path; /* if it is not the target */
    } cases[] = {
        {&oci_kind, "a/blobs/manifests/v1", RESOURCE_CHANGING, NULL},
        {&oci_kind, "a/b/blobs/sha256%3A" SHA256, RESOURCE_FIXED, "a/b/blobs/sha256:" SHA256},
        {&oci_kind, "a/manifests/sha256:" SHA256, RESOURCE_FIXED, NULL},
        {&oci_kind, "a/referrers/sha256:" SHA256, RESOURCE_CHANGING, NULL},
        {&pypi_kind, "simple/My_._Tool", RESOURCE_CHANGING, "simple/my-tool/"},
        {&pypi_kind, "files/t/-/t-1+cpu.whl", RESOURCE_FIXED, "files/t/-/t-1%2Bcpu.whl"},
        {&npm_kind, "%40lab%2fdemo", RESOURCE_CHANGING, "@lab/demo"},
        {&npm_kind, "@lab%2Fdemo/-/demo-1.tgz", RESOURCE_FIXED, "@lab/demo/-/demo-1.tgz"},
        {&npm_kind, "-/whoami", RESOURCE_RELAYED, NULL},
        {&conda_kind, "c/noarch/a-1-0.conda", RESOURCE_FIXED, NULL},
        {&conda_kind, "c/noarch/" SHA256 ".msgpack.zst", RESOURCE_FIXED, NULL},
        {&conda_kind, "c/noarch/repodata_shards.msgpack.zst", RESOURCE_CHANGING, NULL},
        {&conda_kind, "c/noarch/repodata.jlap", RESOURCE_RELAYED, NULL},
        {&huggingface_kind, "datasets/a/b/resolve/" SHA1 "/c/d", RESOURCE_FIXED, NULL},
        {&huggingface_kind, "gpt2/resolve/" SHA1 "/c", RESOURCE_FIXED, NULL},
        {&huggingface_kind, "a/b/resolve/main/resolve/" SHA1 "/c", RESOURCE_CHANGING, NULL},
        {&huggingface_kind, "api/models/a/b/revision/refs%2Fpr%2F1", RESOURCE_CHANGING, NULL},
        {&huggingface_kind, "api/models/a/b/xet-write-token/main", RESOURCE_RELAYED, NULL},
        {&huggingface_kind, "api/whoami-v2", RESOURCE_RELAYED, NULL},
        {&go_kind, "x.org/%21a/@v/v1.2.3.info", RESOURCE_FIXED, "x.org/!a/@v/v1.2.3.info"},
        {&go_kind, "x.org/a/@v/v1.2.info", RESOURCE_CHANGING, NULL},
        {&go_kind, "x.org/a/@latest", RESOURCE_CHANGING, NULL},
        {&cargo_kind, "se/rd/serde", RESOURCE_CHANGING, NULL},
        {&cargo_kind, "crates/a/1.0.0+b/download", RESOURCE_FIXED, "crates/a/1.0.0%2Bb/download"},
        {&maven_kind, "g/a/1-SNAPSHOT/a-1-20260101.120000-1.jar", RESOURCE_FIXED, NULL},
        {&maven_kind, "g/a/1-SNAPSHOT/a-1-SNAPSHOT.jar", RESOURCE_CHANGING, NULL},
        {&maven_kind, "org/g/a/maven-metadata.xml.sha1", RESOURCE_CHANGING, NULL},
        {&cran_kind, "src/contrib/a_1.tar.gz", RESOURCE_CHANGING, NULL},
        {&nix_kind, "nar/" NIX_SHA256 ".nar.xz", RESOURCE_FIXED, NULL},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct resource resource = read_target(cases[i].kind, cases[i].target);

        assert_string_equal(resource.path, cases[i].path ? cases[i].path : cases[i].target);
        if (resource.type != cases[i].type)
            fail_msg("%s has the type %d", cases[i].target, resource.type);
        resource_free(&resource);
    }
}

TEST(a_digest_is_read_in_each_notation)
{
    struct digest expected = digest_of_hex(slice_of(SHA256));
    struct resource nar = read_target(&nix_kind, "nar/" NIX_SHA256 ".nar.xz");
    const struct digest same[] = {
        nar.digest, digest_of_labelled(slice_of("sha256=" SHA256)),
        digest_of_integrity("sha1-2jmj7l5rSw0yVb/vlWAYkK/YBwk= " INTEGRITY)};

    assert_int_equal(expected.bytes[0], 0xe3);
    for (size_t i = 0; i < ARRAY_LENGTH(same); i++) {
        assert_int_equal(same[i].length, DIGEST_BYTES);
        assert_memory_equal(same[i].bytes, expected.bytes, DIGEST_BYTES);
    }
    assert_false(digest_of_labelled(slice_of("sha256:" SHA1)).length);
    assert_false(digest_of_labelled(slice_of("crc:")).length);
    assert_false(digest_of_integrity("sha512-AAAA sha256").length);
    resource_free(&nar);
}

struct job {
    const struct kind *kind;
    const char *target;
    bool is_json, lists;
    enum coding from, to;
};

/* The output, or the error. */
static struct buffer run_in_pieces(struct job job, struct slice input, size_t piece_bytes)
{
    struct resource index = read_target(job.kind, job.target);
    struct buffer out = {0};
    struct error err;
    struct url source;
    int rc = url_parse("https://example.org/a/b/", &source, &err);
    struct rewriter *rewriter = rewriter_create(
        &(struct rewrite_plan){job.is_json ? index.json_format : index.format, index.path, &source,
                               job.lists ? NULL : ROOT, .from = job.from, .to = job.to});

    for (size_t at = 0; at < input.length && rc == 0; at += piece_bytes)
        for (struct slice piece = {input.text + at, MIN(piece_bytes, input.length - at)};
             piece.length && rc == 0;)
            rc = rewriter_step(rewriter, &piece, &out, &err);
    if (rc < 0 || rewriter_finish(rewriter, &out, &err) < 0) {
        buffer_truncate(&out, 0);
        buffer_add_text(&out, err.text);
    }
    rewriter_free(rewriter);
    url_free(&source);
    resource_free(&index);
    return out;
}

static void expect_bytes(struct job job, struct slice input, struct slice expected)
{
    for (size_t piece_bytes = 1; piece_bytes <= 3 * input.length + 1; piece_bytes *= 3) {
        struct buffer out = run_in_pieces(job, input, piece_bytes);

        assert_string_equal(buffer_text(&out), expected.text);
        assert_int_equal(out.length, expected.length);
        assert_memory_equal(buffer_text(&out), expected.text, expected.length);
        buffer_free(&out);
    }
}

static void expect(struct job job, const char *input, const char *output, const char *listing)
{
    expect_bytes(job, slice_of(input), slice_of(output));
    job.lists = true;
    expect_bytes(job, slice_of(input), slice_of(listing));
}

TEST(a_simple_page_in_html)
{
    expect((struct job){&pypi_kind, .target = "simple/t/"},
           "1 < 2 <<A data-requires-python='>=3' data-core-metadata=true\n"
           "HREF = \"../t-1+cpu.whl?a&amp;b#sha256=" SHA256 "\">t</a><abbr href=x>"
           "<base href=//files.example.org/p/><a href=t&#x2d;2.zip><a name=top><a href=../>",
           "1 < 2 <<A data-requires-python='>=3' data-core-metadata=true\n"
           "HREF = \"" ROOT "/files/t/" SHA256 "/t-1%2Bcpu.whl#sha256=" SHA256
           "\">t</a><abbr href=x>"
           "<base href=\".\"><a href=\"" ROOT "/files/t/-/t-2.zip\"><a name=top><a href=../>",
           "files/t/" SHA256 "/t-1%2Bcpu.whl\t" SHA256 "\thttps://example.org/a/t-1+cpu.whl?a&b\n"
           "files/t/" SHA256
           "/t-1%2Bcpu.whl.metadata\t\thttps://example.org/a/t-1+cpu.whl.metadata?a&b\n"
           "files/t/-/t-2.zip\t\thttps://files.example.org/p/t-2.zip\n");
    expect((struct job){&pypi_kind, .target = "simple/"}, "<a href='/simple/t/'><a href=u/>",
           "<a href=\"./t/\"><a href=u/>", "");
}

TEST(a_simple_page_in_json)
{
    expect(
        (struct job){&pypi_kind, "simple/t/", .is_json = true},
        "\xef\xbb\xbf{\"url\": \"\\\"\\\\\", \"f\\u0069les\": [{\"url\": \"\\/t.whl\", \"hashes\": "
        "{\"sha256\": \"" SHA256 "\"}, \"yanked\": false}, 7], \"n\": -1.5e3}\n",
        "\xef\xbb\xbf{\"url\": \"\\\"\\\\\", \"f\\u0069les\": [{\"url\":\"" ROOT "/files/t/" SHA256
        "/t.whl\",\"hashes\":{\"sha256\":\"" SHA256 "\"},\"yanked\":false}, 7], \"n\": -1.5e3}\n",
        "files/t/" SHA256 "/t.whl\t" SHA256 "\thttps://example.org/t.whl\n");
}

TEST(a_packument)
{
    expect((struct job){&npm_kind, .target = "@s%2fp"},
           "{\"readme\":{\"dist\":{\"tarball\":\"x\"}},\"versions\":{"
           "\"1\":{\"dist\":{\"tarball\":\"http://h/r/@s/p/-/@s/p-1.tgz\",\"shasum\":\"" SHA1
           "\"}},"
           "\"2+b\":{\"dist\":{\"integrity\":\"" INTEGRITY "\",\"tarball\":\"http://h/9?s\"}}}}",
           "{\"readme\":{\"dist\":{\"tarball\":\"x\"}},\"versions\":{"
           "\"1\":{\"dist\":{\"tarball\":\"" ROOT "/@s/p/-/@s/p-1.tgz\",\"shasum\":\"" SHA1 "\"}},"
           "\"2+b\":{\"dist\":{\"integrity\":\"" INTEGRITY "\",\"tarball\":\"" ROOT
           "/@s/p/-/p-2%2Bb.tgz\"}}}}",
           "@s/p/-/@s/p-1.tgz\t" SHA1 "\thttp://h/r/@s/p/-/@s/p-1.tgz\n"
           "@s/p/-/p-2%2Bb.tgz\t" SHA256 "\thttp://h/9?s\n");
}

TEST(conda_indexes)
{
    static const char shards[] =
        "\x82\xa4info\x82\xa8"
        "base_url\xa0\xafshards_base_url\xa3/s/\xa1n\x92\xc4\x01\xa8\xcd\0\1";
    static const char moved[] =
        "\x82\xa4info\x82\xa8"
        "base_url\xa0\xafshards_base_url\xda\0\x19" ROOT "/c/-shards/\xa1n\x92\xc4\x01\xa8\xcd\0\1";
    struct job shard_index = {&conda_kind, .target = "c/repodata_shards.msgpack.zst"};

    expect((struct job){&conda_kind, .target = "c/repodata.json"},
           "{\"info\":{\"base_url\":\"http://h/\"},\"packages.conda\":{\"a.conda\":{\"sha256\":"
           "\"" SHA256 "\"}}}",
           "{\"info\":{\"base_url\":\"" ROOT "/c/\"},\"packages.conda\":{\"a.conda\":{\"sha256\":"
           "\"" SHA256 "\"}}}",
           "*\t\thttp://h/\nc/a.conda\t" SHA256 "\t\n");
    expect_bytes(shard_index, (struct slice){shards, sizeof shards - 1},
                 (struct slice){moved, sizeof moved - 1});
    expect_bytes(shard_index, (struct slice){shards, sizeof shards - 2},
                 slice_of("malformed MessagePack: it is cut short"));
}

TEST(the_smaller_kinds_indexes)
{
    expect((struct job){&cargo_kind, .target = "config.json"}, "{\"dl\": \"http://h/{crate}\"}",
           "{\"dl\":\"" ROOT "/crates\"}", "*\t\thttp://h/{crate}\n");
    expect((struct job){&nix_kind, .target = "h.narinfo"}, "URL: http://h/n.nar?s\nSig: s",
           "URL: nar/h.narinfo/n.nar\nSig: s", "nar/h.narinfo/n.nar\t\thttp://h/n.nar?s\n");
}

TEST(a_crate_lies_where_the_pattern_says)
{
    static const char *const cases[][3] = {
        {"crates/a/1/download", "http://h/c", "http://h/c/a/1/download"},
        {"crates/Abc/1/download", "{prefix} {lowerprefix} {crate}", "3/A 3/a Abc"},
        {"crates/serde/1+b/download", "{prefix}/{version}", "se/rd/1%2Bb"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct resource crate = read_target(&cargo_kind, cases[i][0]);
        char *url = cargo_kind.expand(cases[i][1], &crate);

        assert_string_equal(url, cases[i][2]);
        free(url);
        resource_free(&crate);
    }
}

TEST(only_the_public_go_proxy_has_its_database_elsewhere)
{
    struct resource supported = read_target(&go_kind, "sumdb/sum.golang.org/supported");
    struct resource other = read_target(&go_kind, "sumdb/example.org/supported");
    struct url public = {.host = "proxy.golang.org"}, private = {.host = "example.org"};
    char *url = go_kind.place(&public, &supported);

    assert_string_equal(url, "https://sum.golang.org/latest");
    assert_null(go_kind.place(&private, &supported));
    assert_null(go_kind.place(&public, &other));
    free(url);
    resource_free(&other);
    resource_free(&supported);
}

TEST(a_malformed_index_is_refused_with_the_cause)
{
    static const char *const cases[][2] = {
        {"", "malformed JSON: it is cut short"},
        {"{\"a\":[1,2]", "malformed JSON: it is cut short"},
        {"<html>", "it is not a JSON object or array"},
        {"{\"a\":1,}", "malformed JSON at byte 7"},
        {"{\"a\":[}", "malformed JSON at byte 6"},
        {"{\"a\":nul}", "malformed JSON at byte 8"},
        {"{\"a\n\":1}", "malformed JSON at byte 3"},
        {"{}{}", "malformed JSON at byte 2"},
    };
    struct job packument = {&npm_kind, .target = "p"};
    struct buffer text = {0};

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++)
        expect(packument, cases[i][0], cases[i][1], cases[i][1]);
    expect_bytes((struct job){&pypi_kind, .target = "simple/t/"}, slice_of("<a href=\"x>"),
                 slice_of("malformed HTML: it ends inside a tag"));
    for (size_t i = 0; i <= MAX_JSON_DEPTH; i++)
        buffer_add_char(&text, '[');
    expect_bytes(packument, slice_of(text.data), slice_of("JSON is nested more than 256 deep"));
    buffer_truncate(&text, 0);
    buffer_printf(&text, "{\"dist\":[%*s", MAX_RECORD_BYTES, "");
    struct buffer out = run_in_pieces(packument, slice_of(text.data), 4096);
    assert_string_equal(out.data, "an entry is larger than 1024 KiB");
    buffer_free(&out);
    buffer_free(&text);
}

static struct slice contents(const struct buffer *buffer)
{
    return (struct slice){buffer->data, buffer->length};
}

TEST(a_compressed_index_gives_the_same_and_is_copied_if_nothing_changes)
{
    for (enum coding coding = CODING_GZIP; coding <= CODING_ZSTD; coding++) {
        struct job pack = {&conda_kind, "c/repodata.json", .to = coding};
        struct job unpack = {&conda_kind, "c/repodata.json", .from = coding};
        struct job repack = {&conda_kind, "c/repodata.json", .from = coding, .to = coding};
        char *plain = xasprintf("{\"info\": {%*s}}", 300000, "");
        struct buffer packed = run_in_pieces(pack, slice_of(plain), 1000);
        struct buffer repacked = run_in_pieces(repack, contents(&packed), 7);

        expect_bytes(unpack, contents(&repacked), slice_of(plain));
        if (coding == CODING_ZSTD)
            expect_bytes(repack, contents(&packed), contents(&packed));
        expect_bytes(unpack, (struct slice){packed.data, packed.length - 1},
                     slice_of("it cannot be decompressed: it is cut short"));
        buffer_free(&repacked);
        buffer_free(&packed);
        free(plain);
    }
}

TEST(a_listing_is_searched_for_one_file)
{
    static const char listing[] = "ab\t\thttp://h/1\n*\t\thttp://h/\na\t" SHA1 "\t\n";
    struct listing_search search;
    struct error err;

    listing_search_init(&search, "a");
    assert_int_equal(splitter_feed(&search.splitter, listing, strlen(listing), &err), 0);
    assert_true(search.is_listed);
    assert_null(search.url);
    assert_int_equal(search.digest.length, DIGEST_SHA1_BYTES);
    assert_string_equal(search.pattern, "http://h/");
    listing_search_free(&search);
}

TEST(a_challenge_is_found_among_others)
{
    struct fields response = {0}, parameters = {0};

    fields_add(&response, "WWW-Authenticate", "Negotiate abc==");
    fields_add(&response, "www-authenticate",
               "Basic realm=\"x, Bearer\", bearer realm = \"http://h/\\\"t\",service=s,"
               "scope=\"repository:a:pull,push\", Digest nonce=n");
    assert_false(challenge_find(&response, "NTLM", &parameters));
    assert_true(challenge_find(&response, "Bearer", &parameters));
    assert_string_equal(fields_get(&parameters, "realm"), "http://h/\"t");
    assert_string_equal(fields_get(&parameters, "service"), "s");
    assert_string_equal(fields_get(&parameters, "scope"), "repository:a:pull,push");
    assert_null(fields_get(&parameters, "nonce"));
    fields_free(&parameters);
    fields_free(&response);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_path_has_a_type_and_one_spelling),
        cmocka_unit_test(a_digest_is_read_in_each_notation),
        cmocka_unit_test(a_simple_page_in_html),
        cmocka_unit_test(a_simple_page_in_json),
        cmocka_unit_test(a_packument),
        cmocka_unit_test(conda_indexes),
        cmocka_unit_test(the_smaller_kinds_indexes),
        cmocka_unit_test(a_crate_lies_where_the_pattern_says),
        cmocka_unit_test(only_the_public_go_proxy_has_its_database_elsewhere),
        cmocka_unit_test(a_malformed_index_is_refused_with_the_cause),
        cmocka_unit_test(a_compressed_index_gives_the_same_and_is_copied_if_nothing_changes),
        cmocka_unit_test(a_listing_is_searched_for_one_file),
        cmocka_unit_test(a_challenge_is_found_among_others),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
