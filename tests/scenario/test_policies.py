"""The eviction policies in lfcd, and their agreement with lfcsim."""

import csv
import random
import subprocess
import time

from content import BLOCK
from paths import program
from scene import Scene
from waiting import in_parallel

CACHE_BYTES, THRESHOLD_BYTES = 24 * BLOCK, 6 * BLOCK
# These weigh measured times, which no two runs share.
TIMED = {"gdsf", "gds", "inter", "intra", "both"}
YARDSTICKS = {"belady", "infinite"}
SIZES = [blocks * BLOCK for blocks in (3, 5, 1, 4, 2, 6, 2, 3, 7, 1, 5, 4)]


def simulate(history):
    """By policy: hits, hit bytes and evictions after requests for the files of these numbers."""
    trace = "time,client,object,size\n" + "".join(
        f"{second},1,{number},{SIZES[number]}\n" for second, number in enumerate(history, 1))
    output = subprocess.run(
        [program("lfcsim"), "replay", "--policy=all", "--format=csv", "--min-size=0",
         f"--cache-size={CACHE_BYTES}", f"--threshold={THRESHOLD_BYTES}", "-"],
        input=trace, stdout=subprocess.PIPE, text=True, check=True).stdout
    return {row["policy"]: (int(row["hits"]), int(row["hit_bytes"]), int(row["evictions"]))
            for row in csv.DictReader(output.splitlines())}


class SameVictims(Scene):
    options = {"cache_size": CACHE_BYTES, "threshold": THRESHOLD_BYTES, "min_size": 0, "workers": 1}

    def progress(self, policy, history):
        """Yield what simulate() counts, after each download through a new lfcd."""
        lfcd = self.new_lfcd(policy, policy=policy).start()
        files = [self.origin.offer(f"/{policy}/{n}", size) for n, size in enumerate(SIZES)]
        hits = hit_bytes = 0
        for count, file in enumerate((files[number] for number in history), 1):
            sent = file.body_bytes
            self.download(file, via=lfcd)
            lfcd.await_records(count)
            lfcd.await_no_passing_files()
            hits += file.body_bytes == sent
            hit_bytes += file.size - (file.body_bytes - sent)
            status = lfcd.status()
            self.assertLessEqual(status["bytes_stored"], CACHE_BYTES)
            yield hits, hit_bytes, status["evictions"]
        lfcd.stop()

    def test_lfcd_hits_and_evicts_as_lfcsim_does_at_every_request(self):
        history = random.Random(4).choices(range(len(SIZES)), range(len(SIZES) + 3, 3, -1), k=50)
        expected = [simulate(history[:count]) for count in range(1, len(history) + 1)]
        policies = sorted(expected[0].keys() - YARDSTICKS)
        courses = {policy: tuple(step[policy] for step in expected) for policy in policies}
        untimed = [courses[policy] for policy in policies if policy not in TIMED]
        self.assertEqual(len(set(untimed)), len(untimed), "the history tells the policies apart")
        actual = in_parallel(lambda policy: tuple(self.progress(policy, history)), policies)
        for policy, course in zip(policies, actual):
            with self.subTest(policy):
                if policy in TIMED:
                    self.assertTrue(all(course[-1]), "it has hit and evicted")
                else:
                    self.assertEqual(course, courses[policy])


