"""One file at many locations, by the operator's rules."""

import hashlib
import itertools
import random
from email.utils import formatdate

import twists
from client import byte_ranges
from content import BLOCK, Content, KiB, Literal, MiB
from origin import Reply
from scene import Scene
from test_real_clients import AptScene
from waiting import in_parallel

HOSTS = [f"{name}.example.org" for name in ("a", "b", "c", "d")]
EXPIRED = {"Cache-Control": None, "ETag": None, "Last-Modified": None,
           "Expires": formatdate(0, usegmt=True)}


class RuleScene(Scene):
    options = {"host": [f"{host}=127.0.0.1" for host in HOSTS]}

    def write_rules(self, text):
        """In `text`, {a} to {d} stand for the origin under its four names."""
        path = self.home / "site.rules"
        path.write_text(text.format(**{host[0]: f"{host}:{self.origin.port}" for host in HOSTS}))
        return path

    def start_with(self, *lines, hosts="{a} {b}", **options):
        rule = "\n".join(["[rule site]", f"hosts = {hosts}", *lines, ""])
        return self.start(rules=self.write_rules(rule), **options)

    def at(self, name, file, query=""):
        return self.origin.url(file.path + query, f"{name}.example.org")

    def fetch(self, name, file, query="", headers=()):
        return self.expect_whole(self.get(self.at(name, file, query), headers), file.content)

    def fetch_start(self, name, file, query=""):
        """Have the first MiB stored."""
        response = self.get(self.at(name, file, query), byte_ranges((0, MiB - 1)))
        self.expect_ranges(response, file.content, (0, MiB - 1))


class Mirrors(RuleScene):
    def setUp(self):
        super().setUp()
        content = Content(2 * MiB)
        self.one = self.origin.offer("/linux/pool/x.deb", content)
        self.other = self.origin.offer("/pub/linux/pool/x.deb", content, {"ETag": '"other"'})
        self.start_with("match = ^/pool/", "content = fixed", hosts="{a}/linux {b}/pub/linux")

    def test_two_listed_mirrors_cost_one_download(self):
        self.fetch("a", self.one)
        self.assertIn("hit", self.fetch("b", self.other)["Cache-Status"])
        self.lfcd.restart()
        self.fetch("b", self.other, headers={"Cache-Control": "max-age=0"})
        self.assertEqual(len(self.origin.requests), 1)

    def test_third_host_neither_reads_nor_writes_their_entry(self):
        genuine = self.one.content
        self.one.replace()
        self.fetch("c", self.one)
        self.fetch("b", self.other)
        self.fetch("c", self.one, headers={"Cache-Control": "no-cache"})
        self.expect_whole(self.get(self.at("a", self.one)), genuine)

    def test_path_that_climbs_out_is_kept_apart(self):
        for up in "..", "%2e%2e":
            upload = self.origin.offer(f"/linux/pool/{up}/{up}/home/x", 2 * MiB)
            elsewhere = self.origin.offer(f"/pub{upload.path}", 2 * MiB)
            self.fetch("a", upload)
            self.fetch("b", elsewhere)

    def test_one_mirrors_error_or_redirect_is_not_the_others(self):
        self.lfcd.restart(min_size=0)
        for status in 404, 301:
            self.one.twist(twists.answer(status, {"Cache-Control": "max-age=99", "Location": "/"}))
            self.assertEqual(self.get(self.at("a", self.one)).status, status)
        self.fetch("b", self.other)

    def test_unsafe_method_does_not_evict_a_fixed_file(self):
        self.fetch("a", self.one)
        self.assertEqual(self.get(self.at("a", self.one), method="POST", body=b"x").status, 204)
        self.assertIn("hit", self.fetch("b", self.other)["Cache-Status"])

    def test_reload_takes_new_rules_and_keeps_the_old_after_a_mistake(self):
        self.fetch("a", self.one)
        self.write_rules("[rule site]\nhosts = {c}/pub/linux\ncontent = fixd\n")
        self.lfcd.reload()
        self.lfcd.await_message(r"site\.rules:3: content: .*fixed")
        self.fetch("b", self.other)
        self.write_rules("[rule site]\nhosts = {c}/pub/linux\ncontent = fixed\n")
        self.lfcd.reload()
        self.lfcd.await_message("reloaded")
        self.fetch("c", self.other)
        self.assertEqual(self.other.requests, [])


