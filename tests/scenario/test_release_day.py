"""A full cache under the default policy, and large new files that everyone wants."""

import csv
import random
import subprocess

from content import KiB, MiB
from paths import program
from scene import Scene
from waiting import in_parallel

GiB = 1024 * MiB


class FullCache(Scene):
    def fill_with_favourites(self, cache_bytes, count):
        self.start(cache_size=cache_bytes, min_size=0)
        files = [self.origin.offer(f"/warm{n}", cache_bytes // count) for n in range(count)]
        with self.lfcd.connect() as client:
            for file in files * 4:
                self.assertEqual(client.get(file).status, 200)

    def test_overlapping_clients_of_a_new_file_cost_at_most_two_copies(self):
        self.fill_with_favourites(24 * MiB, 4)
        game = self.origin.offer("/game", 20 * MiB)
        gate = game.pause_at(16 * MiB)
        responses = [self.begin(game).await_bytes(16 * MiB)]
        self.assertNotIn("stored", responses[0]["Cache-Status"])
        responses += [self.begin(game).await_bytes(MiB) for _ in range(7)]
        gate.open()
        in_parallel(lambda response: self.expect_whole(response, game.content), responses)
        self.download(game)
        self.expect_hit(game)
        self.assertLessEqual(game.body_bytes, 2 * game.size)

    def test_hot_part_of_a_huge_file_is_kept_among_one_off_ranges_as_lfcsim_says(self):
        piece, chance = 256 * KiB, random.Random(1)
        self.fill_with_favourites(8 * MiB, 8)
        game = self.origin.offer("/game", 100 * GiB)
        pieces = [200_000 + chance.randrange(8) if chance.random() < 0.8
                  else chance.randrange(400_000) for _ in range(300)]
        for number in pieces:
            self.download_ranges(game, (number * piece, (number + 1) * piece - 1))
        # LRU over blocks could do no better than to fetch each piece once.
        self.assertLessEqual(game.body_bytes / piece, len(set(pieces)) + 0.03 * len(pieces))
        self.lfcd.await_that(lambda: self.lfcd.disk_bytes() <= 8.1 * MiB, "the holes")

        self.lfcd.stop()
        replay = subprocess.run(
            [program("lfcsim"), "replay", "--format=csv", "--min-size=0", "--cache-size=8M",
             "--block-size=64K", self.lfcd.options["access_log"]],
            stdout=subprocess.PIPE, text=True, check=True).stdout
        predicted = int(next(csv.DictReader(replay.splitlines()))["origin_bytes"])
        self.assertAlmostEqual(predicted, self.origin.body_bytes, delta=4 * piece)

    def test_every_range_of_a_request_keeps_its_part_of_a_huge_file(self):
        def piece(gib):
            return gib * GiB, gib * GiB + MiB - 1

        self.start(cache_size=4 * MiB)
        game = self.origin.offer("/game", 100 * GiB)
        for number in range(1, 25):
            self.download_ranges(game, piece(40), piece(80))
            for _ in range(2):
                self.download_ranges(game, piece(number))
        ranges = [request["Range"] for request in game.requests]
        self.assertEqual(ranges.count("bytes=%d-%d" % piece(80)), 1)

    def test_requests_for_a_refused_file_still_count_after_a_crash(self):
        def requests_until_stored(crashes):
            release = self.origin.offer(f"/release{crashes}", MiB)
            for count in range(1, 10):
                if "stored" in self.download(release)["Cache-Status"]:
                    return count
                if crashes:
                    self.lfcd.await_commit()
                    self.lfcd.kill()
                    self.lfcd.start()
            return None

        self.fill_with_favourites(8 * MiB, 8)
        self.assertIn(requests_until_stored(crashes=True), (2, 3, 4))
