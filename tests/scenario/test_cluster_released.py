"""A cluster of this release and the first, whose programs $LFCACHE_RELEASED holds."""

import os
import unittest

from cluster import PurgeScene
from content import KiB

RELEASED = os.environ.get("LFCACHE_RELEASED")
AS_RELEASED = ["sh", "-c", f'shift; exec "{RELEASED}/lfcd" "$@"', "sh"]


@unittest.skipUnless(RELEASED, "LFCACHE_RELEASED names no directory with the first release")
class Mixed(PurgeScene):
    options = {**PurgeScene.options, "disk_timeout": None}

    def expect_each_way(self, nodes, expectations):
        for number, (holder, asker) in enumerate([nodes, reversed(nodes)]):
            for folder, expect in expectations.items():
                file = self.origin.offer(f"/{folder}/{number}", 300 * KiB)
                self.download(file, via=holder)
                expect(file, via=asker)

    def write_rules(self, name, *folders):
        (self.home / name).write_text("".join(
            f"[rule {folder}]\nhosts = {self.origin.authority}/{folder}\n" for folder in folders))
        return self.home / name

    def test_same_rules_share_everything_and_the_host_takes_over_its_database(self):
        rules = self.write_rules("rules", "pool")
        host, old = (self.add_node(AS_RELEASED, rules=rules) for _ in range(2))
        host.wrapper = []
        host.restart()
        self.await_recovery()
        self.expect_each_way([host, old], dict.fromkeys(["plain", "pool"], self.expect_peer_hit))
        self.assertEqual(self.total("peer_messages_refused"), 0)
        self.assertNotIn("afresh", host.messages)

    def share_under_different_rules(self, *wrappers):
        nodes = [self.add_node(wrapper, rules=self.write_rules(name, "pool", name))
                 for wrapper, name in zip(wrappers, "ab")]
        self.await_cluster()
        self.expect_each_way(nodes, {"plain": self.expect_peer_hit, "pool": self.expect_miss})

    def test_different_rules_under_an_old_host(self):
        self.share_under_different_rules(AS_RELEASED, [])

    def test_different_rules_under_a_new_host(self):
        self.share_under_different_rules([], AS_RELEASED)

    def test_purge_reaches_an_old_node(self):
        old, new = self.add_node(AS_RELEASED), self.add_node()
        self.await_cluster()
        file = self.replaced_file(old, new)
        self.assertEqual(self.purge(new, url=file.url)["nodes_purged"], 1)
        self.expect_miss(file, via=old)
        file.replace()
        self.assertEqual(self.purge(old, url=file.url)["nodes_purged"], 1)
        self.expect_miss(file, via=new)