class Auto(Scene):
    options = {"cache_size": 16 * BLOCK, "min_size": 0}

    def setUp(self):
        super().setUp()
        self.favourites = [self.origin.offer(f"/favourite{n}", 3 * BLOCK) for n in range(5)]
        for file in self.favourites * 6:
            self.download(file)
        self.lfcd.await_records(30)

    def test_default_refuses_a_passer_by_and_soon_takes_a_new_release(self):
        release = self.origin.offer("/release", 5 * BLOCK)
        self.assertIn("detail=not-admitted", self.expect_miss(release)["Cache-Status"])
        for file in self.favourites:
            self.expect_hit(file)
        for _ in range(2):
            self.download(release)
        self.expect_hit(release)

    def test_one_pass_over_a_file_in_ranges_leaves_the_favourites(self):
        image = self.origin.offer("/image", 16 * BLOCK)
        for first in range(0, image.size, BLOCK):
            self.download_ranges(image, (first, first + BLOCK - 1))
        for file in self.favourites:
            self.expect_hit(file)

    def test_release_that_comes_in_ranges_is_stored_by_its_third_pass(self):
        release = self.origin.offer("/release", 6 * BLOCK)
        for count, first in enumerate([*range(0, release.size, BLOCK)] * 3, 31):
            self.download_ranges(release, (first, first + BLOCK - 1))
            self.lfcd.await_records(count)
        self.expect_hit(release)

    def test_requests_for_a_refused_file_add_up_over_restarts(self):
        release = self.origin.offer("/release", 2 * BLOCK)
        self.assertIn("detail=not-admitted", self.expect_miss(release)["Cache-Status"])
        for _ in range(4):
            self.lfcd.restart()
            self.lfcd.await_commit()
            self.download(release)
        self.expect_hit(release)


class Static(Scene):
    """Time passes by restarting lfcd in a zone further east."""

    options = {"policy": "static", "cache_size": 4 * BLOCK, "min_size": 0,
               "allow_destination": "127.0.0.1"}

    def setUp(self):
        super().setUp()
        self.seconds_past_midnight = int(time.time()) % 86400
        self.lfcd = self.new_lfcd("lfcd")
        self.requests = 0

    def run_at(self, hour, **options):
        """Restart, with the local time just after `hour` o'clock."""
        east = hour * 3600 - self.seconds_past_midnight
        zone = f"{'+-'[east > 0]}{abs(east) // 3600}:{abs(east) // 60 % 60}:{abs(east) % 60}"
        self.lfcd.wrapper = ["env", f"TZ=LFC{zone}"]
        self.lfcd.restart(**options)

    def request_in_vain(self, file, headers=()):
        self.expect_miss(file, headers)
        self.requests += 1
        self.lfcd.await_records(self.requests)
        self.lfcd.await_no_passing_files()

    def crowd_out(self, file, headers=()):
        """Fill the cache with a file that is requested once, and request `file` twice in vain."""
        early = self.origin.offer("/early", 4 * BLOCK)
        self.expect_miss(early)
        self.requests += 1
        self.request_in_vain(file, headers)
        self.request_in_vain(file, headers)
        return early

    def await_refill(self, file):
        self.lfcd.await_that(lambda: self.lfcd.status()["bytes_stored"] == file.size, "the refill")
        self.lfcd.await_that(lambda: file.body_bytes == 3 * file.size, "the refill to end")

    def test_popular_file_replaces_the_early_one_when_the_day_starts(self):
        popular = self.origin.offer("/popular", BLOCK, {"Vary": "Accept-Language"})
        welsh = {"Accept-Language": "cy"}
        self.run_at(1, day_start=7)
        early = self.crowd_out(popular, welsh)
        self.run_at(6)
        self.lfcd.await_commit()
        self.assertEqual(self.lfcd.status()["bytes_stored"], early.size)
        self.run_at(7)
        self.await_refill(popular)
        self.expect_hit(popular, welsh)
        self.expect_miss(early)

    def test_request_with_a_cookie_is_not_repeated(self):
        personal, popular = (self.origin.offer(path, BLOCK) for path in ("/personal", "/popular"))
        self.run_at(1)
        self.crowd_out(popular)
        for _ in range(3):
            self.request_in_vain(personal, {"Cookie": "user=1"})
        self.run_at(12)
        self.await_refill(popular)
        self.assertEqual(len(personal.requests), 3)

    def test_file_under_a_rule_is_fetched_from_where_it_last_came(self):
        popular = self.origin.offer("/pool/popular", BLOCK)
        rules = self.home / "test.rules"
        rules.write_text("[rule test]\nhosts = %s:%d/pool *.example.org\ncontent = fixed\n"
                         % self.origin.address)
        self.run_at(1, rules=rules)
        self.crowd_out(popular)
        self.run_at(12)
        self.await_refill(popular)
        self.expect_hit(popular)
