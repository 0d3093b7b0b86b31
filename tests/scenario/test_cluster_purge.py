"""Once a purge has returned, no node serves the purged version or takes it from a peer."""

from cluster import PurgeScene, frozen
from content import KiB, MiB
from waiting import await_true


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

    def test_forward_that_is_under_way_is_not_kept(self):
        a, b = self.start_cluster(2, cache_size="4M", forward_rate="1K")
        file, other = (self.origin.offer(path, 4 * MiB) for path in ("/old/disk.iso", "/other"))
        self.download(file, via=a)
        self.download(other, via=a)
        b.await_counter("bytes_of_forwards", 1)
        file.replace()
        self.purge(a, prefix=self.origin.url("/old/"))
        self.expect_miss(file, via=b)

    def test_restarted_node_hears_what_it_missed_before_it_serves(self):
        host, b = self.start_cluster(2)
        file, kept = self.replaced_file(b), self.origin.offer("/kept", KiB)
        self.download(kept, via=b)
        b.stop()
        for number in range(40):  # more than one heartbeat brings
            self.purge(host, url=self.origin.url(f"/{number}"))
        self.purge(host, prefix=self.origin.url("/old/"))
        with frozen(host):
            client = self.connect(b.start()).ask(file)
        self.expect_whole(client.response(), file.content)
        self.expect_hit(kept, via=b)

    def test_restarted_host_hears_what_was_kept_for_it_before_it_serves(self):
        host, b = self.start_cluster(2)
        file = self.replaced_file(host)
        host.stop()
        self.assertTrue(self.purge(b, url=file.url)["queued"])
        self.expect_miss(file, via=host.start())

    def test_frozen_node_hears_what_it_missed_before_it_serves(self):
        host = self.add_node(peer_silence="1s")
        b = self.add_node()
        self.await_cluster()
        file = self.replaced_file(b)
        with frozen(b):
            await_true(lambda: not host.status()["peers"], "the node to be dropped")
            self.assertEqual(self.purge(host, url=file.url)["nodes_pending"], 1)
            client = self.connect(b).ask(file)
        self.expect_whole(client.response(), file.content)
