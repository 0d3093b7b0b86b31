"""The directory in Redis Cluster."""

import itertools
import os
import subprocess
import tempfile

from cluster import PurgeScene, peer_address
from content import KiB
from paths import program
from redis_cluster import RedisCluster, needs_redis
from waiting import await_true, in_parallel


@needs_redis
class InRedis(PurgeScene):
    @classmethod
    def setUpClass(cls):
        folder = tempfile.TemporaryDirectory(prefix="lfcache-redis-")
        cls.addClassCleanup(folder.cleanup)
        cls.redis = RedisCluster(folder.name, cls.addClassCleanup)

    def test_contract_of_the_stores_holds(self):
        run = subprocess.run([program("tests/unit/directory_test")], text=True, capture_output=True,
                             env={**os.environ, "LFCACHE_TEST_STORE": self.redis.url})
        self.assertEqual(run.returncode, 0, run.stdout + run.stderr)

    def test_login_is_taken_from_the_url(self):
        for server in self.redis.servers:
            server.ask("ACL SETUSER cache on >p@ss ~* +@all")
        self.add_node(directory_store=self.redis.url.replace("//", "//cache:p%40ss@"))
        self.await_cluster()
        self.assertTrue(any("user=cache" in server.ask("CLIENT LIST")
                            for server in self.redis.servers))

    def test_cluster_purge_holds_across_two_hosts(self):
        hosts = [self.add_node(directory_store=self.redis.url) for _ in range(2)]
        self.add_node(directory=f"http://{peer_address(hosts[0])}")
        self.await_cluster()
        self.race_purges_with_clients()

    def test_nodes_outlive_a_primary_and_a_directory_host_under_load(self):
        hosts = [self.add_node(directory_store=self.redis.url) for _ in range(2)]
        a, b = (self.add_node(directory=[f"http://{peer_address(host)}" for host in hosts],
                              directory_timeout=None) for _ in range(2))
        self.await_cluster()
        early = [self.origin.offer(f"/early/{number}", KiB) for number in range(20)]
        for file in early:
            self.download(file, via=a)
        numbers, is_over = itertools.count(), []

        def load():
            while not is_over:
                file = self.origin.offer(f"/load/{next(numbers)}", KiB)
                self.download(file, via=a)
                self.download(file, via=b)

        def disrupt():
            try:
                b.await_counter("peer_hits", 5)
                self.redis.primaries[0].kill()
                for host in hosts:
                    host.await_message("(?s)store fails.*store works again")
                hosts[0].kill()
                b.await_counter("peer_hits", b.status()["peer_hits"] + 5)
            finally:
                is_over.append(True)

        in_parallel(lambda work: work(), [load, disrupt])
        await_true(lambda: all(node.status()["peers"] >= 2 for node in (a, b)), "all to be back")
        self.await_recovery([hosts[1], a, b])
        for file in early:
            self.expect_peer_hit(file, via=hosts[1])
