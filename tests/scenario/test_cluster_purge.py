"""Once a purge has returned, no node serves the purged version or takes it from a peer."""

from cluster import ClusterScene, ask
from content import KiB
from waiting import await_true, in_parallel


class PurgeScene(ClusterScene):
    options = {"min_size": 0}

    def replaced_file(self, *holders, path="/old/disk.iso"):
        """A file whose old version the holders have, and take to be fresh."""
        file = self.origin.offer(path, 64 * KiB)
        for node in holders:
            self.download(file, via=node)
        self.await_cluster()
        file.replace()
        return file

    def purge(self, node, **what):
        (kind, text), = what.items()
        return ask(node, f"/purge?{kind}={text}", method="POST")

    def race_purges_with_clients(self):
        a, b, c = self.nodes
        file = self.replaced_file(a, b, c)
        is_over = []

        def poll(node):
            while not is_over:
                self.get(file, via=node)

        def purge():
            try:
                for what in [{"url": file.url}, {"prefix": self.origin.url("/old/")}] * 4:
                    self.assertEqual(self.purge(b, **what)["nodes_purged"], 2)
                    for node in self.nodes:
                        self.download(file, via=node)
                    file.replace()
            finally:
                is_over.append(True)

        in_parallel(lambda node: poll(node) if node else purge(), [None, a, b, b, c])


class Purging(PurgeScene):
    def test_polling_clients_do_not_bring_the_file_back(self):
        self.start_cluster(3)
        self.race_purges_with_clients()

    def test_transfer_between_peers_that_is_under_way_is_not_kept(self):
        a, b = self.start_cluster(2)
        file = self.origin.offer("/disk.iso", 256 * KiB)
        gate, old = file.pause_at(128 * KiB, times=1), file.content
        responses = [self.begin(file, via=node).await_bytes(128 * KiB) for node in (a, b)]
        file.replace()
        self.purge(a, url=file.url)
        gate.open()
        for response in responses:
            self.expect_whole(response, old)
        self.expect_miss(file, via=b)
        self.expect_peer_hit(file, via=a)

    def test_node_that_cannot_hear_the_directory_is_told_directly(self):
        host, a, b = self.start_cluster(3)
        file = self.replaced_file(a, b)
        host.kill()
        self.assertEqual(self.purge(a, url=file.url),
                         {"purged": 1, "nodes_purged": 1, "nodes_pending": 1, "queued": True})
        self.expect_miss(file, via=b)

    def test_unsent_purge_outlives_its_node(self):
        host, a = self.start_cluster(2)
        file = self.replaced_file(host, a)
        host.stop()
        self.purge(a, url=file.url)
        a.kill()
        host.start()
        a.start()
        await_true(lambda: not host.status()["objects"], "the purge to arrive")
        await_true(lambda: not list(a.cache.glob("*.purges")), "the journal to go")

    def test_nothing_is_taken_from_a_node_that_has_missed_a_purge(self):
        _, a, b = self.start_cluster(3)
        file = self.replaced_file(b)
        b.await_commit()
        b.kill()
        self.assertEqual(self.purge(a, url=file.url)["nodes_pending"], 1)
        b.start(directory=self.origin.authority)  # still listed as a holder, but out of touch
        self.assertEqual(b.status()["objects"], 1)
        self.expect_miss(file, via=a)
