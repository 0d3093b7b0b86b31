"""Several nodes as one cache."""

import json
import subprocess

from cluster import ClusterScene, ask
from content import KiB, MiB
from paths import program
from waiting import await_true


def lfcctl(node, *words):
    return subprocess.run([program("lfcctl"), "--socket", node.cache / "admin.sock", *words],
                          capture_output=True, text=True, check=True).stdout


class Sharing(ClusterScene):
    def test_file_of_one_node_is_a_peer_hit_on_the_others_with_its_age(self):
        a, b, c = self.start_cluster(3)
        iso = self.origin.offer("/disk.iso", 3 * MiB + 5, {"Age": 500})
        self.expect_miss(iso, via=b)
        response = self.expect_peer_hit(iso, via=a)
        self.assertGreaterEqual(int(response["Age"]), 500)
        self.assertEqual(response["Cache-Status"], "lfcache; hit; detail=peer")
        self.assertEqual(a.await_records(1)[0]["bytes_from_peers"], iso.size)
        self.assertEqual(self.expect_hit(iso, via=a)["Cache-Status"], "lfcache; hit")

        self.download_ranges(iso, (MiB + 1, MiB + 9), via=c)
        self.assertEqual(c.status()["bytes_from_peers"], 64 * KiB)
        self.download_ranges(iso, (5, 6), (3 * MiB, 3 * MiB + 4), via=c)
        self.expect_hit(iso, via=c)
        self.assertEqual((len(iso.requests), c.status()["bytes_from_peers"]), (1, iso.size))

    def test_ranges_of_a_file_that_no_node_has_whole_are_fetched_once(self):
        a, b = self.start_cluster(2)
        cab = self.origin.offer("/update.cab", 100 * MiB)
        self.download_ranges(cab, (0, MiB - 1), via=a)
        self.download_ranges(cab, (50 * MiB, 51 * MiB - 1), via=b)
        self.download_ranges(cab, (0, MiB - 1), via=b)
        self.download_ranges(cab, (50 * MiB, 51 * MiB - 1), via=a)
        self.assertEqual(cab.body_bytes, 2 * MiB)

    def test_crowd_over_three_nodes_costs_one_download(self):
        nodes = self.start_cluster(3)
        kinds = {"plain": {}, "chunked": {"framing": "chunked"},
                 "bare": {"headers": {"ETag": None, "Last-Modified": None}}}
        for name, how in kinds.items():
            iso = self.origin.offer(f"/{name}.iso", 3 * MiB, **how)
            head, body = iso.pause_before_head(), iso.pause_at(2 * MiB + 1)
            clients = [self.connect(node).ask(iso) for node in nodes * 5]
            head.await_arrival()
            head.open()
            responses = [client.response().await_bytes(2 * MiB + 1) for client in clients]
            body.open()
            for response in responses:
                self.expect_whole(response, iso.content)
            self.assertEqual((len(iso.requests), iso.body_bytes), (1, iso.size), name)

    def test_what_is_not_shared_comes_from_the_origin_to_each(self):
        nodes = self.start_cluster(2)
        for name, size, headers in (("small", KiB, {}),
                                    ("private", 2 * MiB, {"Cache-Control": "private"})):
            file = self.origin.offer(f"/{name}", size, headers)
            gate = file.pause_before_head()
            clients = [self.connect(node).ask(file) for node in nodes]
            gate.await_arrival()
            gate.open()
            for client in clients:
                self.expect_whole(client.response(), file.content)
            self.assertEqual(len(file.requests), 2)

    def test_each_client_gets_its_own_variant(self):
        a, b = self.start_cluster(2)
        file = self.origin.offer("/manual.pdf", MiB, {"Vary": "Accept-Language"})
        for language in "de", "fr":
            self.expect_miss(file, {"Accept-Language": language}, via=a)
        self.expect_hit(file, {"Accept-Language": "de"}, via=b)
        self.expect_miss(file, {"Accept-Language": "it"}, via=b)

    def test_stale_file_of_a_peer_is_revalidated_and_not_fetched(self):
        a, b = self.start_cluster(2)
        index = self.origin.offer("/index", 2 * MiB, {"Cache-Control": "max-age=0"})
        self.download(index, via=a)
        self.download(index, via=b)
        self.assertEqual([request.status for request in index.requests], [200, 304])

    def test_two_mirrors_meet_across_nodes(self):
        other = self.new_origin()
        rules = self.home / "rules"
        rules.write_text(f"[rule linux]\nhosts = {self.origin.authority}/a {other.authority}/b\n"
                         "content = fixed\n")
        a, b = self.start_cluster(2, rules=rules)
        first = self.origin.offer("/a/x.deb", 2 * MiB)
        self.download(first, via=a)
        self.expect_peer_hit(other.offer("/b/x.deb", first.content), via=b)

    def test_node_does_not_wait_for_a_download_that_passes_through_it(self):
        gateway, inner = self.start_cluster(2)
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        gate = iso.pause_before_head(times=1)
        client = self.connect(inner).ask(iso)
        gate.await_arrival()
        # The same request again, as an intercepting gateway would see it. Waiting takes 10 s.
        via = {"Via": iso.requests[0]["Via"]}
        intercepted = self.connect(gateway)
        intercepted.socket.settimeout(8)
        self.expect_whole(intercepted.ask(iso, via).response(), iso.content)
        gate.open()
        self.expect_whole(client.response(), iso.content)

    def test_restarted_node_offers_what_it_had(self):
        a, b = self.start_cluster(2)
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        self.download(iso, via=b)
        b.restart()
        self.await_recovery()
        self.expect_peer_hit(iso, via=a)


