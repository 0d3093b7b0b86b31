"""What is stored, within what budget, and for how long."""

import twists
from content import BLOCK, KiB, MiB
from scene import Scene
from waiting import in_parallel


class Admission(Scene):
    def test_min_size_divides_what_is_stored_from_what_is_not(self):
        for framing in "length", "chunked":
            small = self.origin.offer(f"/{framing}/small", MiB - 1, framing=framing)
            large = self.origin.offer(f"/{framing}/large", MiB, framing=framing)
            for file in small, large, small:
                self.expect_miss(file)
            self.expect_hit(large)
        self.assertEqual(len(self.lfcd.blobs()), 2)

    def test_small_file_is_told_why_it_was_not_stored(self):
        response = self.download(self.origin.offer("/page", KiB))
        self.assertRegex(response["Cache-Status"], "^lfcache; fwd=uri-miss; detail=too-small")

    def test_min_size_zero_stores_even_an_empty_file(self):
        self.start(min_size=0)
        files = [self.origin.offer(f"/{size}", size) for size in (0, 1, BLOCK, BLOCK + 1)]
        for file in files:
            self.expect_miss(file)
        self.lfcd.restart()
        for file in files:
            self.expect_hit(file)

    def test_large_chunked_body_is_stored_and_then_has_a_length_and_ranges(self):
        dump = self.origin.offer("/dump", 9 * MiB + 3, {"ETag": None, "Last-Modified": None},
                                 framing="chunked")
        self.expect_miss(dump)
        self.lfcd.restart()
        self.assertEqual(self.expect_hit(dump)["Content-Length"], str(dump.size))
        self.download_ranges(dump, (5 * MiB, 6 * MiB))
        self.assertEqual(len(dump.requests), 1)


class Budget(Scene):
    options = {"cache_size": "10M"}

    def fill(self, count, size=3 * MiB):
        files = [self.origin.offer(f"/file{n}", size) for n in range(count)]
        for file in files:
            self.expect_miss(file)
        return files

    def await_within(self, budget, overhead=0):
        self.lfcd.await_that(lambda: self.lfcd.disk_bytes() <= budget + overhead,
                             "evicted files to go")
        self.assertLessEqual(self.lfcd.status()["bytes_stored"], budget)

    def test_least_recently_used_file_goes_first_even_across_a_restart(self):
        self.start(policy="lru")
        first, second, third = self.fill(3)
        self.expect_hit(first)
        self.lfcd.restart()
        newcomer = self.origin.offer("/newcomer", 3 * MiB)
        self.expect_miss(newcomer)
        for file in first, third, newcomer:
            self.expect_hit(file)
        self.expect_miss(second)

    def test_budget_holds_under_concurrent_fills(self):
        files = [self.origin.offer(f"/file{n}", 3 * MiB, framing=("length", "chunked")[n % 2])
                 for n in range(12)]
        gates = [file.pause_at(3 * MiB - 1) for file in files]
        responses = [self.begin(file) for file in files]
        in_parallel(lambda response: response.await_bytes(3 * MiB - 1), responses)
        self.await_within(10 * MiB)
        for gate in gates:
            gate.open()
        for file, response in zip(files, responses):
            self.expect_whole(response, file.content)
        self.await_within(10 * MiB)
        self.assertGreater(self.lfcd.status()["objects"], 0)

    def test_file_larger_than_the_cache_is_delivered_and_flushes_nothing(self):
        residents = self.fill(3)
        for framing in "length", "chunked":
            with self.subTest(framing):
                self.expect_miss(self.origin.offer(f"/{framing}", 30 * MiB, framing=framing))
                for file in residents:
                    self.expect_hit(file)
                self.await_within(10 * MiB)

    def test_file_larger_than_the_cache_is_still_shared_by_those_who_read_it_together(self):
        giant = self.origin.offer("/giant", 16 * MiB)
        gate = giant.pause_at(KiB)
        responses = [self.begin(giant).await_bytes(KiB) for _ in range(3)]
        gate.open()
        in_parallel(lambda response: self.expect_whole(response, giant.content), responses)
        self.assertEqual(giant.body_bytes, giant.size)

    def test_ranges_of_one_huge_file_cannot_outgrow_the_budget(self):
        game = self.origin.offer("/game.pak", 1000 * MiB)
        for start in range(0, 150 * MiB, 10 * MiB):
            self.download_ranges(game, (start, start + 2 * MiB - 1))
        self.await_within(10 * MiB, overhead=16 * KiB)  # the extent tree of a file with holes

    def test_slow_reader_keeps_its_file_while_the_cache_turns_over(self):
        iso = self.origin.offer("/disk.iso", 9 * MiB)
        self.download(iso)
        slow = self.connect(window=4 * KiB).begin(iso)
        iso.always(twists.answer(404))
        self.fill(5)
        self.expect_whole(slow, iso.content)

    def test_smaller_budget_after_a_restart_keeps_the_newest(self):
        self.start(policy="lru")
        *_, newest = self.fill(3)
        self.lfcd.restart(cache_size="4M")
        self.await_within(4 * MiB)
        self.expect_hit(newest)

    def test_reserve_of_free_space_outranks_the_budget(self):
        self.start(min_free="1000T").await_commit()  # by which time the disk is measured
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        self.expect_miss(iso)
        self.lfcd.await_records(1)  # or the next request could share this one's download
        self.expect_miss(iso)
        self.assertEqual(self.lfcd.disk_bytes(), 0)


class Restarts(Scene):
    def test_files_variants_and_parts_survive(self):
        iso = self.origin.offer("/disk.iso", 3 * MiB + 1, {"Vary": "X-Arch", "Age": 500})
        game = self.origin.offer("/game.pak", 100 * MiB)
        self.download(iso, {"X-Arch": "arm"})
        self.download_ranges(game, (MiB, 2 * MiB - 1))
        self.lfcd.restart()
        self.assertGreaterEqual(int(self.expect_hit(iso, {"X-Arch": "arm"})["Age"]), 500)
        self.expect_miss(iso, {"X-Arch": "mips"})
        self.download_ranges(game, (0, 3 * MiB - 1))
        self.assertEqual(game.body_bytes, 3 * MiB)

    def test_invalidation_survives(self):
        iso = self.origin.offer("/disk.iso", MiB)
        self.download(iso)
        self.lfcd.restart()
        iso.replace()
        self.get(iso, method="PUT", body=b"new")
        self.lfcd.restart()
        self.expect_miss(iso)

    def test_sigterm_lets_running_downloads_finish(self):
        self.start(drain_timeout="10m")
        iso = self.origin.offer("/disk.iso", 3 * MiB)
        gate, idle = iso.pause_at(MiB), self.connect()
        idle.get(self.origin.url("/page"))
        response = self.begin(iso).await_bytes(MiB)
        self.lfcd.process.terminate()
        self.lfcd.await_that(self.refuses_connections, "the listener to close")
        gate.open()
        self.expect_whole(response, iso.content)
        self.lfcd.await_exit()
        self.lfcd.start(drain_timeout=0)
        self.expect_hit(iso)

    def refuses_connections(self):
        try:
            self.lfcd.connect().close()
        except ConnectionError:
            return True
        return False
