"""Fetching the next file before it is asked for."""

import random
import time

from client import Connection
from cluster import ClusterScene
from content import KiB, MiB
from operator_scene import OperatorScene
from origin import Reply


class Groups(OperatorScene):
    options = {"group_size": 5, "min_size": 0}

    def offer(self, count, size=64 * KiB):
        return [self.origin.offer(f"/{n}", size) for n in range(count)]

    def teach(self, *files):
        """Download the files in order, and then empty the cache."""
        for file in files:
            self.download(file)
        self.empty_cache()

    def empty_cache(self):
        self.lfcd.restart()
        self.lfcctl("purge", "--prefix", "http")

    def await_request(self, file, number=2):
        self.lfcd.await_that(lambda: len(file.requests) >= number, f"a request for {file.path}")
        return file.requests[number - 1]

    def await_ahead(self, *files):
        self.lfcd.await_counter("bytes_ahead", sum(file.size for file in files))
        self.lfcd.await_that(lambda: all(file.idle for file in files), "the members to arrive")

    def expect_rate(self, leader, member, counter):
        """The member comes at 256 KiB a second, until a client asks for it."""
        began = time.monotonic()
        self.download(leader)
        self.lfcd.await_counter(counter, 300 * KiB)
        self.lfcd.await_commit()
        arrived = self.lfcd.status()[counter]
        self.assertLess(arrived, 256 * KiB * (time.monotonic() - began) + 2 * MiB)
        self.expect_hit(member)  # at that rate, it would outlast the test's patience


class Learning(Groups):
    def run_loop(self, files, rounds):
        for file in files * rounds:
            self.download(file)
        self.lfcd.await_counter("requests", len(files) * rounds)
        return self.lfcd.status()

    def test_a_loop_that_does_not_fit_goes_from_no_hits_to_at_least_half(self):
        files = self.offer(24, MiB)
        self.start(policy="lru", cache_size="12M", group_size=1)
        status = self.run_loop(files, 2)
        self.assertEqual((status["hits"], status["bytes_ahead"]), (0, 0))
        self.lfcd.restart(group_size=5)
        status = self.run_loop(files, 6)
        self.assertGreaterEqual(status["hits"], status["requests"] / 2)
        self.assertGreaterEqual(status["bytes_ahead_used"], 0.8 * status["bytes_ahead"])

    def test_random_requests_waste_almost_nothing(self):
        files = self.offer(60)
        self.start(cache_size=12 * files[0].size)
        status = self.run_loop(random.Random(1).choices(files, k=500), 1)
        self.assertLess(status["bytes_ahead"] - status["bytes_ahead_used"],
                        0.04 * status["bytes_from_origin"])

    def test_a_miss_fetches_its_group_and_a_first_use_goes_on_from_there(self):
        files = self.offer(7)
        self.teach(*files)
        self.expect_miss(files[0])
        self.await_ahead(*files[1:5])
        self.assertEqual([len(file.requests) for file in files], [2, 2, 2, 2, 2, 1, 1])
        self.lfcd.restart()
        self.expect_hit(files[2])
        self.await_request(files[6])
        self.assertEqual(self.lfcd.status()["bytes_ahead_used"], files[2].size)

    def test_successors_hold_within_one_client(self):
        first, foreign, second = self.offer(3)
        self.download(first)
        self.connect(source="127.0.0.9").get(foreign)
        self.teach(second)
        self.download(first)
        self.await_ahead(second)
        self.assertEqual(len(foreign.requests), 1)

    def test_what_was_learnt_survives_a_crash(self):
        first, second = self.offer(2)
        self.download(first)
        self.download(second)
        graph = self.lfcd.cache / "successors"
        self.lfcd.await_that(lambda: graph.exists() and second.url.encode() in graph.read_bytes(),
                             "the graph to be saved")
        self.assertEqual(graph.stat().st_mode & 0o077, 0)
        self.lfcd.kill()
        self.empty_cache()
        self.download(first)
        self.await_ahead(second)

    def test_a_damaged_graph_is_reported_and_learnt_again(self):
        first, second = self.offer(2)
        self.teach(first)
        self.lfcd.stop()
        graph = self.lfcd.cache / "successors"
        graph.write_bytes(graph.read_bytes()[:-3])
        self.lfcd.start()
        self.download(first)
        self.lfcd.await_message("successors: the successor graph is damaged")
        self.teach(second)
        self.download(first)
        self.await_ahead(second)

    def test_a_member_that_is_gone_is_tried_once(self):
        first, gone, other = self.offer(3)
        self.teach(first, gone, other)
        gone.handler = lambda request: Reply(403)
        self.download(first)
        self.await_request(gone)
        self.await_ahead(other)
        self.lfcd.await_commit()
        self.empty_cache()
        self.download(first)
        self.lfcd.await_commit()
        self.assertEqual(len(gone.requests), 2)