class Tokens(RuleScene):
    def signed(self, size):
        """A file that only the tokens in self.valid can fetch."""
        file, self.valid = self.origin.offer("/game.pak", size), {"old"}
        file.handler = lambda request: (
            file.reply_to(request) if request.target.partition("?")[2] in self.valid
            else Reply(403, body=b"expired\n"))
        return file

    def test_chunks_over_rotating_hosts_and_tokens_are_all_hits_the_second_time(self):
        self.start_with("content = fixed", "query = drop", "min-size = 0", hosts="{a} {b} {c} {d}")
        sizes = random.Random(1)
        chunks = [self.origin.offer(f"/depot/7/chunk/{i:040x}",
                                    sizes.randrange(90 * KiB, MiB if i % 20 == 0 else 100 * KiB),
                                    EXPIRED) for i in range(2000)]

        def install(turn, share):
            with self.lfcd.connect() as client:
                for i, chunk in enumerate(share):
                    url = self.at("abcd"[(i + turn) % 4], chunk, f"?token={turn}-{i}")
                    self.expect_whole(client.get(url), chunk.content)

        for turn in 0, 1:
            in_parallel(lambda k: install(turn, chunks[k::4]), range(4))
            self.assertEqual(len(self.origin.requests), 2000)

    def test_gaps_are_fetched_with_the_current_clients_url(self):
        self.start_with("content = fixed", "query = drop")
        file = self.signed(4 * MiB)
        self.fetch_start("a", file, "?old")
        self.valid = {"new"}
        self.fetch("b", file, "?new")
        self.assertEqual(file.body_bytes, file.size)
        self.assertRegex(file.requests[-1]["Host"], "^b")

    def test_expired_token_gets_the_origins_403_and_the_stored_part_stays(self):
        self.start_with("content = fixed", "query = drop")
        file = self.signed(4 * MiB)
        self.fetch_start("a", file, "?old")
        self.valid = {"new"}
        refused = self.get(self.at("a", file, "?old"), byte_ranges((2 * MiB, 3 * MiB)))
        self.assertEqual(refused.status, 403)
        self.fetch("b", file, "?new")
        self.assertEqual(sum(r.bytes_sent for r in file.requests if r.status != 403), file.size)

    def test_403_reaches_no_client_that_waits_for_the_same_bytes(self):
        self.start_with("content = fixed", "query = drop")
        for is_half_cached in False, True:
            file = self.signed(4 * MiB)
            if is_half_cached:
                self.lfcd.restart(cache_dir=self.home / "second")
                self.fetch_start("a", file, "?old")
            self.valid, wanted = {"new"}, (2 * MiB, 3 * MiB)
            gate = file.pause_before_head(times=1)
            late = self.connect().ask(self.at("a", file, "?old"), byte_ranges(wanted))
            gate.await_arrival()
            current = self.connect().ask(self.at("b", file, "?new"), byte_ranges(wanted))
            self.lfcd.await_counter("connections", 2)
            gate.open()
            self.expect_ranges(current.response(), file.content, wanted)
            self.assertIn(late.response().status, (403, 206))

    def test_confirm_asks_the_origin_before_each_hit(self):
        self.start_with("content = fixed", "query = drop", "confirm = yes")
        file = self.signed(2 * MiB)
        self.fetch("a", file, "?old")
        self.valid = {"new"}
        self.fetch("b", file, "?new")
        self.assertEqual([request["Range"] for request in file.requests], [None, "bytes=0-0"])
        for headers in {}, {"Cache-Control": "max-stale, stale-if-error=99"}:
            self.assertEqual(self.get(self.at("a", file, "?old"), headers).status, 403)
        only_cached = self.get(self.at("a", file), {"Cache-Control": "only-if-cached"})
        self.assertEqual(only_cached.status, 504)
        file.twist(twists.answer(503))
        self.assertEqual(self.get(self.at("a", file, "?new")).status, 503)
        asked = len(file.requests)
        self.fetch("a", file, "?new")
        self.assertEqual([request["Range"] for request in file.requests[asked:]], ["bytes=0-0"])

    def test_confirm_holds_for_a_client_that_arrives_during_the_first_fetch(self):
        self.start_with("content = fixed", "query = drop", "confirm = yes")
        file = self.signed(2 * MiB)
        gate = file.pause_before_head(times=1)
        first = self.connect().ask(self.at("a", file, "?old"))
        gate.await_arrival()
        intruder = self.connect().ask(self.at("a", file, "?guess"))
        self.lfcd.await_counter("connections", 2)
        gate.open()
        self.assertEqual(intruder.response().status, 403)
        self.expect_whole(first.response(), file.content)


