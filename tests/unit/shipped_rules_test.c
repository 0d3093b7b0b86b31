/* The URL shapes of each service in etc/shipped.rules. Nothing here touches the network. */
#include "rules/rules.h"

#include "base/alloc.h"
#include "rules/rules_private.h"
#include "rules/ruling.h"
#include "tests/unit/unit.h"

#define HEX16 "0123456789abcdef"
#define HEX32 HEX16 HEX16
#define HEX40 HEX32 "01234567"
#define HEX64 HEX32 HEX32
#define GUID "492350f6-3a01-4f97-b9c0-c7c6ddf67d60"

/* The volunteer mirrors that a site would add. */
static const char site[] = "[group fedora]\nhosts = m.example.org/fedora\n"
                           "[group epel]\nhosts = m.example.org/epel\n"
                           "[group arch]\nhosts = m.example.org/arch n.example.net/pub/arch\n"
                           "[group model-hub]\nhosts = https://models.example.org\n";

struct shape {
    const char *rule;
    const char *one, *other; /* two places of the file; `other` is NULL if they are not shared */
    const char *path;
    const char *checksum;
};

static const struct shape fixed[] = {
    {"debian", "http://a.debian.org/debian", "http://ftp.xx.debian.org/debian",
     "/pool/main/g/gcc-12/g%2b%2b-12_12.2.0-14_amd64.deb", ""},
    {"debian", "http://a.debian.org/debian-security", "http://b.debian.org/debian-security",
     "/pool/updates/main/c/curl/curl_7.88.1.orig.tar.gz", ""},
    {"debian-by-hash", "http://a.debian.org/debian", "https://b.debian.org/debian",
     "/dists/stable/main/binary-amd64/by-hash/SHA256/" HEX64, HEX64},
    {"ubuntu", "http://a.ubuntu.com/ubuntu", "http://xx.a.ubuntu.com/ubuntu",
     "/pool/main/l/linux/linux-modules_6.8.0-31.31_amd64.deb", ""},
    {"ubuntu-by-hash", "http://a.ubuntu.com/ubuntu-ports", "http://b.ubuntu.com/ubuntu-ports",
     "/dists/noble/by-hash/SHA256/" HEX64, HEX64},
    {"fedora", "https://a.fedoraproject.org/pub/fedora/linux", "http://m.example.org/fedora",
     "/updates/41/Everything/x86_64/Packages/k/kernel-6.12.4-200.fc41.x86_64.rpm", ""},
    {"fedora-repodata", "https://a.fedoraproject.org/pub/fedora/linux",
     "http://m.example.org/fedora", "/updates/41/x86_64/repodata/" HEX64 "-primary.xml.zck", HEX64},
    {"epel", "https://a.fedoraproject.org/pub/epel", "http://m.example.org/epel",
     "/9/Everything/x86_64/Packages/h/htop-3.3.0-1.el9.x86_64.rpm", ""},
    {"epel-repodata", "https://a.fedoraproject.org/pub/epel", "http://m.example.org/epel",
     "/9/Everything/x86_64/repodata/" HEX64 "-filelists.xml.gz", HEX64},
    {"arch", "http://m.example.org/arch", "http://n.example.net/pub/arch",
     "/extra/os/x86_64/mesa-1:24.3.1-3-x86_64.pkg.tar.zst", ""},
    {"alpine", "http://a.alpinelinux.org/alpine", "http://b.alpinelinux.org/alpine",
     "/v3.21/main/x86_64/gcc-14.2.0-r4.apk", ""},
    {"windows-update", "http://download.windowsupdate.com",
     "http://3.au.download.windowsupdate.com",
     "/c/msdownload/update/software/secu/2024/01/windows10.0-kb5034122-x64_" HEX40 ".cab", HEX40},
    {"delivery-optimization", "http://tlu.dl.delivery.mp.microsoft.com",
     "http://msedge.b.tlu.dl.delivery.mp.microsoft.com", "/filestreamingservice/files/" GUID, ""},
    {"office", "http://officecdn.microsoft.com", "http://f.c2r.ts.cdn.office.net",
     "/pr/" GUID "/Office/Data/16.0.17126.20132/stream.x64.x-none.dat", ""},
    {"steam", "http://cache1-ams1.steamcontent.com", "http://steampipe.akamaized.net",
     "/depot/228990/chunk/" HEX40, ""},
    {"battle-net", "http://level3.blizzard.com", "http://eu.cdn.blizzard.com",
     "/tpr/wow/data/01/23/" HEX32, ""},
    {"riot", "http://lol.dyn.riotcdn.net", "http://valorant.dyn.riotcdn.net",
     "/channels/public/bundles/0123456789ABCDEF.bundle", ""},
    {"epic", "http://download2.epicgames.com", "http://egdownload.epicgamescdn.com",
     "/Builds/Org/o-1/2/default/ChunksV4/07/" HEX16 "_" HEX32 ".chunk", ""},
    {"xbox", "http://assets1.xboxlive.com", "http://xvcf2.xboxlive.com",
     "/5/" GUID "/1.0.0.1/Game_1.0.0.1_x64", ""},
    {"playstation", "http://gst.prod.dl.playstation.net", "http://gs2.ww.prod.dl.playstation.net",
     "/gst/prod/00/PPSA00001_00/app/pkg/1/f_" HEX64 "/game_0.pkg", ""},
    {"delivery-optimization", "http://dl.delivery.mp.microsoft.com",
     "http://2.tlu.dl.delivery.mp.microsoft.com", "/filestreamingservice/files/" GUID "/a.msix",
     ""},
    {"battle-net", "http://cdn.blizzard.com", "http://blzddist2-a.akamaihd.net",
     "/tpr/wow/patch/01/23/" HEX32 ".index", ""},
    {"epic", "http://epicgames-download1.akamaized.net", "http://egdownload.fastly-edge.com",
     "/Builds/Org/o-1/2/default/ChunksV5/plain/07/aB-_0123456_" HEX16 "-_wxyz.chunk", ""},
    {"epic", "http://fastly-download.epicgames.com", "http://download.epicgames.com",
     "/Builds/a/ChunksV5/" HEX16 "-_wxyz/07/aB-_0123456_" HEX16 "-_wxyz.chunk", ""},
    {"xbox", "http://d1.xboxlive.com", "http://assets2.xboxlive.com",
     "/5/" GUID "/" GUID "/1.0.0.1." GUID "/Game_1.0.0.1_x64", ""},
    {"steam", "http://a.steamcontent.com", "http://b.steamcontent.com",
     "/depot/228990/manifest/1829726630299308803/5/123", ""},
    {"steam-partners", "http://steam.cdn.example.net", NULL, "/depot/228990/chunk/" HEX40, ""},
    {"ppa", "https://ppa.launchpadcontent.net", "http://ppa.launchpad.net",
     "/owner/name/ubuntu/pool/main/g/git/git_2.47.1-0ppa1_amd64.deb", ""},
    {"raspberry-pi", "http://archive.raspberrypi.com/debian",
     "http://archive.raspberrypi.org/debian", "/pool/main/r/rpi-eeprom/rpi-eeprom_26.5-1_all.deb",
     ""},
    {"raspbian", "http://raspbian.raspberrypi.com/raspbian",
     "http://raspbian.raspberrypi.org/raspbian", "/pool/main/b/bash/bash_5.2.15-2_armhf.deb", ""},
    {"proxmox", "http://download.proxmox.com/debian", "https://download.proxmox.com/debian",
     "/pve/dists/bookworm/pve-no-subscription/binary-amd64/pve-manager_8.3.2_all.deb", ""},
    {"rocky", "http://dl.rockylinux.org/pub/rocky", "https://download.rockylinux.org/pub/rocky",
     "/9/BaseOS/x86_64/os/Packages/b/bash-5.1.8-9.el9.x86_64.rpm", ""},
    {"alma", "http://repo.almalinux.org/almalinux", "https://repo.almalinux.org/almalinux",
     "/9/BaseOS/x86_64/os/Packages/bash-5.1.8-9.el9.x86_64.rpm", ""},
    {"opensuse", "http://download.opensuse.org", "https://download.opensuse.org",
     "/update/leap/15.6/oss/x86_64/vim-9.1-lp156.2.3.1.x86_64.rpm", ""},
    {"any-hashed-index", "http://v.example.org", NULL, "/d/dists/a/by-hash/SHA256/" HEX64, HEX64},
    {"any-hashed-index", "http://v.example.org:81", NULL, "/r/repodata/" HEX64 "-other.xml.gz",
     HEX64},
    {"oci", "https://a.docker.io", NULL, "/v2/library/debian/blobs/sha256:" HEX64, HEX64},
    {"conda", "https://a.anaconda.org", NULL, "/conda-forge/linux-64/zlib-1.3.1-h4ab18f5_1.conda",
     ""},
    {"pypi", "https://a.pythonhosted.org", "https://b.pythonhosted.org",
     "/packages/01/23/" HEX40 HEX16 "0123/numpy-2.2.0-cp312-cp312-linux_x86_64.whl", ""},
    {"cran", "https://a.r-project.org", NULL, "/src/contrib/Matrix_1.7-1.tar.gz", ""},
    {"model-hub", "https://models.example.org", NULL, "/o/m/resolve/" HEX40 "/model.gguf", ""},
};