class Discretion(Groups):
    def test_a_member_is_fetched_with_nothing_of_its_clients(self):
        first = self.origin.offer("/first", KiB)
        second = self.origin.offer("/second", KiB, {"Vary": "Accept-Language"})
        welsh = {"Accept-Language": "cy"}
        self.download(first)
        self.download(second, {"Cookie": "id=1", "X-Token": "secret", **welsh})
        self.empty_cache()
        self.download(first, {"Cookie": "id=2"})
        self.await_ahead(second)
        request = self.await_request(second)
        self.assertEqual([request[name] for name in ("Cookie", "X-Token")], [None, None])
        self.expect_hit(second, welsh)

    def test_what_needs_a_clients_secrets_or_was_wanted_in_part_is_left_alone(self):
        first, signed, authorized, partial, last = self.offer(5)
        private = self.origin.offer("/private", KiB, {"Cache-Control": "private"})
        by_cookie = self.origin.offer("/by-cookie", KiB, {"Vary": "Cookie"})
        self.download(first)
        self.get(signed.url + "?token=1")
        self.download(authorized, {"Authorization": "Basic dTpw"})
        self.download(private)
        self.download(by_cookie, {"Cookie": "id=1"})
        self.download_ranges(partial, (0, 9))
        self.teach(last)
        self.download(first)
        self.await_ahead(last)
        for file in signed, authorized, private, by_cookie, partial:
            self.assertEqual(len(file.requests), 1, file.path)

    def test_a_member_passes_the_destination_guard(self):
        first, last = self.offer(2)
        guarded = self.new_origin("127.0.0.2").offer("/guarded", KiB)
        self.teach(first, guarded, last)
        # The same port now belongs to lfcd itself, which no request may reach.
        port = guarded.origin.address[1]
        guarded.origin.close()
        self.lfcd.restart(listen=["127.0.0.1:0", f"127.0.0.2:{port}"])
        self.download(first)
        self.await_ahead(last)
        self.lfcd.await_counter("requests", 1)
        self.assertEqual(self.lfcd.status()["requests"], 1)


class Locations(Groups):
    def test_a_member_under_a_rule_is_fetched_without_its_token(self):
        rules = self.home / "rules"
        rules.write_text(f"[rule site]\nhosts = {self.origin.authority}\nquery = drop\n")
        self.start(rules=rules)
        first, second = self.offer(2)
        self.download(first)
        self.get(second.url + "?token=1")
        self.lfcctl("purge", "--rule", "site")
        self.download(first)
        self.assertNotIn("token", self.await_request(second).target)
        self.await_ahead(second)
        self.expect_hit(second)

    def test_a_member_under_a_route_follows_its_redirect(self):
        self.start(mirror="files=" + self.origin.url("/pub"))
        self.origin.offer("/pub/first", KiB)
        stored = self.origin.offer("/storage/second", KiB)
        self.origin.route("/pub/second", lambda request: Reply(302, {"Location": stored.url}))
        for target in "/files/first", "/files/second":
            self.get(target)
        self.empty_cache()
        self.get("/files/first")
        self.await_ahead(stored)
        self.expect_whole(self.get("/files/second"), stored.content)
        self.assertEqual(len(stored.requests), 2)


