"""How much of a partly stored file is fetched, and in how many round trips."""

import twists
from client import byte_ranges
from content import BLOCK, GiB, KiB, MiB
from origin import Reply
from scene import Scene
from simulator import pick, rows_of
from waiting import await_true, in_parallel


class ManyGaps(Scene):
    def with_gaps(self, count):
        """A file of which every other block is stored."""
        stored = self.lfcd.status()["bytes_stored"]
        file = self.origin.offer(f"/{len(self.origin.routes)}.pak", count * 2 * BLOCK)
        with self.connect() as connection:
            for start in range(0, file.size, 2 * BLOCK):
                connection.get(file, byte_ranges((start, start + BLOCK - 1)))
        self.lfcd.await_counter("bytes_stored", stored + count * BLOCK)
        file.requests.clear()
        return file

    def test_gaps_are_asked_for_side_by_side_and_cost_only_themselves(self):
        game = self.with_gaps(40)
        game.pause_before_head().open_when(lambda: len(game.requests) == 40)
        self.download(game)
        self.assertEqual(game.body_bytes, 40 * BLOCK)
        self.lfcd.await_records(41)
        self.assertEqual(self.lfcd.status()["bytes_from_cache"], 40 * BLOCK)
        self.expect_hit(game)

    def test_parts_of_a_cold_file_take_two_round_trips(self):
        self.start(fill_grace=0)
        pdf = self.origin.offer("/book.pdf", 100 * MiB)
        ranges = [(n * MiB, n * MiB + KiB) for n in range(50)]
        pdf.pause_at(0).open_when(lambda: len(pdf.requests) == 50)
        self.download_ranges(pdf, *ranges)
        self.assertEqual(pdf.body_bytes, 50 * BLOCK)

    def test_parts_that_find_no_room_are_still_fetched_only_once(self):
        self.start(cache_size=2 * BLOCK, min_size=0)
        pdf = self.origin.offer("/book.pdf", 10 * MiB)
        ranges = [(n * MiB, n * MiB + KiB) for n in range(8)]
        pdf.pause_at(0).open_when(lambda: sum(request.ended for request in pdf.requests) == 7)
        self.download_ranges(pdf, *ranges)
        self.assertEqual(pdf.body_bytes, 8 * BLOCK)

    def test_no_more_than_64_are_asked_for_at_once(self):
        pdf = self.origin.offer("/book.pdf", 100 * MiB)
        self.download_ranges(pdf, (99 * MiB, 99 * MiB))
        ranges = [(n * MiB, n * MiB) for n in range(90)]
        gate = pdf.pause_before_head()
        client = self.connect().ask(pdf, byte_ranges(*ranges))
        await_true(lambda: len(pdf.requests) >= 1 + 64, "the requests")
        self.get(self.origin.url("/a-round-trip-later"))
        self.assertEqual(len(pdf.requests), 1 + 64)
        gate.open()
        self.expect_ranges(client.response(), pdf.content, *ranges)
        self.assertEqual(len(pdf.requests), 1 + 90)

    def test_more_gaps_than_that_are_bridged_where_they_are_close(self):
        game = self.with_gaps(70)
        self.download(game)
        self.assertEqual([request["Range"] for request in game.requests],
                         [f"bytes={BLOCK}-{game.size - 1}"])
        self.expect_hit(game)

    def test_lfcsim_knows_what_bridging_costs(self):
        for count in 64, 65:
            self.download(self.with_gaps(count))
        self.lfcd.stop()
        row, = rows_of("replay --cache-size 1G", "\n".join(self.lfcd.log_lines()))
        self.assertEqual(pick(row, "origin_bytes", "hit_bytes"),
                         (self.origin.body_bytes, (64 + 1) * BLOCK))

    def test_close_parts_are_bridged_too(self):
        pdf = self.origin.offer("/book.pdf", 100 * MiB)
        self.download_ranges(pdf, *((n * 100 * KiB, n * 100 * KiB + 9) for n in range(200)))
        self.assertEqual(len(pdf.requests), 2)
        self.assertLess(pdf.body_bytes, 20 * MiB)

    def test_bridged_request_that_breaks_off_is_resumed(self):
        game = self.with_gaps(70)
        for offset in 21 * BLOCK + 5, 40 * BLOCK + 5:  # in a gap, and between two
            game.twist(twists.cut_at(offset), times=2)
        self.download(game)
        self.assertEqual(len(game.requests), 3)

    def test_crowd_fetches_each_gap_once(self):
        game = self.with_gaps(20)
        in_parallel(lambda _: self.download(game), range(8))
        self.assertEqual(game.body_bytes, 20 * BLOCK)

    def test_origin_that_allows_one_request_at_a_time_is_asked_so(self):
        for status, lucky in (503, BLOCK), (403, BLOCK), (403, 5 * BLOCK):
            game, admitted = self.with_gaps(8), []

            def admit_one(request):
                reply = game.reply_to(request)
                await_true(lambda: len(game.requests) >= 8, "the other requests")
                if (reply.start != lucky if game.requests.index(request) < 8 else
                        any(not other.ended and other.bytes_sent < BLOCK for other in admitted)):
                    return Reply(status)
                admitted.append(request)
                return reply

            game.handler = admit_one
            self.download(game)
            self.assertEqual({request["Range"] is None for request in game.requests}, {False})

    def test_origin_that_has_given_up_ranges_is_not_asked_for_each_gap_again(self):
        game = self.with_gaps(8)
        game.always(twists.ignore_range)
        self.download(game)
        self.assertLessEqual(len(game.requests), 8 + 1)

    def test_new_version_is_not_mixed_with_the_old(self):
        game = self.with_gaps(10)
        game.replace()
        self.download(game)


