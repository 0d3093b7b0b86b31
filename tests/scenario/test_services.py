"""The shipped rules, on their services' URLs."""

import twists
from content import Content, KiB, MiB
from service_scene import GUID, HEX32, HEX40, UNCACHEABLE, ServiceScene

STEAM = "cache1.steamcontent.com"
CHUNK = f"/depot/7/chunk/{HEX40}"
UNDATED = {"Cache-Control": None}


class Games(ServiceScene):
    def test_second_download_is_a_hit_on_another_host_with_another_token(self):
        for first, second, path in [
                ("epicgames-download1.akamaized.net", "egdownload.fastly-edge.com",
                 f"/Builds/a/ChunksV5/plain/07/{HEX32[:11]}_{HEX32[:22]}.chunk"),
                ("blzddist1-a.akamaihd.net", "level3.blizzard.com", f"/tpr/w/data/01/23/{HEX32}"),
                ("tlu.dl.delivery.mp.microsoft.com", "2.dl.delivery.mp.microsoft.com",
                 f"/filestreamingservice/files/{GUID}/app.msix")]:
            file = self.origin.offer(path, KiB, UNCACHEABLE)
            self.fetch(first, file, "?token=1")
            self.fetch(second, file, "?token=2")
            self.assertEqual(len(file.requests), 1, path)

    def test_partners_chunk_is_stored_apart_from_steams(self):
        chunk = self.origin.offer(CHUNK, KiB, UNCACHEABLE)
        for token in "?1", "?2":
            self.fetch("partner.example.net", chunk, token)
        self.assertEqual(len(chunk.requests), 1)
        chunk.replace()
        self.fetch(STEAM, chunk)
        self.fetch("stranger.example.net", chunk)
        self.assertEqual(len(chunk.requests), 3)

    def test_what_is_plainly_not_the_chunk_is_not_kept(self):
        chunk = self.origin.offer(CHUNK, KiB)
        for headers, body in ({}, b""), ({"Content-Type": "text/HTML; charset=utf-8"}, b"<p>Hi"):
            chunk.twist(twists.answer(200, headers, body))
            self.assertEqual(self.get(f"http://{STEAM}{CHUNK}").body, body)
        for _ in range(2):
            self.fetch(STEAM, chunk)
        self.assertEqual(len(chunk.requests), 3)


class Repositories(ServiceScene):
    def test_small_package_is_one_download_however_it_is_spelt(self):
        content = Content(KiB)
        for plus in "%2B", "%2b", "+":
            file = self.origin.offer(f"/debian/pool/main/g/g{plus}{plus}_1_all.deb", content)
            self.fetch("a.debian.org", file)
        self.assertEqual(len(self.origin.requests), 1)
        self.assertIn("g%2B%2B_1", self.origin.requests[0].target)

    def test_spellings_stay_apart_elsewhere(self):
        for plus in "%2b", "+":
            self.fetch("bucket.example.org", self.origin.offer(f"/a{plus}b.iso", 2 * MiB))

    def test_rebuilt_rolling_package_is_fetched_anew(self):
        for branch in "edge", "latest-stable":
            file = self.origin.offer(f"/alpine/{branch}/main/x86_64/a-1-r0.apk", KiB)
            for _ in range(2):
                file.replace()
                self.fetch("dl-cdn.alpinelinux.org", file)
                self.fetch("dl-cdn.alpinelinux.org", file)
            self.assertEqual([request.status for request in file.requests], [200, 304, 200, 304])

    def test_large_index_of_an_unlisted_mirror_gets_no_guessed_lifetime(self):
        for path in "/d/dists/a/main/binary-all/Packages.gz", "/el/repodata/repomd.xml":
            index = self.origin.offer(path, MiB, UNDATED)
            for _ in range(2):
                self.fetch("volunteer.example.org", index)
                index.replace()

    def test_unlisted_mirror_keeps_small_packages_under_its_own_key_and_nothing_else_small(self):
        for path, fetches in ("/el/Packages/a-1-1.noarch.rpm", 2), ("/el/README", 4):
            file = self.origin.offer(path, KiB, UNDATED)
            for host in 2 * ["one.example.org", "two.example.org"]:
                self.fetch(host, file)
            self.assertEqual(file.body_bytes, fetches * KiB)
