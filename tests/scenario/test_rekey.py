"""Files and pins that the first release left under keys that today's rules no longer make.

That release is played by rules of the site's own, and by a cache without the file "rekeyed".
"""

import twists
from content import KiB, MiB
from operator_scene import OperatorScene


class Rekeying(OperatorScene):
    options = {"min_size": 0}

    def write_rules(self, *lines):
        hosts = f"hosts = {self.origin.authority}/a {self.origin.authority}/b"
        text = "\n".join(["[rule linux]", hosts, "content = fixed", *lines]) if lines else ""
        (self.home / "rules").write_text(text + "\n")

    def start_with(self, *lines):
        self.write_rules(*lines)
        self.start(rules=self.home / "rules")

    def upgrade_to(self, *lines):
        self.lfcd.await_that((self.lfcd.cache / "rekeyed").exists, "the first start to end")
        self.lfcd.stop()
        (self.lfcd.cache / "rekeyed").unlink()
        self.write_rules(*lines)
        self.lfcd.start().await_that((self.lfcd.cache / "rekeyed").exists, "the keys to change")
        self.origin.requests.clear()

    def test_url_becomes_a_shared_key_that_outlasts_a_kill(self):
        self.start_with()
        file, other = self.stored("/a/disk.iso", 70 * KiB), self.stored("/c/disk.iso", KiB)
        self.upgrade_to("share = yes")
        self.lfcd.kill()
        self.lfcd.start()
        self.assertEqual(sorted((each["key"], each["url"]) for each in self.ask("list")),
                         [(other.url, other.url), ("rule:linux/disk.iso", file.url)])
        self.expect_whole(self.get(self.origin.url("/b/disk.iso")), file.content)
        self.assertEqual(self.origin.requests, [])

    def test_queries_and_spellings_become_one_file(self):
        self.start_with("query = keep")
        file = self.origin.offer("/a/pool/g++_1.deb", KiB)
        for token in "?1", "?2":
            self.expect_whole(self.get(file.url + token), file.content)
        self.upgrade_to("kind = package", "query = drop")
        self.assertEqual(self.keys(), ["rule:linux/pool/g%2b%2b_1.deb"])
        self.expect_hit(file)

    def test_partial_file_is_completed(self):
        self.start_with()
        file = self.origin.offer("/a/game", 3 * MiB)
        self.download_ranges(file, (MiB, 2 * MiB - 1))
        self.upgrade_to("share = yes")
        self.download(file)
        self.assertEqual(file.body_bytes, file.size, file.requests)

    def test_pins_move_with_their_files_or_alone(self):
        self.start_with()
        file = self.stored("/a/pinned", 100 * KiB)
        self.lfcctl("pin", file, self.origin.url("/a/absent"))
        self.upgrade_to("share = yes")
        self.assertEqual(sorted((pin["key"], pin["stored"]) for pin in self.ask("pins")),
                         [("rule:linux/absent", False), ("rule:linux/pinned", True)])
        self.lfcd.restart(cache_size=1)
        self.expect_hit(file)

    def test_error_of_one_mirror_does_not_stand_for_the_others(self):
        self.start_with()
        file = self.origin.offer("/a/late", KiB)
        file.twist(twists.answer(404, {"Cache-Control": "max-age=3600"}, b"absent"))
        self.assertEqual(self.get(file).status, 404)
        self.upgrade_to("share = yes")
        self.assertEqual(self.keys(), [file.url])
        self.expect_miss(file)