class Seeking(Scene):
    def seek(self, file, offset, taken, **how):
        response = self.connect(**how).begin(file, {"Range": f"bytes={offset}-"})
        self.assertEqual(response.await_bytes(taken).status, 206)
        file.content.check(response.received, offset)
        return response

    def test_ten_seeks_cost_little_more_than_was_played(self):
        self.start(cache_size="8G", fill_grace="300ms")
        video = self.origin.offer("/film.mp4", 2 * GiB)
        for n in 0, 7, 3, 9, 1, 5, 2, 8, 4, 6:
            self.seek(video, n * 200 * MiB + 5, MiB, window=256 * KiB).connection.close()
        await_true(lambda: video.idle, "lfcd to hang up on the origin")
        self.assertLess(video.body_bytes, 100 * MiB)

    def test_player_that_pauses_and_plays_on_costs_one_copy(self):
        video = self.origin.offer("/film.mp4", 24 * MiB)
        player = self.seek(video, 0, MiB, window=64 * KiB)
        self.lfcd.await_counter("bytes_stored", 6 * MiB)
        self.assertLess(self.lfcd.status()["bytes_from_origin"], 10 * MiB)
        self.expect_ranges(player, video.content, (0, video.size - 1))
        self.assertEqual((len(video.requests), video.body_bytes), (1, video.size))

    def test_player_that_pauses_does_not_hold_up_others(self):
        video = self.origin.offer("/film.mp4", 24 * MiB)
        self.seek(video, 0, MiB, window=64 * KiB)
        self.download(video)
        self.assertEqual((len(video.requests), video.body_bytes), (1, video.size))

    def test_clients_that_take_the_rest_of_a_file_need_two_requests(self):
        iso = self.origin.offer("/disk.iso", 24 * MiB)
        self.download_ranges(iso, (0, MiB - 1))
        gate = iso.pause_at(2 * MiB)  # a client that came later would check the version
        clients = [self.seek(iso, MiB, 1) for _ in range(3)]
        gate.open()
        in_parallel(lambda rest: self.expect_ranges(rest, iso.content, (MiB, iso.size - 1)),
                    clients)
        self.assertEqual((len(iso.requests), iso.body_bytes), (1 + 2, iso.size))

    def test_seek_into_what_is_stored_checks_the_version_with_one_block(self):
        video = self.origin.offer("/film.mp4", GiB)
        self.download_ranges(video, (0, 8 * MiB - 1))
        self.lfcd.await_counter("bytes_stored", 8 * MiB)
        self.seek(video, 0, MiB, window=64 * KiB)
        self.assertEqual(video.body_bytes, 8 * MiB + BLOCK)
        video.replace()
        self.seek(video, 0, MiB, window=64 * KiB)

    def test_seek_into_an_unknown_file_asks_for_little(self):
        video = self.origin.offer("/film.mp4", GiB)
        self.seek(video, 100 * MiB, MiB, window=64 * KiB)
        self.assertEqual([request["Range"] for request in video.requests],
                         [f"bytes={100 * MiB}-{106 * MiB - 1}"])

    def test_rest_of_an_unknown_file_arrives_whether_or_not_it_can_be_stored(self):
        for n, headers in enumerate(({}, {"Cache-Control": "private"},
                                     {"ETag": None, "Last-Modified": None})):
            video = self.origin.offer(f"/{n}.mp4", 8 * MiB, headers)
            self.expect_ranges(self.seek(video, 5, 1), video.content, (5, video.size - 1))
            self.assertEqual(len(video.requests), 2)
