"""Random histories, checked against a model of the file. LFCACHE_SEED picks other ones."""

import os
import random
import threading
import time

from chaos import damage_a_blob, random_ranges, random_twist
from content import BLOCK, KiB, MiB
from scene import Scene
from waiting import await_true, in_parallel

SEED = int(os.environ.get("LFCACHE_SEED", 1))


def blocks_of(ranges):
    return {block for first, last in ranges for block in range(first // BLOCK, last // BLOCK + 1)}


class RandomScene(Scene):
    options = {"min_size": "64K"}

    def setUp(self):
        super().setUp()
        self.rng = random.Random(SEED)

    def offer_some(self, count, most=MiB):
        sizes = [self.rng.randrange(2, most // BLOCK) * BLOCK + self.rng.choice((-1, 0, 1, KiB))
                 for _ in range(count)]
        return [self.origin.offer(f"/file{len(self.origin.routes)}", size) for size in sizes]

    def fetch(self, file, ranges):
        return self.download_ranges(file, *ranges) if ranges else self.download(file)


class Histories(RandomScene):
    def test_origin_sends_exactly_the_blocks_that_were_never_asked_for_before(self):
        cached = {file: set() for file in self.offer_some(30, most=2 * MiB)}
        for step in range(200):
            file = self.rng.choice(list(cached))
            ranges = random_ranges(self.rng, file.size)
            self.fetch(file, ranges)
            cached[file] |= blocks_of(ranges or [(0, file.size - 1)])
            expected = sum(min(BLOCK, file.size - block * BLOCK) for block in cached[file])
            self.assertEqual(file.body_bytes, expected, f"step {step}: {ranges} {file.requests}")

    def test_through_cuts_changes_damage_and_evictions_a_reply_is_one_version_or_broken(self):
        self.start(cache_size="2M")
        files, rng = self.offer_some(8), self.rng
        for step in range(300):
            file, event = rng.choice(files), rng.random()
            if event < 0.3:
                file.twist(random_twist(rng, file.size), times=rng.choice((1, 1, 2)))
            elif event < 0.45:
                file.replace()
                file.obeys_if_range = rng.random() < 0.5
            elif event < 0.47:
                self.lfcd.stop()
                damage_a_blob(rng, self.lfcd)
                self.lfcd.start()
            ranges = random_ranges(rng, file.size)
            with self.subTest(step=step, ranges=ranges):
                arrived = self.try_download(file, *ranges)
                file.behave()
                self.assertTrue(arrived or self.try_download(file, *ranges), "the retry failed")
        for file in files:
            self.download(file, {"Cache-Control": "no-cache"})
        self.assertLessEqual(self.lfcd.status()["bytes_stored"], 2 * MiB)

    def test_the_same_for_clients_that_race_each_other(self):
        self.start(cache_size="2M")
        files = self.offer_some(6)

        def client(number):
            rng, arrived = random.Random(f"{SEED} {number}"), 0
            for _ in range(40):
                file, event = rng.choice(files), rng.random()
                if event < 0.15:
                    file.twist(random_twist(rng, file.size))
                elif event < 0.25:
                    file.replace()
                arrived += self.try_download(file, *random_ranges(rng, file.size))
            return arrived

        self.assertGreater(sum(in_parallel(client, range(8))), 8 * 40 // 2)
        for file in files:
            file.behave()
            self.download(file, {"Cache-Control": "no-cache"})


class Kills(RandomScene):
    def test_kill_9_at_random_moments_under_load(self):
        finished = self.offer_some(4)
        for file in finished:
            self.download(file)
        self.lfcd.await_commit()
        touched = []
        for moment in [self.rng.uniform(0, 0.1) for _ in range(6)] + [None]:
            files = self.offer_some(10)
            self.kill_under_load(files + touched[-10:], moment)
            self.lfcd.start()
            touched += files
            for file in finished:
                self.expect_hit(file)
        for file in touched:
            self.download(file, {"Cache-Control": "no-cache"})
        self.lfcd.await_that(lambda: len(self.lfcd.blobs()) == len(finished + touched),
                             "every orphan to be reclaimed")

    def kill_under_load(self, files, seconds):
        """Kill after `seconds`, or with None, just as the index has been committed."""
        killed = threading.Event()

        def kill():
            try:
                if seconds is None:
                    commits = self.lfcd.status()["index_commits"]
                    await_true(lambda: self.lfcd.status()["index_commits"] > commits, "a commit")
                time.sleep(seconds or 0)
                self.lfcd.kill()
            finally:
                killed.set()

        def load(rng):
            while not killed.is_set():
                file = rng.choice(files)
                if rng.random() < 0.1:
                    file.replace()
                self.try_download(file, *random_ranges(rng, file.size))

        clients = [random.Random(self.rng.random()) for _ in range(4)]
        in_parallel(lambda rng: load(rng) if rng else kill(), [*clients, None])
