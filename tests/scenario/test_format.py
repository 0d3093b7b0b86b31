"""A cache that lfcd wrote in format 1. The archive must never be made again."""

import subprocess
from pathlib import Path

from content import BLOCK, Literal
from scene import Scene

ARCHIVE = Path(__file__).with_name("format-1.tar.gz")
SITE = "http://files.example.org"
HEADERS = {"Cache-Control": "max-age=2000000000"}


def text(word, size):
    return Literal((word.encode() * size)[:size])


WHOLE, PART = text("whole, ", BLOCK + 100), text("part, ", 300 * BLOCK)
ARM, CHUNKED = text("arm, ", 10), text("chunked, ", 1000)


class FormatOne(Scene):
    def setUp(self):
        """The origin stands in as the parent proxy, so that the URLs name no port."""
        super().setUp()
        subprocess.run(["tar", "-xzf", ARCHIVE, "--no-same-owner", "-C", self.home], check=True)
        self.start(cache_dir=self.home / "format-1", min_size=0, parent=self.origin.url("/"))

    def test_files_variants_and_shared_files_are_hits(self):
        files = {"/whole": WHOLE, "/copy": WHOLE, "/chunked": CHUNKED, "/vary": ARM}
        for path, content in files.items():
            response = self.expect_whole(self.get(SITE + path, {"X-Arch": "arm"}), content)
            self.assertEqual(response["ETag"], '"v0"')
        self.assertEqual(self.origin.requests, [])
        self.assertEqual(self.get(SITE + "/vary", {"X-Arch": "mips"}).status, 404)
        status = self.lfcd.status()
        self.assertEqual((status["objects"], status["blocks_damaged"]), (4, 0))

    def test_partial_file_is_completed(self):
        part = self.origin.offer("/part", PART, HEADERS)
        self.expect_whole(self.get(SITE + "/part"), PART)
        self.assertEqual(part.body_bytes, PART.size - BLOCK)

    def test_pin_holds(self):
        self.lfcd.restart(cache_size=1)
        self.lfcd.await_that(lambda: len(self.lfcd.blobs()) == 1, "the other files to be evicted")
        self.expect_whole(self.get(SITE + "/whole"), WHOLE)
