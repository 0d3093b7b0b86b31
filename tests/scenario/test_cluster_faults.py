"""Peers and directories that die, stall, lose their data or are cut off."""

import random
from contextlib import contextmanager

from chaos import flip_byte
from cluster import ClusterScene, ask, frozen, states
from content import MiB
from namespaces import enter_private_network, run
from waiting import await_true, in_parallel


class Suppliers(ClusterScene):
    def follow_a_download(self, **options):
        """A client of one node is half-way through a file that another is still fetching."""
        self.add_node()
        supplier, follower = self.add_node(), self.add_node(**options)
        self.await_cluster()
        iso = self.origin.offer("/disk.iso", 4 * MiB)
        iso.pause_at(2 * MiB, times=1)
        self.begin(iso, via=supplier).await_bytes(2 * MiB)
        return iso, supplier, self.begin(iso, via=follower).await_bytes(2 * MiB)

    def test_supplier_dies_in_mid_file(self):
        iso, supplier, response = self.follow_a_download()
        supplier.kill()
        self.expect_whole(response, iso.content)
        self.assertEqual(iso.body_bytes, iso.size)

    def test_supplier_stalls_in_mid_file(self):
        iso, supplier, response = self.follow_a_download(peer_timeout="2s")
        with frozen(supplier):
            self.expect_whole(response, iso.content)
        self.nodes[2].await_message("peer .*: (it has stalled|no answer in time)")

    def test_damaged_block_is_caught_and_comes_from_another_holder_or_the_origin(self):
        a, b, c = self.start_cluster(3)
        files = [self.origin.offer(f"/{number}.iso", 2 * MiB) for number in range(6)]
        alone, *shared = files
        for file in files:
            self.download(file, via=a)
        for file in shared:
            self.download(file, via=b)
        for blob in a.blobs():
            flip_byte(blob, MiB + 5)
        for file in shared:
            self.expect_peer_hit(file, via=c)
        self.download(alone, via=c)
        self.assertEqual(alone.body_bytes, alone.size + MiB)
        self.assertGreater(a.status()["blocks_damaged"], 0)

    def test_dead_holder_is_passed_over_and_then_shown_as_down(self):
        self.add_node(peer_silence="1s")
        a, b, c = self.start_cluster(2)
        files = [self.origin.offer(f"/{number}.iso", MiB) for number in range(5)]
        for file in files:
            self.download(file, via=a)
            self.download(file, via=b)
        b.kill()
        for file in files:
            self.expect_peer_hit(file, via=c)
        self.assertLessEqual(c.status()["peer_failures"], 1)
        await_true(lambda: states(c)["node1"] == "down", "the dead node to be dropped")
        self.assertEqual(c.status()["peers"], 1)
        b.start()
        await_true(lambda: states(c)["node1"] == "up", "the node to be back")
        self.assertEqual(len(ask(c, "/peers")["peers"]), 3)

    def test_dead_host_is_shown_as_down_and_the_others_as_unknown(self):
        a, _, c = self.start_cluster(3)
        a.kill()
        await_true(lambda: states(c) == {"node0": "down", "node1": "unknown", "node2": "self"},
                   "the outage to show")


class Churn(ClusterScene):
    def test_every_byte_is_right_while_files_move_and_nodes_restart(self):
        *steady, restless = self.start_cluster(3, cache_size="3M", workers=2, min_size=0)
        files = [self.origin.offer(f"/{n}", 100_001 * (n + 1)) for n in range(12)]

        def client(seed):
            dice = random.Random(seed)
            for _ in range(25):
                file, node = dice.choice(files), dice.choice(steady)
                first = dice.randrange(file.size)
                if dice.random() < 0.5:
                    self.download(file, via=node)
                elif dice.random() < 0.7:
                    self.download_ranges(file, (first, dice.randrange(first, file.size)), via=node)
                else:
                    self.begin(file, via=node).connection.close()

        def upset(_):
            for file in files[-2:]:
                self.download(file, via=restless)
                ask(restless, f"/purge?url={files[0].url}", method="POST")
                restless.restart()

        in_parallel(lambda seed: (client if seed else upset)(seed), range(7))
        self.assertGreater(self.total("peer_hits"), 0)
        await_true(lambda: not self.total("forwards_active"), "forwards to end")


class DirectoryScene(ClusterScene):
    def survive(self, outage):
        host = self.add_node()
        a, b = self.add_node(), self.add_node(directory_timeout=None)
        self.await_cluster()
        before, during = (self.origin.offer(f"/{name}", MiB) for name in ("before", "during"))
        self.download(before, via=a)
        with outage(host):
            self.download(self.origin.offer("/first", MiB), via=b)
            await_true(lambda: not ask(b, "/peers")["directory"]["usable"], "the outage to show")
            # Having waited once, for directory-timeout, requests no longer ask at all.
            misses = b.status()["peer_misses"]
            self.download(during, via=b)
            self.assertEqual(b.status()["peer_misses"], misses)
        self.await_recovery()
        self.expect_peer_hit(during, via=a)
        self.expect_peer_hit(before, via=host)


class Directory(DirectoryScene):
    def test_killed(self):
        @contextmanager
        def killed(host):
            host.kill()
            yield
            host.start()

        self.survive(killed)

    def test_frozen(self):
        self.survive(frozen)

    def test_its_file_is_lost_while_it_runs(self):
        host, a, b = self.start_cluster(3)
        iso = self.origin.offer("/disk.iso", MiB)
        self.download(iso, via=a)
        failures = [node.status()["directory_failures"] for node in self.nodes]
        host.options["directory_store"].unlink()
        for node, count in zip(self.nodes, failures):
            node.await_counter("directory_failures", count + 1)
        self.await_recovery()
        self.expect_peer_hit(iso, via=b)


class Partition(DirectoryScene):
    @classmethod
    def setUpClass(cls):
        enter_private_network()

    def test_cut_off(self):
        @contextmanager
        def cut_off(host):
            run("nft", "add table inet cut;"
                "add chain inet cut in {type filter hook input priority 0;};"
                f"add rule inet cut in tcp dport {host.peer_address[1]} drop")
            yield
            run("nft", "delete table inet cut")

        self.survive(cut_off)