class Changes(ClusterScene):
    def spread(self, path):
        file = self.origin.offer(path, 2 * MiB)
        for node in self.nodes:
            self.download(file, via=node)
        return file

    def await_objects(self, count, nodes):
        for node in nodes:
            await_true(lambda: node.status()["objects"] == count, f"{count} files to be left")

    def test_changed_file_is_dropped_everywhere(self):
        a, b, c = self.start_cluster(3)
        iso = self.spread("/disk.iso")
        iso.replace()
        self.expect_miss(iso, {"Cache-Control": "no-cache"}, via=b)
        self.await_objects(0, [a, c])
        self.expect_peer_hit(iso, via=c)

    def test_file_that_belies_its_checksum_is_dropped_everywhere(self):
        rules = self.home / "rules"
        rules.write_text(f"[rule chunks]\nhosts = {self.origin.authority}\nchecksum = sha1\n")
        a, b = self.start_cluster(2, rules=rules)
        chunk = self.origin.offer("/" + "0" * 40, 2 * MiB)
        gate = chunk.pause_at(MiB)
        responses = [self.begin(chunk, via=node).await_bytes(MiB) for node in (a, b)]
        gate.open()
        for response in responses:
            response.finish()
        self.get(chunk, method="HEAD", via=a)
        self.await_objects(0, [a, b])

    def test_put_through_one_node_drops_the_file_on_the_others(self):
        a, b = self.start_cluster(2)
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        self.download(iso, via=a)
        self.get(iso, method="PUT", body=b"new", via=b)
        self.await_objects(0, [a])

    def test_purge_reaches_every_node_and_later_one_that_was_down(self):
        a, b, c = self.start_cluster(3)
        iso, _, _ = map(self.spread, ["/disk.iso", "/old/1", "/kept"])
        self.assertIn("2 other nodes", lfcctl(b, "purge", iso.url))
        self.assertEqual([node.status()["objects"] for node in self.nodes], [2, 2, 2])
        c.stop()
        lfcctl(b, "purge", "--prefix", self.origin.url("/old/"))
        self.await_objects(1, [a, b, c.start()])
        lfcctl(b, "purge", "--local", self.origin.url("/kept"))
        self.assertEqual([node.status()["objects"] for node in self.nodes], [1, 0, 1])


class Operating(ClusterScene):
    def test_peers_and_their_traffic_are_shown(self):
        a, b = self.start_cluster(2)
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        self.download(iso, via=a)
        self.download(iso, via=b)
        await_true(lambda: ask(b, "/peers")["peers"][1]["bytes_received"], "the transfer's end")
        self.assertRegex(lfcctl(b, "peers"),
                         r"(?s)robinhood.*node1 .*self.*node0 .*up .*2(\.0)? MiB")
        self.assertEqual(len(json.loads(lfcctl(b, "--json", "peers"))["peers"]), 2)
        self.assertEqual((a.status()["bytes_to_peers"], b.status()["peer_hits"]), (iso.size, 1))

    def test_incomplete_settings_are_explained(self):
        whole = {"peer_listen": "127.0.0.1:0", "peer_secret_file": self.secret,
                 "directory_store": self.home / "directory.db"}
        for change, complaint in (
                ({"peer_listen": None}, "needs peer-listen"),
                ({"peer_secret_file": None}, "needs peer-secret-file"),
                ({"peer_secret_file": self.home / "absent"}, "cannot open the peer secret"),
                ({"directory_store": None}, "needs directory"),
                ({"directory_store": self.home}, "directory-store: cannot open"),
                ({"directory": "redis://db.example.org"}, "http://ADDR:PORT"),
                ({"placement": "robinhod"}, 'did you mean "robinhood"'),
                ({"placement": "gms"}, "only in lfcsim"),
                ({"placement": "lac", "policy": "lfu"}, "needs the policy lru")):
            refusal = self.new_lfcd("refused", **{**whole, **change}).refusal()
            self.assertIn(complaint, refusal.stderr)
