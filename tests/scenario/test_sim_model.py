"""One model: lfcsim's two commands against each other, and against what the real lfcd saves."""

import hashlib
import json
import os
import random

from client import byte_ranges
from content import Content, KiB, MiB
from registries import HuggingFace, Npm, Oci
from scene import Scene
from simulator import SimulatorCase, headlines_of, lancache_line, output_of, transfer

SEEDS = range(int(os.environ.get("LFCACHE_SEEDS", 1)))
CHUNK = "/depot/1/chunk/" + "a" * 40
BUNDLE = "/channels/public/bundles/0123456789ABCDEF.bundle"


def thrice(line):
    return "".join(map(line, range(3)))


class SmallLogs(SimulatorCase):
    def expect_saving(self, log, share, *options):
        row = self.replay(log, policy="auto", options=options)
        page = self.lfcsim("report", "-o", "-", *options, logs=[log])
        self.assertEqual((f"{row['saved_ratio']:.1%}", headlines_of(page)[1]), (share, share))
        return page

    def test_a_range_costs_its_blocks(self):
        self.expect_saving(thrice(lambda k: transfer(k, "http://example.org/a", 2 * MiB, status=206,
                                                     offset=60000, bytes=71000)), "38.5%")

    def test_mirrors_under_a_shipped_rule_share_whatever_their_etags(self):
        self.expect_saving(thrice(lambda k: transfer(k, f"http://m{k}.debian.org/debian/pool/a.deb",
                                                     2 * MiB, validator=f'"{k}"')), "66.7%")

    def test_equal_hashes_at_unrelated_hosts_save_nothing(self):
        self.expect_saving(thrice(lambda k: transfer(k, f"http://{k}.example/a", 2 * MiB, "x")),
                           "0.0%")

    def test_a_steam_chunk_is_kept_although_small_signed_and_marked_private(self):
        self.expect_saving(thrice(lambda k: transfer(k, f"http://{k}.steamcontent.com{CHUNK}?t={k}",
                                                     512 * KiB, uncacheable=True)), "66.7%")

    def test_no_rule_keeps_what_needed_credentials(self):
        self.expect_saving(thrice(lambda k: transfer(k, f"http://c.steamcontent.com{CHUNK}",
                                                     512 * KiB, authorized=True)), "0.0%")

    def test_several_ranges_in_lancaches_log(self):
        self.expect_saving(thrice(lambda k: lancache_line(
            k, "riot", "a.dyn.riotcdn.net", BUNDLE, 2 * MiB + 250, "0-1048575,2097152-3145727")),
            "66.7%")

    def test_a_label_of_lancaches_saves_only_with_the_rule_that_is_printed(self):
        log = thrice(lambda k: lancache_line(k, "somegame", f"cdn{k}.example.org", f"/a?token={k}",
                                             512 * KiB))
        page = self.expect_saving(log, "0.0%")
        self.assertRegex(page, r"As configured.*>0\.0%.*\n.*\n.*further rules.*>66\.7%")
        self.replay(log)
        summary, rules = self.messages.split("\n\n")
        self.assertRegex(summary, r"as configured.* 0\.0%.*further rules.* 66\.7%")
        self.assertIn(rules, page)
        (self.folder / "rules").write_text(rules)
        self.assertNotIn("[rule", self.expect_saving(log, "66.7%", "--rules=rules"))

    def test_a_log_cannot_write_its_own_rule(self):
        self.replay(thrice(lambda k: lancache_line(k, "game", f"*.debian{k}.org", "/a", 2 * MiB) +
                           lancache_line(k, "game", f"{k}.example.org", "/a", 2 * MiB)))
        self.assertEqual(self.messages.count("hosts = "), 3)
        self.assertNotIn("debian", self.messages)

    def test_clients_that_bypass_the_cache_neither_hit_nor_fill_it(self):
        (self.folder / "conf").write_text("bypass = 192.0.2.128/25\n")
        log = "".join(transfer(i, "http://example.org/a", MiB, client=f"192.0.2.{host}:1")
                      for i, host in enumerate((200, 1, 200, 2)))
        self.expect_saving(log, "25.0%", "-c", "conf")

    def test_a_registry_keeps_small_layers_once_for_all_repositories(self):
        (self.folder / "conf").write_text("registry = hub=oci:https://example.org\n"
                                          "registry-secret = hub=/nonexistent\n")
        log = thrice(lambda k: transfer(k, f"https://example.org/v2/{k}/blobs/sha256:{'a' * 64}",
                                        KiB, authorized=True))
        self.expect_saving(log, "0.0%")
        self.expect_saving(log, "66.7%", "-c", "conf")

    def test_a_large_file_is_admitted_on_its_first_step(self):
        # The real lfcd saves as much. Judged whole, b would be refused, for a saving of 30%.
        log = "".join(transfer(i, f"http://example.org/{name}", {"a": 30, "b": 90}[name] * MiB)
                      for i, name in enumerate("aaaabb"))
        self.assert_row(self.replay(log, policy="auto", size="100M"), saved_ratio=0.6)

    def test_quotas_are_said_to_be_left_out(self):
        (self.folder / "conf").write_text("quota = steam=1G\n")
        self.replay(transfer(0, "http://example.org/a", MiB), options=["-c", "conf"])
        self.assertIn("quotas are not simulated", self.messages)

    def test_flags_override_the_configuration_and_rules_add_to_it(self):
        (self.folder / "conf").write_text("cache-size=7M\npolicy=lfu\nmin-size=4M\nrules=a\n")
        for name in "ab":
            (self.folder / name).write_text(f"[rule {name}]\nhosts={name}.example\nmin-size=0\n")
        log = "".join(transfer(0, f"http://{name}.example/", MiB) for name in "abcabc")
        for flags, hits in ([], 1), (["--rules=b"], 2), (["--min-size=1M"], 3):
            row, = json.loads(self.lfcsim("replay", "--format=json", "-cconf", *flags, logs=[log]))
            self.assert_row(row, policy="lfu", cache_bytes=7 * MiB, requests=6, hits=hits)
        (self.folder / "conf").write_text("cache-sise = 7M\n")
        self.lfcsim("replay", "-c", "conf", logs=[log], status=1)
        self.assertRegex(self.messages, "conf:1.*cache-size")


