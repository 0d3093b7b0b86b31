"""Origins that misbehave: the client gets the right bytes, or a transfer that is visibly broken."""

import contextlib
import socket

import twists
from client import byte_ranges
from content import BLOCK, KiB, MiB
from scene import Scene
from wire import Broken

NO_VALIDATOR = {"ETag": None, "Last-Modified": None}


class FaultScene(Scene):
    def offer(self, size=4 * MiB, headers=None, **how):
        return self.origin.offer(f"/file{len(self.origin.routes)}", size, headers, **how)

    def half_cached(self, headers=None):
        file = self.offer(headers=headers)
        self.download_ranges(file, (0, 2 * MiB - 1))
        return file


class BrokenConnections(FaultScene):
    def test_cut_is_resumed_unnoticed(self):
        for headers, validator in ({}, "ETag"), ({"ETag": None}, "Last-Modified"):
            file = self.offer(headers=headers)
            file.twist(twists.cut_after(MiB + 1234), times=3)
            self.download(file)
            self.assertEqual([request["If-Range"] for request in file.requests],
                             [None] + [file.fields()[validator]] * 3)
            self.assertLessEqual(file.body_bytes, file.size + 3 * BLOCK)
            self.expect_hit(file)
        self.assertEqual(self.lfcd.status()["fills_resumed"], 6)

    def test_download_that_keeps_advancing_survives_any_number_of_cuts(self):
        file = self.offer()
        file.always(twists.cut_after(200 * KiB))
        self.download(file)

    def test_cut_range_is_resumed(self):
        file = self.offer()
        file.twist(twists.cut_after(100 * KiB))
        self.download_ranges(file, (MiB + 1, 3 * MiB))

    def test_stall_is_resumed_unnoticed(self):
        self.start(origin_timeout="2s")
        file = self.offer()
        file.pause_at(MiB + 1, times=1)
        self.download(file)
        self.assertLessEqual(file.body_bytes, file.size + BLOCK)

    def test_resuming_gives_up_in_the_end_and_a_retry_goes_on_from_there(self):
        file = self.offer()
        file.always(twists.cut_at(MiB))
        response = self.begin(file)
        self.assertRaises(Broken, response.finish)
        file.content.check(response.received)
        self.assertLess(len(file.requests), 12)
        file.behave()
        self.download(file)
        self.assertEqual(file.body_bytes, file.size)

    def test_prefix_never_passes_for_the_whole(self):
        for headers, framing, size in (
                (NO_VALIDATOR, "length", 4 * MiB), (NO_VALIDATOR, "chunked", 4 * MiB),
                ({**NO_VALIDATOR, "ETag": 'W/"weak"'}, "length", 4 * MiB),
                ({"Cache-Control": "no-store", **NO_VALIDATOR}, "chunked", 4 * MiB),
                (NO_VALIDATOR, "length", 10 * KiB), (NO_VALIDATOR, "chunked", 10 * KiB)):
            for version in "1.1", "1.0":
                with self.subTest(headers=headers, framing=framing, size=size, version=version):
                    file = self.offer(size, headers, framing=framing)
                    gate = file.pause_at(size // 2, times=1)
                    file.twist(twists.cut_at(size // 2))
                    response = self.begin(file, version=version).await_bytes(1)
                    file.replace()
                    gate.open()
                    self.assertRaises(Broken, response.finish)
                    file.versions[0].check(response.received)
                    self.download(file)

    def test_chunked_body_with_a_validator_cut_short(self):
        file = self.offer(framing="chunked")
        file.twist(twists.cut_at(2 * MiB))
        self.try_download(file)
        self.download(file)

    def test_body_that_only_a_close_ends_is_not_trusted_to_be_whole(self):
        file = self.offer(framing="close")
        file.twist(twists.cut_at(2 * MiB))
        with contextlib.suppress(Broken):
            file.content.check(self.get(file).body)
        self.download(file)


class Replacement(FaultScene):
    def test_half_cached_file_is_replaced_by_one_of_the_same_length(self):
        for headers in {}, {"ETag": None}, {"Last-Modified": "Sun, 09 Sep 2001 01:46:40 GMT"}:
            for obeys_if_range in True, False:
                with self.subTest(headers=headers, obeys_if_range=obeys_if_range):
                    file = self.half_cached(headers)
                    file.obeys_if_range = obeys_if_range
                    file.replace()
                    self.try_download(file)
                    self.download(file)
                    self.expect_hit(file)

    def test_reader_who_has_no_old_bytes_yet_simply_gets_the_new_version(self):
        file = self.half_cached()
        file.replace()
        self.download_ranges(file, (3 * MiB, 4 * MiB - 1))
        self.download_ranges(file, (0, MiB))

    def test_same_tag_with_another_length_is_another_file(self):
        file = self.half_cached()
        file.versions[0] = self.offer(5 * MiB).content
        self.download_ranges(file, (3 * MiB, 4 * MiB - 1))
        self.download(file)

    def test_pieces_without_a_strong_validator_are_never_joined(self):
        for headers in NO_VALIDATOR, {**NO_VALIDATOR, "ETag": 'W/"weak"'}:
            file = self.half_cached(headers)
            file.replace()
            self.download(file)

    def test_file_is_replaced_between_a_cut_and_the_resumption(self):
        for obeys_if_range in True, False:
            file = self.offer()
            file.obeys_if_range = obeys_if_range
            gate = file.pause_at(MiB, times=1)
            file.twist(twists.cut_at(MiB))
            response = self.begin(file).await_bytes(MiB)
            file.replace()
            gate.open()
            self.assertRaises(Broken, response.finish)
            file.versions[0].check(response.received)
            self.download(file)

    def test_slow_reader_of_the_old_version_finishes_it(self):
        file = self.offer(12 * MiB)
        self.download(file)
        slow = self.connect(window=4 * KiB).begin(file)
        file.replace()
        self.download(file, {"Cache-Control": "no-cache"})
        self.expect_whole(slow, file.versions[0])


class GarbledRanges(FaultScene):
    SPAN = (3 * MiB + 1, 3 * MiB + 300 * KiB)

    def test_origin_that_ignores_range(self):
        for file in self.offer(), self.half_cached():
            file.always(twists.ignore_range)
            self.expect_answer(self.get(file, byte_ranges(self.SPAN)), file.content, self.SPAN)
            self.download(file)
            self.download_ranges(file, self.SPAN)

    def test_origin_that_ignores_range_when_resuming(self):
        file = self.offer()
        file.twist(twists.cut_at(MiB + 5))
        file.always(twists.ignore_range)
        self.download(file)

    def test_origin_that_honours_range_only_sometimes(self):
        file = self.offer(8 * MiB)
        for n in 6, 1, 4, 2, 7:
            if n % 2:
                file.twist(twists.ignore_range)
            self.download_ranges(file, (n * MiB + 1, n * MiB + 99999))
        self.download(file)

    def test_origin_that_sends_less_of_a_range_than_was_asked(self):
        file = self.half_cached()
        file.always(twists.shorten_range(300 * KiB + 1))
        self.download(file)

    def test_short_ranges_of_a_file_that_is_only_relayed_are_made_whole(self):
        file = self.origin.offer("/private", 2 * MiB, {"Cache-Control": "no-store"})
        file.always(twists.shorten_range(300 * KiB + 1))
        self.download_ranges(file, (BLOCK + 5, MiB + 7))

    def test_garbled_range_is_never_served_or_stored_as_something_else(self):
        def unlabelled_fragment(reply):
            twists.label_range(None)(reply)
            twists.call_range_200(reply)

        for name, garble in {
                "later": twists.shift_range(BLOCK + 7), "earlier": twists.shift_range(-BLOCK - 7),
                "no Content-Range": twists.label_range(None),
                "nonsense": twists.label_range("bytes nonsense"),
                "backwards": twists.label_range("bytes {last}-{first}/{size}"),
                "too long": twists.label_range("bytes 0-{last}/{size}"),
                "past the end": twists.label_range("bytes {first}-{last}/{first}"),
                "200 with Content-Range": twists.call_range_200,
                "200 without": unlabelled_fragment}.items():
            with self.subTest(name, cached="half"):
                file = self.half_cached()
                file.twist(garble)
                self.try_download(file)
                self.download(file)
            with self.subTest(name, cached="nothing"):
                file = self.offer(8 * MiB)
                file.twist(garble)
                self.try_download(file, (MiB + 1, 3 * MiB))
                self.download(file)

    def test_206_that_nobody_asked_for_is_not_the_file(self):
        file = self.offer()
        file.twist(lambda reply: reply.select(0, 2 * MiB - 1))
        self.try_download(file)
        self.download(file)


class Errors(FaultScene):
    def test_error_page_is_not_stored_as_the_file(self):
        for status in 403, 404, 429, 500, 503:
            file = self.offer()
            file.always(twists.answer(status, body=2 * MiB))
            self.assertEqual(self.get(file).status, status)
            file.behave()
            self.download(file)

    def test_error_page_does_not_fill_a_gap_or_cost_what_is_cached(self):
        for status in 429, 503:
            file = self.half_cached()
            file.twist(twists.answer(status, {"ETag": '"v0"'}, body=2 * MiB))
            self.try_download(file)
            self.download(file)
            self.assertEqual(sum(request.bytes_sent for request in file.requests
                                 if request.status < 400), file.size)

    def test_closed_idle_connection_is_retried_only_for_idempotent_methods(self):
        page, client = self.offer(KiB), self.connect()
        for method, body, status in (("GET", None, 200), ("DELETE", None, 204),
                                     ("POST", None, 502), ("POST", b"one order", 502)):
            with self.subTest(method=method, body=body):
                client.get(page)
                asked = len(page.requests)
                page.twist(twists.hang_up)
                self.assertEqual(client.get(page, method=method, body=body).status, status)
                self.assertEqual(len(page.requests) - asked, 1 if status == 502 else 2)


class SeveralAddresses(FaultScene):
    """files.example.org is at 127.0.0.1 and 127.0.0.2, on the same port."""

    options = {"host": ["files.example.org=127.0.0.1", "files.example.org=127.0.0.2"]}

    def test_address_that_refuses_is_passed_over(self):
        with socket.socket() as closed:
            closed.bind(("127.0.0.2", self.origin.port))
            for order in 1, -1:
                file = self.offer()
                lfcd = self.new_lfcd(f"lfcd{order}", host=self.options["host"][::order]).start()
                url = self.origin.url(file.path, host="files.example.org")
                self.expect_whole(self.get(url, via=lfcd), file.content)

    def test_address_that_cannot_get_past_one_byte_is_passed_over(self):
        sick = self.origin.offer("/file", 2 * MiB)
        self.new_origin("127.0.0.2", self.origin.port).offer("/file", 2 * MiB)
        sick.always(twists.cut_at(MiB))
        self.expect_whole(self.get(self.origin.url("/file", "files.example.org")), sick.content)

    def test_address_that_answers_503_is_passed_over(self):
        origins = [self.origin, self.new_origin("127.0.0.2", self.origin.port)]
        for path, sick in ("/a", [0]), ("/b", [1]), ("/c", [0, 1]):
            copies = [origin.offer(path, 2 * MiB) for origin in origins]
            for index in sick:
                copies[index].always(twists.answer(503))
            response = self.get(self.origin.url(path, host="files.example.org"))
            if len(sick) == 2:
                self.assertEqual((response.status, [len(copy.requests) for copy in copies]),
                                 (503, [1, 1]))
            else:
                self.expect_whole(response, copies[0].content)