class Pieces(RuleScene):
    def with_alternating_tags(self):
        file, tags = self.origin.offer("/data", 4 * MiB), itertools.cycle(['"x"', '"y"'])

        def reply(request):
            file.headers["ETag"] = next(tags)
            return file.reply_to(request)

        file.handler = reply
        return file

    def test_alternating_etags_join_under_a_rule(self):
        for number, line in enumerate(["content = fixed", "etag = ignore"]):
            self.lfcd = self.new_lfcd(f"lfcd{number}", rules=self.write_rules(
                "[rule site]\nhosts = {a}\n" + line)).start()
            file = self.with_alternating_tags()
            self.fetch_start("a", file)
            self.fetch("a", file)
            self.fetch("a", file)
            self.assertEqual(file.body_bytes, file.size)

    def test_alternating_etags_without_a_rule_neither_mix_nor_loop(self):
        file = self.with_alternating_tags()
        self.fetch_start("a", file)
        self.fetch("a", file)
        self.assertLessEqual(len(file.requests), 3)
        self.assertGreaterEqual(file.body_bytes, file.size + MiB)

    def test_fixed_pieces_of_another_length_do_not_join(self):
        self.start_with("content = fixed")
        file = self.origin.offer("/data", 4 * MiB)
        self.fetch_start("a", file)
        file.replace(5 * MiB)
        self.fetch("b", file)

    def half_cached_and_moved(self, location):
        self.start_with("content = fixed", "query = drop")
        file = self.origin.offer("/data", 4 * MiB)
        moved = self.origin.offer("/moved", file.content)
        self.fetch_start("a", file)
        file.always(twists.answer(302, {"Location": location(file, moved)}, b""))
        return file, moved

    def ask_for_gap(self, file):
        return self.get(self.at("a", file), byte_ranges((2 * MiB, 2 * MiB + BLOCK)))

    def test_redirect_of_a_gap_is_followed_within_the_rules_hosts(self):
        file, moved = self.half_cached_and_moved(lambda _, moved: self.at("b", moved, "?sig=1"))
        self.fetch("a", file, headers={"Cookie": "for=a"})
        self.assertEqual(moved.body_bytes, 3 * MiB)
        self.assertEqual([request["Cookie"] for request in moved.requests], [None])

    def test_redirect_of_a_gap_to_another_host_is_left_to_the_client(self):
        file, moved = self.half_cached_and_moved(lambda _, moved: self.at("c", moved))
        self.assertEqual(self.ask_for_gap(file).status, 302)
        self.assertEqual(moved.requests, [])

    def test_redirect_loop_ends(self):
        file, _ = self.half_cached_and_moved(lambda file, _: self.at("b", file))
        self.assertIn(self.ask_for_gap(file).status, (302, 502))
        self.assertLess(len(file.requests), 16)