static const char *const indexes[][2] = {
    {"apt-indexes", "http://a.debian.org/debian/dists/stable/InRelease"},
    {"apt-indexes", "http://a.ubuntu.com/ubuntu/dists/noble/main/binary-amd64/Packages.xz"},
    {"rpm-indexes", "http://m.example.org/fedora/updates/41/x86_64/repodata/repomd.xml"},
    {"rpm-indexes", "http://m.example.org/epel/9/x86_64/repodata/repomd.xml"},
    {"arch-indexes", "http://m.example.org/arch/core/os/x86_64/core.db"},
    {"arch-indexes", "http://m.example.org/arch/core/os/x86_64/core.db.sig"},
    {"arch-indexes", "http://m.example.org/arch/core/os/x86_64/core.files"},
    {"alpine-indexes", "http://a.alpinelinux.org/alpine/v3.21/main/x86_64/APKINDEX.tar.gz"},
    {"any-apt-index", "http://v.example.org/debian/dists/stable/InRelease"},
    {"any-apt-index", "http://v.example.org/debian/dists/stable/main/binary-all/Packages.gz"},
    {"any-apt-index", "http://v.example.org/debian/dists/stable/main/Contents-amd64.gz"},
    {"any-apt-index", "http://v.example.org/debian/dists/stable/main/i18n/Translation-en.xz"},
    {"any-apt-index", "http://v.example.org/debian/dists/sid/main/source/Sources.diff/Index"},
    {"any-apt-index", "http://v.example.org/flat/Packages.xz"},
    {"any-apt-index", "http://download.proxmox.com/debian/pve/dists/bookworm/Release.gpg"},
    {"any-distribution-index", "http://dl.rockylinux.org/pub/rocky/9/os/repodata/repomd.xml"},
    {"any-distribution-index", "http://v.example.org/el9/repodata/primary.xml.gz"},
    {"any-distribution-index", "http://v.example.org/archlinux/extra/os/x86_64/extra.db"},
    {"any-distribution-index", "http://v.example.org/aarch64/core/core.db.sig"},
    {"any-distribution-index", "http://v.example.org/alpine/edge/main/x86/APKINDEX.tar.gz"},
};