class RealLfcd(Scene):
    """Each kind of traffic is a function that makes one request: a URL, and its ranges, or None
    for a reload."""

    HOSTS = [f"{name}{n}.example.org" for name in ("mirror", "cdn") for n in range(3)]

    MIXED = ["plain", "small", "mirrors", "route", "chunks", "private", "changing", "private range",
             "small range", "range", "ranges"]

    def setUp(self):
        super().setUp()
        self.registries = [kind(self.new_origin(), self.new_origin())
                           for kind in (Oci, HuggingFace, Npm)]
        self.origins = [self.origin, *(origin for each in self.registries
                                       for origin in (each.origin, each.storage))]

    def publish(self):
        """Returns paths at lfcd. Each payload is in two repositories, or two commits of a model."""
        oci, hub, npm = self.registries
        paths = []
        for n in range(10):
            layer, model, package = (
                Content(self.chance.randrange(50 * KiB, 900 * KiB), seed=3 * n + k).bytes()
                for k in range(3))
            for copy in "ab":
                oci.add_blob(f"lab/{copy}", "layer", layer)
                hub.publish(f"lab/m{n}", model, version=copy)
                paths += [f"/v2/oci/lab/{copy}/blobs/sha256:{hashlib.sha256(layer).hexdigest()}",
                          f"/huggingface/lab/m{n}/resolve/{copy}/payload"]
            paths.append("/npm" + npm.publish(f"p{n}", package).path)
        return paths

    def configure(self, name, **keys):
        port, rules, conf = self.origin.port, self.home / "rules", self.home / f"{name}.conf"
        rules.write_text(f"""
            [rule packages]
            hosts = mirror*.example.org:{port}
            content = fixed
            [rule chunks]
            hosts = cdn*.example.org:{port}
            content = fixed
            query = drop
            min-size = 0
            force-store = yes
            """.replace("    ", ""))
        conf.write_text(f"rules = {rules}\nmin-size = 256K\nmirror = m={self.origin.url('/m')}\n" +
                        "".join(f"host = {host}=127.0.0.1\n" for host in self.HOSTS) +
                        "".join(f"registry = {each.kind}={each.kind}:{each.url}\n"
                                for each in self.registries) +
                        "".join(f"{key.replace('_', '-')} = {keys[key]}\n" for key in keys))
        return conf, self.new_lfcd(name, config=conf, policy=None, cache_size=None).start()

    def files(self, folder, count, least, most, headers=None):
        files = [self.origin.offer(f"/{folder}/{n}", self.chance.randrange(least, most), headers)
                 for n in range(count)]
        return lambda: self.chance.choices(files, [1 / (n + 1) for n in range(count)])[0]

    def url_at(self, stem, file):
        return self.origin.url(file.path, f"{stem}{self.chance.randrange(3)}.example.org")

    def ranges_of(self, file, count, skew):
        """Most are near the start, so that they overlap those of others."""
        cuts = sorted({int(file.size * self.chance.random() ** skew) for _ in range(count)})
        return [(start, min(start + self.chance.randrange(200 * KiB), end - 1))
                for start, end in zip(cuts, cuts[1:] + [file.size])]

    def kinds(self, lfcd, names):
        plain, package, routed = (self.files(name, 12, 256 * KiB, MiB) for name in ("f", "p", "m"))
        small, game = self.files("s", 9, KiB, 200 * KiB), self.files("g", 4, 3 * MiB, 5 * MiB)
        chunk = self.files("c", 20, 20 * KiB, 400 * KiB, {"Cache-Control": "private"})
        private = self.files("x", 3, 256 * KiB, MiB, {"Cache-Control": "no-store"})

        huge = self.files("h", 3, 70 * MiB, 90 * MiB)
        published = self.publish() if "registry" in names else []

        def ranged(pick, count, skew=2):
            file = pick()
            return file.url, self.ranges_of(file, count, skew)

        def changing():
            file = plain()
            file.replace()
            return file.url, None

        return {"plain": lambda: (plain().url, []), "small": lambda: (small().url, []),
                "mirrors": lambda: (self.url_at("mirror", package()), []),
                "registry": lambda: (lfcd.url + self.chance.choice(published), []),
                "route": lambda: (lfcd.url + routed().path, []),
                "chunks": lambda: (f"{self.url_at('cdn', chunk())}?s={self.chance.random()}", []),
                "signed": lambda: (f"{plain().url}?s={self.chance.randrange(4)}", []),
                "private": lambda: (private().url, []), "changing": changing,
                "private range": lambda: ranged(private, 1),
                "small range": lambda: ranged(small, 1),
                "segments": lambda: ranged(huge, 1, 6),
                "range": lambda: ranged(game, 1), "ranges": lambda: ranged(game, 4)}

    def live_through(self, lfcd, kinds, count):
        """Returns the share of the bytes that did not cross the uplink."""
        before, delivered = sum(origin.body_bytes for origin in self.origins), 0
        with lfcd.connect() as client:
            for _ in range(count):
                url, ranges = self.chance.choice(kinds)()
                whole = {"Cache-Control": "no-cache"} if ranges is None else {}
                response = client.get(url, byte_ranges(*ranges) if ranges else whole)
                self.assertEqual(response.status, 206 if ranges else 200, url)
                delivered += len(response.body)
        lfcd.await_records(count)
        lfcd.stop()
        return 1 - (sum(origin.body_bytes for origin in self.origins) - before) / delivered

    def disagreement(self, name, seed, names, count, keys):
        self.chance = random.Random(seed)
        conf, lfcd = self.configure(name, **keys)
        kinds = self.kinds(lfcd, names)
        real = self.live_through(lfcd, [kinds[name] for name in names], count)
        log = lfcd.options["access_log"]
        row, = json.loads(output_of(f"replay --format json -c {conf} {log}"))
        print(f"# seed {seed}: lfcd saved {real:.1%}, lfcsim says {row['saved_ratio']:.1%}")
        self.assertEqual(row["requests"], count)
        self.assertEqual(headlines_of(output_of(f"report -o - -c {conf} {log}"))[1],
                         f"{row['saved_ratio']:.1%}")
        return abs(row["saved_ratio"] - real)

    def expect_agreement(self, names, count, delta=0.02, **keys):
        """What a full cache saves moves with the timing of its threads, so lfcd has three runs."""
        for seed in SEEDS:
            self.assertTrue(any(self.disagreement(f"lfcd{seed}-{run}", seed, names, count, keys)
                                <= delta for run in range(3)))

    def test_mixed_traffic_in_a_roomy_cache(self):
        # When lfcd finds the copies of a signed file is down to chance, so they must not matter.
        self.expect_agreement([*self.MIXED, "signed"], 250, cache_size="1G")

    def test_mixed_traffic_in_a_full_cache(self):
        self.expect_agreement(self.MIXED, 300, cache_size="8M")

    def test_mixed_traffic_under_lru(self):
        self.expect_agreement(self.MIXED, 250, cache_size="12M", policy="lru")

    def test_ranges_in_a_roomy_cache(self):
        self.expect_agreement(["range", "ranges"], 250, cache_size="1G")

    def test_ranges_in_a_full_cache(self):
        self.expect_agreement(["range", "range", "plain"], 250, cache_size="7M")

    def test_several_ranges_at_once_in_a_full_cache(self):
        # The parts compete for room as they arrive, so lfcd itself varies by 5 points between runs.
        self.expect_agreement(["range", "ranges", "plain"], 250, delta=0.08, cache_size="7M")

    def test_ranges_of_files_larger_than_the_cache(self):
        self.expect_agreement(["range", "range", "chunks"], 250, cache_size="3M")

    def test_ranges_of_files_that_give_way_by_segments(self):
        self.expect_agreement(["segments", "plain"], 300, cache_size="12M")

    def test_registries(self):
        self.expect_agreement(["registry"], 120, cache_size="1G")

    def test_registries_in_a_full_cache(self):
        self.expect_agreement(["registry", "registry", "plain"], 200, cache_size="8M")
