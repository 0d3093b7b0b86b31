"""Where a cluster of real nodes keeps its files."""

import random

from cluster import ClusterScene
from content import KiB, MiB
from waiting import await_true

SIZE = 64 * KiB


class Placement(ClusterScene):
    options = {"min_size": 0, "access_log": None}

    def offer(self, name, count, size=SIZE):
        return [self.origin.offer(f"/{name}/{number}", size) for number in range(count)]

    def settle(self):
        """Waits until no forward is under way, so that a busy machine gives the same results."""
        await_true(lambda: not self.total("forwards_active"), "forwards to end")

    def hot_misses(self, placement):
        self.nodes = []
        self.home = self.home / placement
        self.home.mkdir()
        nodes = self.start_cluster(4, placement=placement, policy="lru", cache_size=8 * SIZE)
        files, dice = self.offer(placement, 24), random.Random(1)
        for _ in range(200):
            self.download(dice.choice(files), via=dice.choice(nodes))
            if placement != "d-lru":
                self.settle()
        for node in nodes:
            self.assertLessEqual(node.status()["bytes_stored"], 8 * SIZE)
        return sum(len(file.requests[1:]) for file in files)

    def test_robinhood_and_n_chance_keep_last_copies(self):
        d_lru, n_chance, robinhood = map(self.hot_misses, ["d-lru", "n-chance", "robinhood"])
        print(f"# hot misses: d-lru {d_lru}, n-chance {n_chance}, robinhood {robinhood}")
        self.assertLessEqual(4 * robinhood, d_lru)
        self.assertTrue(robinhood <= n_chance < d_lru)

    def test_slow_forward_delays_no_client(self):
        a, b = self.start_cluster(2, cache_size="4M", forward_rate="1K")
        old, new = self.offer("big", 2, 4 * MiB)
        self.download(old, via=a)
        self.download(new, via=a)
        b.await_counter("bytes_of_forwards", 1)
        self.expect_hit(new, via=a)
        self.assertLess(b.status()["bytes_of_forwards"], MiB)
        self.expect_hit(old, via=b)  # at 1K a second this would take an hour

    def test_under_lac_a_scan_leaves_another_nodes_files_alone(self):
        a, b = self.start_cluster(2, placement="lac", cache_size=10 * SIZE)
        working_set = self.offer("work", 8)
        for file in working_set * 3:
            self.download(file, via=a)
        for file in self.offer("scan", 60):
            self.download(file, via=b)
        self.settle()
        for file in working_set:
            self.assertEqual(self.expect_hit(file, via=a)["Cache-Status"], "lfcache; hit")

    def test_under_lac_a_busy_node_uses_an_idle_ones_room(self):
        a, b = self.start_cluster(2, placement="lac", cache_size=10 * SIZE)
        files = self.offer("loop", 14)
        for file in files * 4:
            self.download(file, via=a)
            self.settle()
        self.assertGreater(b.status()["forwards_received"], 0)
        for file in files:
            self.expect_hit(file, via=a)
            self.settle()

    def test_one_copy_keeps_nothing_that_a_peer_has(self):
        a, b = self.start_cluster(2, placement="one-copy")
        file, = self.offer("file", 1)
        self.download(file, via=a)
        self.expect_peer_hit(file, via=b)
        self.assertEqual(b.status()["objects"], 0)

    def test_under_c_lru_r_a_supplier_gives_up_its_copy_first(self):
        a, b = self.start_cluster(2, placement="c-lru-r", policy="lru", cache_size=2 * SIZE)
        oldest, supplied, new = self.offer("file", 3)
        for file, node in (oldest, a), (supplied, a), (supplied, b), (new, a):
            self.download(file, via=node)
        self.expect_hit(oldest, via=a)

    def test_under_none_nodes_do_not_share(self):
        file, = self.offer("file", 1)
        for node in self.start_cluster(2, placement="none"):
            self.expect_miss(file, via=node)