/* Kept under their own URL at any size, but never fixed. */
static const char *const changing[][2] = {
    {"alpine-rolling", "http://a.alpinelinux.org/alpine/edge/main/x86_64/gcc-14.2.0-r4.apk"},
    {"alpine-rolling", "http://a.alpinelinux.org/alpine/latest-stable/main/x86_64/a-1-r0.apk"},
    {"fedora-development",
     "http://m.example.org/fedora/development/rawhide/Packages/a-1-1.noarch.rpm"},
    {"conda-channels", "https://a.anaconda.org/someone/linux-64/zlib-1.3.1-0.conda"},
    {"r-forge", "https://r-forge.r-project.org/src/contrib/Matrix_1.7-1.tar.gz"},
    {"any-package", "http://download.opensuse.org/tumbleweed/repo/oss/noarch/a-1-1.1.noarch.rpm"},
    {"any-package", "http://a.debian.org/someone/debian/pool/main/a.deb"},
    {"any-package", "http://third-party.example.org/debian/pool/main/a.deb"},
    {"any-package", "http://v.example.org/debian/pool/main/c/curl/curl_7.88.1.orig.tar.gz"},
    {"any-package", "http://v.example.org/flat/a_1_all.deb"},
    {"any-package", "http://v.example.org/archlinux/core/os/x86_64/a-1-1-any.pkg.tar.zst"},
    {"any-package", "http://v.example.org/alpine/v3.21/main/x86_64/gcc-14.2.0-r4.apk"},
    {"any-other-index", "https://a.anaconda.org/channel/linux-64/repodata.json"},
    {"any-other-index", "https://a.r-project.org/src/contrib/PACKAGES.gz"},
    {"any-torrent", "http://v.example.org/images/a.iso.torrent"},
    {"any-other-index", "http://v.example.org/simple/numpy/"},
};

