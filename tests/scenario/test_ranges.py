"""Range requests, cold and warm, against an origin that takes one range at a time."""

import random
from email.utils import formatdate

from client import byte_ranges
from content import BLOCK, GiB, KiB, MiB
from scene import Scene
from waiting import in_parallel


def scattered(count, length, size):
    """`count` ranges, one at a seeded place in each equal share of a file."""
    share, rng = size // count, random.Random(count)
    starts = [n * share + rng.randrange(share - length) for n in range(count)]
    return [(start, start + length - 1) for start in starts]


class SparseFiles(Scene):
    def test_scattered_ranges_of_a_huge_file_cost_only_themselves_and_only_once(self):
        self.start(cache_size="64M")
        game, ranges = self.origin.offer("/game.pak", 3 * GiB), scattered(16, MiB, 3 * GiB)
        in_parallel(lambda span: self.download_ranges(game, span), ranges)
        self.assertLessEqual(game.body_bytes, 16 * (MiB + 2 * BLOCK))
        self.lfcd.await_that(lambda: game.idle, "the origin to finish")
        self.lfcd.await_counter("bytes_stored", game.body_bytes)
        asked = len(game.requests)
        in_parallel(lambda span: self.download_ranges(game, span), ranges)
        self.assertEqual(game.requests[asked:], [])
        self.assertLess(self.lfcd.disk_bytes(), 20 * MiB)

    def test_whole_file_afterwards_fetches_only_the_gaps(self):
        game = self.origin.offer("/game.pak", 64 * MiB + 5)
        in_parallel(lambda span: self.download_ranges(game, span), scattered(16, MiB, game.size))
        response = self.download(game)
        self.assertRegex(response["Cache-Status"], "^lfcache; fwd=partial")
        self.assertEqual(game.body_bytes, game.size)
        self.assertLessEqual(len(game.requests), 16 + 17)
        self.expect_hit(game)

    def test_offsets_past_four_gigabytes(self):
        game = self.origin.offer("/game.pak", 5 * GiB + 3)
        ranges = [(0, 99), (2**31 - 50, 2**31 + 50), (2**32 - 50, 2**32 + BLOCK),
                  (game.size - 100, game.size - 1)]
        for span in ranges:
            self.download_ranges(game, span)
        self.lfcd.await_counter("bytes_stored", game.body_bytes)
        self.lfcd.restart()
        asked = len(game.requests)
        self.download_ranges(game, *ranges)
        self.assertEqual(game.requests[asked:], [])

    def test_min_size_is_about_the_file_and_not_the_range(self):
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        for _ in "cold", "warm":
            self.download_ranges(iso, (BLOCK + 5, BLOCK + 9))
        self.assertEqual((len(iso.requests), iso.body_bytes), (1, BLOCK))


class Forms(Scene):
    """Each form is tried on a cold file, a stored one, and some that lfcd only passes on."""

    def each_file(self, check):
        self.start(min_size="2M")
        for kind, size, headers in (("cold", 4 * MiB + 7, {}), ("warm", 4 * MiB + 7, {}),
                                    ("small", MiB + 7, {}),
                                    ("private", 4 * MiB + 7, {"Cache-Control": "private"})):
            def fresh_file():
                file = self.origin.offer(f"/{kind}{len(self.origin.routes)}", size, headers)
                if kind == "warm":
                    self.download(file)
                return file

            with self.subTest(kind):
                check(fresh_file)

    def test_single_ranges(self):
        def check(fresh_file):
            size = fresh_file().size
            for form, first, last in (
                    ("0-0", 0, 0), ("1-2", 1, 2), ("65535-65536", 65535, 65536),
                    ("0-", 0, size - 1), ("1000001-", 1000001, size - 1),
                    ("-1", size - 1, size - 1), ("-70000", size - 70000, size - 1),
                    ("-99999999", 0, size - 1), ("1000001-99999999999", 1000001, size - 1)):
                file = fresh_file()
                for _ in range(2):
                    response = self.get(file, {"Range": f"bytes={form}"})
                    self.expect_ranges(response, file.content, (first, last))

        self.each_file(check)

    def test_unsatisfiable_ranges(self):
        def check(fresh_file):
            size = fresh_file().size
            for form in f"{size}-", f"{size + 1}-{size + 9}", "99999999999-", "-0":
                response = self.get(fresh_file(), {"Range": f"bytes={form}"})
                self.assertEqual((response.status, response["Content-Range"]),
                                 (416, f"bytes */{size}"), form)

        self.each_file(check)

    def test_malformed_ranges_are_ignored(self):
        def check(fresh_file):
            for field in "bytes=a-b", "bytes=", "pages=1-2":
                self.download(fresh_file(), {"Range": field})

        self.each_file(check)

    def test_if_range(self):
        def check(fresh_file):
            for validator in '"v0"', formatdate(1e9, usegmt=True):
                file = fresh_file()
                response = self.get(file, {"Range": "bytes=70000-70009", "If-Range": validator})
                self.expect_ranges(response, file.content, (70000, 70009))
            for validator in '"other"', 'W/"v0"', formatdate(1e9 - 1, usegmt=True):
                self.download(fresh_file(), {"Range": "bytes=70000-70009", "If-Range": validator})

        self.each_file(check)


class Multipart(Scene):
    def test_two_tiny_ranges(self):
        pdf = self.origin.offer("/book.pdf", 8 * MiB, {"Content-Type": "application/pdf"})
        for _ in "cold", "warm":
            response = self.download_ranges(pdf, (1, 2), (6, 7))
            self.assertRegex(response["Content-Type"], "^multipart/byteranges")
            self.assertEqual(response.body.count(b"Content-Type: application/pdf\r\n"), 2)
        self.assertEqual(pdf.body_bytes, BLOCK)

    def test_fifty_scattered_ranges(self):
        pdf, ranges = self.origin.offer("/book.pdf", 100 * MiB), scattered(50, KiB, 100 * MiB)
        self.download_ranges(pdf, *ranges)
        self.assertLessEqual(pdf.body_bytes, 50 * 2 * BLOCK)
        asked = len(pdf.requests)
        self.download_ranges(pdf, *ranges)
        self.assertEqual(pdf.requests[asked:], [])

    def test_parts_come_in_the_order_asked_for(self):
        pdf = self.origin.offer("/book.pdf", 8 * MiB)
        for _ in "cold", "warm":
            self.download_ranges(pdf, (7 * MiB, 7 * MiB + 9), (0, 9), (3 * MiB, 4 * MiB))

    def test_unsatisfiable_parts_are_left_out(self):
        pdf = self.origin.offer("/book.pdf", 2 * MiB)
        for _ in "cold", "warm":
            response = self.get(pdf, {"Range": "bytes=9999999-, 5-9, -5"})
            self.expect_ranges(response, pdf.content, (5, 9), (pdf.size - 5, pdf.size - 1))

    def test_file_that_is_not_stored_still_gets_a_right_answer(self):
        for file in (self.origin.offer("/small", 10 * KiB),
                     self.origin.offer("/private", 2 * MiB, {"Cache-Control": "private"})):
            response = self.get(file, byte_ranges((1, 2), (6000, 7000)))
            self.expect_answer(response, file.content, (1, 2), (6000, 7000))

    def test_overlapping_ranges_do_not_multiply_the_file(self):
        pdf = self.origin.offer("/book.pdf", MiB)
        self.download(pdf)
        response = self.get(pdf, byte_ranges(*[(0, MiB - 1)] * 100))
        self.assertLess(len(response.body), 3 * MiB)
