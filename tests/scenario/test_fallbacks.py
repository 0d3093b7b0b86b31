"""When the uplink fails: a route's fallbacks, and `offline`."""

import twists
from content import MiB
from scene import Scene


class Fallbacks(Scene):
    def setUp(self):
        super().setUp()
        self.spare = self.new_origin()
        self.options = {"mirror": [f"files={self.origin.url('/a')}",
                                   f"files={self.spare.url('/b')}"]}

    def offer(self, name):
        first = self.origin.offer(f"/a/{name}", 2 * MiB)
        return first, self.spare.offer(f"/b/{name}", first.content)

    def test_first_that_works_serves_and_its_file_is_the_routes(self):
        for number, trouble in enumerate([twists.answer(503), twists.answer(429), twists.hang_up]):
            first, second = self.offer(number)
            first.always(trouble)
            self.lfcd.restart()
            for _ in "cold", "warm":
                self.expect_whole(self.get(f"/files/{number}"), first.content)
            self.assertEqual((len(first.requests), len(second.requests)), (1, 1))

    def test_silent_origin_is_passed_over(self):
        self.start(origin_timeout="2s")
        first, _ = self.offer("file")
        first.pause_before_head()
        self.expect_whole(self.get("/files/file"), first.content)

    def test_origin_that_failed_is_asked_last_until_it_is_needed(self):
        (one, _), (two, _), (three, spare_three), (four, _) = map(self.offer, range(4))
        one.always(twists.answer(500))
        spare_three.always(twists.answer(500))
        for number, file in enumerate([one, two, three, four]):
            self.expect_whole(self.get(f"/files/{number}"), file.content)
        self.assertEqual([len(file.requests) for file in (two, three, four)], [0, 1, 1])

    def test_mirror_that_lags_is_passed_over_for_that_file_alone(self):
        new, (old, spare_old) = self.spare.offer("/b/new", MiB), self.offer("old")
        self.expect_whole(self.get("/files/new"), new.content)
        self.expect_whole(self.get("/files/old"), old.content)
        self.assertEqual(spare_old.requests, [])
        self.assertEqual(self.get("/files/absent").status, 404)

    def test_absence_is_the_answer_while_the_others_fail(self):
        broken = self.spare.offer("/b/file", MiB)
        broken.always(twists.answer(503))
        self.assertEqual([self.get("/files/file").status for _ in range(2)], [404, 404])
        self.assertEqual(len(broken.requests), 1)

    def test_the_last_error_is_passed_on(self):
        for file in self.offer("broken"):
            file.always(twists.answer(503, {"Retry-After": "7"}))
        self.assertEqual(self.get("/files/broken")["Retry-After"], "7")

    def test_fallback_gets_no_credentials_and_no_writes(self):
        self.start(mirror=[self.options["mirror"][0].replace("//", "//site:secret@"),
                           self.options["mirror"][1]])
        first, second = self.offer("file")
        first.always(twists.answer(503))
        self.expect_whole(self.get("/files/file", {"Cookie": "a=b", "X-Key": "c"}), first.content)
        for name in "Authorization", "Cookie", "X-Key":
            self.assertIsNone(second.requests[0][name])
        self.lfcd.restart(mirror=self.options["mirror"])
        self.assertEqual(self.get("/files/file", method="PUT", body=b"new").status, 503)
        self.assertEqual(len(second.requests), 1)


class Offline(Scene):
    def test_whatever_is_stored_is_served_and_no_origin_is_contacted(self):
        stale = self.origin.offer("/stale", 2 * MiB, {"Cache-Control": "no-cache, must-revalidate"})
        part, absent = self.origin.offer("/part", 4 * MiB), self.origin.offer("/absent", MiB)
        self.download(stale)
        self.download_ranges(part, (0, MiB - 1))
        self.lfcd.restart(offline="on", connect_port=self.origin.port)
        asked = len(self.origin.requests)
        self.assertIn("detail=stale", self.download(stale)["Cache-Status"])
        self.download_ranges(part, (10, 1000))
        for target, method in (part, "GET"), (absent, "GET"), (self.origin.authority, "CONNECT"):
            self.expect_error(self.get(target, method=method), 504, "offline")
        self.assertEqual(len(self.origin.requests), asked)