/* Files that change, and hosts that are not the vendor's. */
static const char *const unruled[] = {
    "http://a.debian.org/debian/pool/main/",
    ("http://ctldl.windowsupdate.com/c/msdownload/update/v3/static/trustedr/en/a_" HEX40 ".cab"),
    "http://download.windowsupdate.com/msdownload/update/v3/static/trustedr/en/authrootstl.cab",
    ("http://officecdn.microsoft.com/pr/" GUID "/Office/Data/v64.cab"),
    "http://cache1-ams1.steamcontent.com/server-status",
    "http://level3.blizzard.com/tpr/wow/versions",
    ("http://www.epicgames.com/Builds/a/ChunksV4/07/" HEX16 "_" HEX32 ".chunk"),
    "http://a.debian.org/debian/pool/main/index.html",
    "http://assets1.xboxlive.com/public/titles.json",
    "http://gs2.ww.prod.dl.playstation.net/gs2/networktest/get_192m",
    "http://v.example.org/app-latest.apk",
    "http://v.example.org/data/users.db",
    "http://v.example.org/dists/app.js",
    "http://login.xboxlive.com/5/file",
    "https://a.docker.io/v2/library/debian/manifests/latest",
    "https://a.r-project.org/bin/windows/contrib/4.4/Matrix_1.7-1.zip",
    "https://models.example.org/o/m/resolve/main/model.gguf",
};

struct verdict {
    const struct rule *rule;
    struct url url;
    char *key;
};

static struct verdict judge(const struct rules *rules, const char *base, const char *path,
                            const char *query)
{
    char *text = xasprintf("%s%s%s", base, path, query);
    struct verdict verdict;

    assert_int_equal(url_parse(text, &verdict.url, &(struct error){0}), 0);
    verdict.rule = rules_match(rules, &verdict.url, &verdict.key);
    free(text);
    return verdict;
}

static void expect_rule(const struct verdict *verdict, const char *name, enum rule_content content)
{
    if (!verdict->rule || strcmp(verdict->rule->name, name) != 0 ||
        verdict->rule->content != content)
        fail_msg("%s is not treated as %s should", verdict->url.text, name);
}

static void forget(struct verdict *verdict)
{
    url_free(&verdict->url);
    free(verdict->key);
}

static void fixed_files_have_one_key_wherever_they_are(void **state)
{
    for (const struct shape *shape = fixed; shape < fixed + ARRAY_LENGTH(fixed); shape++) {
        struct verdict one = judge(*state, shape->one, shape->path, "");
        struct verdict other = judge(*state, shape->other ?: shape->one, shape->path, "");

        expect_rule(&one, shape->rule, CONTENT_FIXED);
        assert_string_equal(one.key, other.key);
        assert_int_equal(one.rule->shares, shape->other != NULL);
        assert_true(one.rule->ignores_etag);
        assert_int_equal(ruled_min_file_bytes(one.rule, MiB(1)), 1);
        assert_true(slice_is(rule_checksum_in(one.rule, &one.url), shape->checksum));
        forget(&one);
        forget(&other);
    }
}