class Storing(RuleScene):
    def test_expired_package_is_a_miss_with_its_reason_and_a_hit_under_a_rule(self):
        self.start_with("content = fixed", hosts="{a}")
        file = self.origin.offer("/gcc.apk", 2 * MiB, EXPIRED)
        for _ in range(2):
            self.assertRegex(self.fetch("c", file)["Cache-Status"], 'fwd=.*detail="?expired')
        self.fetch("a", file)
        self.assertIn("hit", self.fetch("a", file)["Cache-Status"])
        self.assertEqual(len(file.requests), 3)

    def test_only_force_store_overrides_no_store_and_nothing_shares_a_login(self):
        self.start_with("content = fixed", "[rule forced]", "hosts = {b}", "content = fixed",
                        "force-store = yes", hosts="{a}")
        for number, (host, headers, fetches) in enumerate(
                [("a", {}, 2), ("b", {}, 1), ("b", {"Authorization": "Basic dTpw"}, 2)]):
            file = self.origin.offer(f"/{number}", 2 * MiB, {"Cache-Control": "private, no-store"})
            self.fetch(host, file, headers=headers)
            self.fetch(host, file)
            self.assertEqual(len(file.requests), fetches)

    def test_lancache_log_names_the_rule(self):
        self.start_with(log_format="lancache")
        self.fetch("a", self.origin.offer("/a", 10))
        self.assertRegex(self.lfcd.await_that(self.lfcd.log_lines, "a line")[0], r"^\[site\] ")

    def test_never(self):
        self.start_with("content = never")
        file = self.origin.offer("/live", 2 * MiB)
        for _ in range(2):
            self.assertRegex(self.fetch("a", file)["Cache-Status"], 'detail="?rule')
        self.assertEqual(file.body_bytes, 2 * file.size)

    def test_revalidate_asks_every_time_and_serves_nothing_stale(self):
        self.start_with("content = revalidate")
        file = self.origin.offer("/index", 2 * MiB)
        self.fetch("a", file)
        self.fetch("a", file)
        self.assertEqual([request.status for request in file.requests], [200, 304])
        file.always(twists.hang_up)
        self.assertEqual(self.get(self.at("a", file)).status, 502)

    def test_wrong_bytes_under_a_hash_are_not_kept(self):
        kinds, genuine = {"a": "md5", "b": "sha1", "c": "sha256"}, Content(2 * MiB + 1)
        self.start(rules=self.write_rules("".join(
            f"[rule {kind}]\nhosts = {{{host}}}\ncontent = fixed\nchecksum = {kind}\n"
            for host, kind in kinds.items())), check_claims="no")
        for host, kind in kinds.items():
            digest = hashlib.new(kind, genuine.bytes()).hexdigest()
            file = self.origin.offer(f"/file_{digest.upper()}.cab", genuine.size)
            self.fetch(host, file)
            file.replace(genuine)
            for _ in range(3):
                self.fetch(host, file)
            self.assertEqual(len(file.requests), 2)
            self.lfcd.await_message(f"{file.path} is not kept.*does not match")

    def test_file_put_together_from_ranges_is_checked_unasked(self):
        self.start_with("content = fixed", "checksum = sha256")
        file = self.origin.offer(f"/{'0' * 64}", 2 * MiB)
        self.fetch_start("a", file)
        self.get(self.at("b", file), byte_ranges((MiB, 2 * MiB - 1)))
        self.lfcd.await_message("does not match")
        self.lfcd.await_that(lambda: not self.lfcd.status()["objects"], "the file to go")

    def test_host_that_dns_steers_here_shares_only_under_a_rule(self):
        self.start_with("content = fixed")
        file = self.origin.offer("/chunk", 2 * MiB)
        for name, fetches in ("a", 1), ("b", 1), ("c", 2):
            host = f"{name}.example.org:{self.origin.port}"
            self.expect_whole(self.get("/chunk", {"Host": host}), file.content)
            self.assertEqual(len(file.requests), fetches)


class AptUnderShippedRules(RuleScene, AptScene):
    """A mirror that calls everything fresh for an hour, and has indexes larger than min-size."""

    def source(self):
        return self.origin.url("/debian", self.host) + " stable main"

    def publish(self, version, package):
        def offer(path, content):
            if path in self.origin.routes:
                self.origin.routes[path].replace(content)
                return self.origin.routes[path]
            return self.origin.offer(path, content)

        name = f"game_{version}_all.deb"
        padding = "".join(f"Package: p{i}\nVersion: {version}\nArchitecture: all\n"
                          f"Filename: pool/p{i}.deb\nSize: 1\nDescription: {'x' * 10 * KiB}\n\n"
                          for i in range(512))
        index = Literal(f"Package: game\nVersion: {version}\nArchitecture: all\n"
                        f"Filename: pool/{name}\nSize: {package.size}\n"
                        f"SHA256: {package.sha256()}\n\n{padding}".encode())
        offer("/debian/dists/stable/main/binary-all/Packages", index)
        offer("/debian/dists/stable/Release",
              f"Suite: stable\nDate: {formatdate(1e9 + 60 * version, usegmt=True)}\n"
              f"Components: main\nArchitectures: all\nSHA256:\n"
              f" {index.sha256()} {index.size} main/binary-all/Packages\n".encode())
        return {name: offer(f"/debian/pool/{name}", package)}

    def setUp(self):
        super().setUp()
        self.start(rules=self.write_rules("[group debian]\nhosts = {a}/debian {b}/debian\n"))

    def test_new_release_never_meets_an_old_index_and_mirrors_share_packages(self):
        for version in 1, 2:
            debs = self.publish(version, Content(2 * MiB, version))
            for self.host in HOSTS[:2]:
                self.fetch_all(f"machine-of-{self.host}", debs)
            self.assertEqual([len(deb.requests) for deb in debs.values()], [1])

    def test_unlisted_origin_may_replace_a_package_under_its_name(self):
        file = self.origin.offer("/debian/pool/game_1_all.deb", 2 * MiB, {"Cache-Control": None})
        for _ in range(2):
            file.replace()
            self.fetch("c", file)
            self.fetch("c", file)
        self.assertEqual([request.status for request in file.requests], [200, 304, 200, 304])
