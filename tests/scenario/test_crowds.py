"""Many clients and one download."""

import threading
import time

import twists
from client import byte_ranges
from content import Content, KiB, MiB
from origin import Reply
from scene import Scene
from waiting import PATIENCE, await_true, in_parallel


class Sharing(Scene):
    def test_two_hundred_clients_cost_one_download_and_do_not_disturb_each_other(self):
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        head, body = iso.pause_before_head(), iso.pause_at(1)
        clients = [self.connect().ask(iso)]
        head.await_arrival()
        clients += [self.connect(window=4 * KiB).ask(iso)]
        clients += [self.connect().ask(iso) for _ in range(198)]
        head.open()
        # Everyone has the first byte while the origin has sent no other.
        quitter, sleeper, *others = [client.response().await_bytes(1) for client in clients]
        quitter.connection.close()
        body.open()
        while others:
            self.expect_whole(others.pop(), iso.content)
        self.expect_whole(sleeper, iso.content)
        self.assertEqual((len(iso.requests), iso.body_bytes), (1, iso.size))

    def test_latecomer_shares_the_running_download(self):
        for framing in "length", "chunked":
            iso = self.origin.offer(f"/{framing}.iso", 3 * MiB, framing=framing)
            gate = iso.pause_at(2 * MiB)
            early = self.begin(iso).await_bytes(2 * MiB)
            late = self.begin(iso).await_bytes(2 * MiB)
            gate.open()
            self.expect_whole(early, iso.content)
            self.expect_whole(late, iso.content)
            self.assertEqual(iso.body_bytes, iso.size)

    def test_client_that_stops_reading_does_not_slow_the_download(self):
        iso = self.origin.offer("/disk.iso", 32 * MiB)
        sleeper = self.connect(window=4 * KiB).begin(iso)
        self.download(iso)
        self.expect_whole(sleeper, iso.content)
        self.assertEqual(iso.body_bytes, iso.size)

    def test_reader_far_ahead_of_a_download_does_not_wait_for_it(self):
        iso = self.origin.offer("/disk.iso", 1000 * MiB)
        iso.pause_at(MiB)
        self.begin(iso).await_bytes(MiB)
        self.download_ranges(iso, (900 * MiB, 901 * MiB))

    def test_download_that_nobody_reads_stops_and_what_came_is_kept(self):
        self.start(fill_grace="100ms")
        iso = self.origin.offer("/disk.iso", 8 * MiB)

        def await_hangup(reply):
            reply.events.append((4 * MiB, lambda: iso.requests[0].stream.read()))

        iso.twist(await_hangup)
        self.begin(iso).await_bytes(4 * MiB).connection.close()
        await_true(lambda: iso.idle, "lfcd to hang up on the origin")
        self.download(iso)
        self.assertEqual([request.bytes_sent for request in iso.requests[1:]], [4 * MiB])

    def test_client_that_leaves_before_the_head_does_not_strand_those_behind_it(self):
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        gate = iso.pause_before_head()
        first = self.connect().ask(iso)
        gate.await_arrival()
        second = self.connect().ask(iso)
        first.close()
        self.lfcd.await_records(1)
        gate.open()
        self.expect_whole(second.response(), iso.content)

    def test_crowd_at_an_origin_that_is_slow_to_answer_costs_one_download(self):
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        iso.always(lambda reply: time.sleep(5.5))
        in_parallel(lambda _: self.download(iso), range(10))
        self.assertEqual(len(iso.requests), 1)

    def test_crowd_waits_for_a_silent_first_request_no_longer_than_for_a_stall(self):
        self.start(stall_timeout="1s", origin_timeout="10m")
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        gate = iso.pause_before_head(times=1)
        self.connect().ask(iso)
        gate.await_arrival()
        self.download(iso)

    def test_crowd_after_an_earlier_404_costs_one_download(self):
        for status in 404, 410:
            iso = self.origin.offer(f"/{status}.iso", 2 * MiB)
            iso.twist(twists.answer(status))
            self.assertEqual(self.get(iso).status, status)
            self.gather(iso, [{}] * 10,
                        lambda response, _: self.expect_whole(response, iso.content))
            self.assertEqual(len(iso.requests), 2)

    def test_crowd_on_a_missing_file_waits_for_one_answer_only(self):
        others = threading.Barrier(9)

        def not_found(_request):
            if len(absent.requests) > 1:
                others.wait(PATIENCE)
            return Reply(404)

        self.start(workers=1)
        absent = self.origin.route("/absent", not_found)
        self.gather(absent, [{}] * 10, lambda response, _: self.assertEqual(response.status, 404))

    def test_crowd_on_what_is_known_to_be_uncacheable_does_not_wait(self):
        self.start(stall_timeout="10m")
        feed = self.origin.offer("/feed", 2 * MiB, {"Cache-Control": "no-store"})
        self.download(feed)
        feed.pause_before_head().open_when(lambda: len(feed.requests) == 1 + 5)
        in_parallel(lambda _: self.download(feed), range(5))

    def test_crowd_revalidates_once(self):
        iso = self.origin.offer("/disk.iso", MiB, {"Age": 9999})
        self.download(iso)
        iso.headers = {}
        self.gather(iso, [{}] * 20, lambda response, _: self.expect_whole(response, iso.content))
        self.assertEqual([request.status for request in iso.requests], [200, 304])

    def test_crowd_on_one_range_costs_that_range(self):
        iso, span = self.origin.offer("/disk.iso", 100 * MiB), (50 * MiB, 51 * MiB - 1)
        self.gather(iso, [byte_ranges(span)] * 20,
                    lambda response, _: self.expect_ranges(response, iso.content, span))
        self.assertEqual(iso.body_bytes, MiB)

    def test_waiting_on_the_same_fetch_shares_nothing_personal(self):
        for name, field, headers in (
                ("private", "Cookie", {"Cache-Control": "private, max-age=100"}),
                ("no-store", "Cookie", {"Cache-Control": "no-store"}),
                ("authorized", "Authorization", {"Cache-Control": "max-age=100"}),
                ("varying", "Cookie", {"Cache-Control": "max-age=100", "Vary": "Cookie"})):
            with self.subTest(name):
                route = self.origin.route(f"/{name}", lambda request: Reply(
                    200, {**headers, "ETag": '"same"'}, Content(MiB, request[field])))
                self.gather(route, [{field: f"user{n}"} for n in range(8)],
                            lambda response, own: self.expect_whole(response,
                                                                    Content(MiB, own[field])))

    def test_cookie_goes_only_to_the_client_whose_request_was_sent(self):
        iso = self.origin.offer("/disk.iso", MiB)
        iso.always(lambda reply: reply.fields.update({"Set-Cookie": iso.requests[-1]["X-User"]}))
        self.gather(iso, [{"X-User": f"user={n}"} for n in range(8)],
                    lambda response, own: self.assertIn(response["Set-Cookie"],
                                                        (None, own["X-User"])))

    def test_crowd_on_a_small_file_is_served(self):
        page = self.origin.offer("/page", KiB)
        self.gather(page, [{}] * 20, lambda response, _: self.expect_whole(response, page.content))

    def gather(self, route, requests, check):
        """Send every request while the first is unanswered, then check(response, request)."""
        gate = route.pause_before_head()
        clients = [self.connect().ask(route, requests[0])]
        gate.await_arrival()
        clients += [self.connect().ask(route, headers) for headers in requests[1:]]
        self.get(self.origin.url("/a-round-trip-later"))
        gate.open()
        in_parallel(lambda pair: check(pair[0].response(), pair[1]), zip(clients, requests))