static void lancaches_services_have_its_labels_and_no_query_in_their_keys(void **state)
{
    for (const struct shape *shape = fixed; shape < fixed + ARRAY_LENGTH(fixed); shape++) {
        struct verdict verdict = judge(*state, shape->one, shape->path, "?P1=17&P4=a%2b");
        bool is_signed =
            strstr("wsus steam blizzard riot epicgames xboxlive sony", verdict.rule->label);

        expect_rule(&verdict, shape->rule, CONTENT_FIXED);
        assert_int_equal(!strchr(verdict.key, '?'), is_signed);
        forget(&verdict);
    }
}

static void indexes_are_checked_with_their_own_mirror(void **state)
{
    for (size_t i = 0; i < ARRAY_LENGTH(indexes); i++) {
        struct verdict verdict = judge(*state, indexes[i][1], "", "");

        expect_rule(&verdict, indexes[i][0], CONTENT_REVALIDATE);
        assert_string_equal(verdict.key, indexes[i][1]);
        assert_true(rule_is_index(verdict.rule));
        assert_int_equal(ruled_min_file_bytes(verdict.rule, MiB(1)), 0);
        forget(&verdict);
    }
}

static void everything_else_is_left_to_http(void **state)
{
    for (size_t i = 0; i < ARRAY_LENGTH(unruled); i++) {
        struct verdict verdict = judge(*state, unruled[i], "", "");

        if (verdict.rule)
            fail_msg("%s is under %s", unruled[i], verdict.rule->name);
        forget(&verdict);
    }
}

static void what_may_change_gets_no_guessed_lifetime(void **state)
{
    struct response old = {.status = 200, .requested_at = 2e9, .received_at = 2e9};

    fields_add(&old.fields, "Last-Modified", "Sat, 01 Jan 2000 00:00:00 GMT");
    assert_true(ruled_freshness(NULL, &old, 2e9).lifetime > 0);
    for (size_t i = 0; i < ARRAY_LENGTH(changing); i++) {
        struct verdict verdict = judge(*state, changing[i][1], "", "");

        assert_string_equal(verdict.rule ? verdict.rule->name : changing[i][1], changing[i][0]);
        assert_string_equal(verdict.key, changing[i][1]);
        assert_true(ruled_freshness(verdict.rule, &old, 2e9).lifetime <= 0);
        assert_int_equal(ruled_min_file_bytes(verdict.rule, MiB(1)), 0);
        forget(&verdict);
    }
    response_free(&old);
}

static void every_rule_has_a_shape_here(void **state)
{
    const struct rules *rules = *state;

    list_for_each(section, &rules->rules.in_order, struct section, in_order) {
        bool is_tested = false;

        for (size_t i = 0; i < ARRAY_LENGTH(fixed); i++)
            is_tested |= strcmp(fixed[i].rule, section->rule.name) == 0;
        for (size_t i = 0; i < ARRAY_LENGTH(indexes); i++)
            is_tested |= strcmp(indexes[i][0], section->rule.name) == 0;
        for (size_t i = 0; i < ARRAY_LENGTH(changing); i++)
            is_tested |= strcmp(changing[i][0], section->rule.name) == 0;
        if (!is_tested)
            fail_msg("rule %s has no test", section->rule.name);
    }
}

static int load(void **state)
{
    *state = rules_load_text("site.rules", site, &(struct error){0});
    return *state ? 0 : -1;
}

static int unload(void **state)
{
    rules_free(*state);
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(fixed_files_have_one_key_wherever_they_are),
        cmocka_unit_test(lancaches_services_have_its_labels_and_no_query_in_their_keys),
        cmocka_unit_test(indexes_are_checked_with_their_own_mirror),
        cmocka_unit_test(everything_else_is_left_to_http),
        cmocka_unit_test(what_may_change_gets_no_guessed_lifetime),
        cmocka_unit_test(every_rule_has_a_shape_here),
    };

    return cmocka_run_group_tests(tests, load, unload);
}