class Peers(Groups, ClusterScene):
    def empty_cache(self):
        self.lfcd.restart()
        self.await_cluster()  # or the purge would reach the peer after it had fetched the files
        self.lfcctl("purge", "--prefix", "http")

    def prepare(self, *files, **options):
        """This node knows the files' order, and only its peer has them."""
        peer = self.add_node(group_size=1)
        self.lfcd = self.add_node(**options)
        self.await_cluster()
        self.teach(*files)
        for file in files:
            self.download(file, via=peer)
        self.await_cluster()

    def test_a_peer_hit_fetches_its_group_from_the_peer(self):
        files = self.offer(3)
        self.prepare(*files)
        self.expect_hit(files[0])
        self.await_ahead(*files[1:])
        self.assertEqual([len(file.requests) for file in files], [2, 2, 2])
        self.assertEqual(self.lfcd.status()["bytes_from_peers"], 3 * files[0].size)

    def test_one_copy_leaves_a_member_with_its_peer(self):
        files = self.offer(2)
        self.prepare(*files, placement="one-copy")
        self.expect_hit(files[0])
        self.lfcd.await_counter("peer_hits", 2)
        self.expect_hit(files[1])
        self.assertEqual(self.lfcd.status()["objects"], 0)

    def test_a_member_from_a_peer_keeps_to_a_rate_until_a_client_wants_it(self):
        first, second = self.origin.offer("/first", KiB), self.origin.offer("/second", 32 * MiB)
        self.prepare(first, second, forward_rate="256K")
        self.expect_rate(first, second, "bytes_from_peers")


class Watching(Groups):
    def test_explain_shows_the_group(self):
        files = self.offer(3)
        self.teach(*files)
        self.assertEqual(self.ask("explain", files[0])["group"],
                         [{"url": file.url, "size": file.size, "probability": 0.5}
                          for file in files[1:]])
        self.assertRegex(self.lfcctl("explain", files[0]).stdout, f"50% +64.* {files[1].url}")
        self.lfcd.restart(group_probability=0.6)
        self.assertEqual(self.ask("explain", files[0])["group"], [])

    def test_status_and_metrics_tell_used_from_wasted(self):
        first, wasted, used = self.offer(3)
        self.teach(first, wasted, used)  # so using the one does not fetch the other again
        self.download(first)
        self.await_ahead(used, wasted)
        self.expect_hit(used)
        self.lfcctl("purge", wasted)
        self.assertRegex(self.lfcctl("status").stdout,
                         r"Fetched ahead +128.*\n +and used +64.*\n +and wasted +64")
        with Connection(self.lfcd.cache / "admin.sock") as admin:
            metrics = admin.get("/metrics").text
        for name, files in {"ahead": 2, "ahead_used": 1, "ahead_wasted": 1}.items():
            self.assertIn(f"lfcache_{name}_bytes_total {files * used.size}\n", metrics)


class Bandwidth(Groups):
    def test_a_client_joins_a_member_in_flight(self):
        first, second = self.offer(2, MiB)
        self.teach(first, second)
        gate = second.pause_at(MiB // 2)
        self.download(first)
        gate.await_arrival()
        self.lfcd.await_counter("objects", 2)
        response = self.begin(second)
        gate.open()
        self.expect_whole(response.finish(), second.content)
        self.assertEqual(second.body_bytes, 2 * second.size)

    def test_a_member_keeps_to_the_rate_until_a_client_wants_it(self):
        self.start(background_rate="256K")
        first, second = self.origin.offer("/first", KiB), self.origin.offer("/second", 32 * MiB)
        self.teach(first, second)
        self.expect_rate(first, second, "bytes_from_origin")

    def test_wrong_settings_are_refused(self):
        for name, value, complaint in [("group_size", 11, "1 to 10"), ("group_size", 0, "1 to 10"),
                                       ("group_probability", 40, "0 to 1"),
                                       ("background_rate", 0, "at least 64K")]:
            self.assertIn(complaint, self.new_lfcd("wrong", **{name: value}).refusal().stderr)
