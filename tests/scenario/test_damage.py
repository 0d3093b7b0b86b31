"""Crashes, and stored files or an index that were tampered with."""

import contextlib
import os
import shutil
import sqlite3

from chaos import flip_byte
from content import BLOCK, KiB, MiB
from scene import Scene
from waiting import await_true


def alter(path):
    flip_byte(path, 3 * MiB + 5)


def rot(path):
    """Flip a byte and leave no trace in the modification time."""
    before = path.stat()
    alter(path)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


class StoredScene(Scene):
    options = {"scrub_rate": 0}

    def store(self, path="/disk.iso"):
        """A file that has been downloaded, and the blob that holds it."""
        file, before = self.origin.offer(path, 4 * MiB), set(self.lfcd.blobs())
        self.download(file)
        blob, = set(self.lfcd.blobs()) - before
        return file, blob


class Crashes(StoredScene):
    def test_after_kill_9_finished_files_are_hits_and_a_fill_goes_on(self):
        finished, _ = self.store()
        unfinished = self.origin.offer("/unfinished", 8 * MiB)
        unfinished.pause_at(6 * MiB + 100, times=1)
        self.begin(unfinished).await_bytes(6 * MiB + 100)
        self.lfcd.await_commit()
        self.lfcd.kill()
        self.lfcd.start()
        self.expect_hit(finished)
        self.download(unfinished)
        self.assertLessEqual(unfinished.body_bytes, unfinished.size + MiB)

    def test_kill_9_before_the_index_knows_of_a_file_leaves_no_litter(self):
        file, _ = self.store()
        self.lfcd.kill()
        self.lfcd.start()
        self.download(file)
        self.lfcd.await_that(lambda: len(self.lfcd.blobs()) == 1, "the orphan to be reclaimed")


class DamagedFiles(StoredScene):
    DAMAGE = {"altered": (alter, BLOCK), "rotten": (rot, BLOCK),
              "truncated": (lambda path: os.truncate(path, 3 * MiB + 5), MiB),
              "deleted": (os.unlink, 4 * MiB)}

    def expect_repair(self, file, cost):
        damaged = self.lfcd.status()["blocks_damaged"]
        self.download(file)
        self.assertEqual(file.body_bytes - file.size, cost)
        self.assertGreater(self.lfcd.status()["blocks_damaged"], damaged)
        self.expect_hit(file)

    def test_damage_while_lfcd_is_stopped(self):
        stored = {name: self.store(f"/{name}") for name in self.DAMAGE}
        self.lfcd.stop()
        for name, (damage, _) in self.DAMAGE.items():
            damage(stored[name][1])
        self.lfcd.start()
        for name, (_, cost) in self.DAMAGE.items():
            with self.subTest(name):
                self.expect_repair(stored[name][0], cost)

    def test_damage_while_lfcd_runs(self):
        for name, (damage, cost) in self.DAMAGE.items():
            with self.subTest(name):
                file, blob = self.store(f"/{name}")
                self.expect_hit(file)
                await_later_file_time(blob)
                damage(blob)
                self.expect_repair(file, cost)

    def test_damage_ahead_of_a_client_in_mid_download(self):
        for name, damage in (("altered", lambda path: flip_byte(path, 30 * MiB)),
                             ("truncated", lambda path: os.truncate(path, 30 * MiB))):
            with self.subTest(name):
                file, before = self.origin.offer(f"/{name}", 32 * MiB), set(self.lfcd.blobs())
                self.download(file)
                response = self.connect(window=64 * KiB).begin(file).await_bytes(1)
                blob, = set(self.lfcd.blobs()) - before
                await_later_file_time(blob)
                damage(blob)
                self.expect_whole(response, file.content)

    def test_damaged_file_whose_origin_has_moved_on_is_not_patched_with_the_new_version(self):
        file, blob = self.store()
        await_later_file_time(blob)
        alter(blob)
        file.replace()
        self.try_download(file)
        self.download(file)

    def test_scrub_finds_damage_that_nobody_asks_for(self):
        file, blob = self.store()
        self.lfcd.stop()
        rot(blob)
        self.lfcd.start(scrub_rate="1G")
        self.lfcd.await_counter("blocks_damaged", 1)
        self.download(file)
        self.assertEqual(file.body_bytes, file.size + BLOCK)


def await_later_file_time(path):
    """File times are coarse: wait until a change would be stamped later than the last one."""
    probe = path.parents[3] / "clock"

    def ticked():
        probe.touch()
        return probe.stat().st_ctime_ns > path.stat().st_ctime_ns

    await_true(ticked, "the file clock to tick")


class DamagedIndex(StoredScene):
    def setUp(self):
        super().setUp()
        self.file, self.blob = self.store()
        self.index = self.lfcd.cache / "index.db"
        self.lfcd.stop()

    def expect_fresh_start(self):
        self.lfcd.start()
        self.lfcd.await_that(lambda: not self.lfcd.blobs(), "orphans to be reclaimed")
        self.expect_miss(self.file)
        self.lfcd.restart()
        self.expect_hit(self.file)

    def test_corrupt_index_is_set_aside(self):
        self.index.write_bytes(garbage := b"not a database " * 1000)
        self.lfcd.start().await_message("index.db.corrupt")
        self.lfcd.stop()
        self.assertEqual(self.index.with_suffix(".db.corrupt").read_bytes(), garbage)
        self.expect_fresh_start()

    def test_index_that_is_corrupt_past_its_first_page(self):
        data = self.index.read_bytes()
        self.index.write_bytes(data[:4096].ljust(len(data), b"\xa5"))
        self.lfcd.start().await_message("index.db.corrupt")
        self.lfcd.await_commit()  # nothing is stored until the new index is open
        self.download(self.file)
        self.lfcd.restart()
        self.expect_hit(self.file)

    def test_missing_index(self):
        self.index.unlink()
        self.lfcd.start().await_message("index.db is missing")
        self.lfcd.stop()
        self.expect_fresh_start()

    def test_index_from_a_newer_version_is_refused_untouched(self):
        with contextlib.closing(sqlite3.connect(self.index)) as database:
            database.execute("PRAGMA user_version = 999")
        before = self.index.read_bytes()
        self.assertRegex(self.lfcd.refusal().stderr, "newer")
        self.assertEqual(self.index.read_bytes(), before)
        self.assertTrue(self.blob.exists())

    def test_files_that_lfcd_did_not_create_are_never_deleted(self):
        strangers = [self.lfcd.cache / "notes.txt", self.lfcd.cache / "blobs" / "notes.txt",
                     self.blob.with_name("holiday.blob"), self.blob.with_suffix(".blob.bak"),
                     self.blob.parent / "album" / self.blob.name]
        for path in strangers:
            path.parent.mkdir(exist_ok=True)
            path.write_text("mine")
        self.index.unlink()
        self.lfcd.start().await_that(lambda: not self.blob.exists(), "the orphan to be reclaimed")
        self.lfcd.stop()
        self.assertEqual([path.read_text() for path in strangers], ["mine"] * len(strangers))


class Directories(StoredScene):
    def test_second_lfcd_on_the_same_directory_is_refused(self):
        file, _ = self.store()
        second = self.new_lfcd("second", cache_dir=self.lfcd.cache)
        self.assertRegex(second.refusal().stderr, f"{self.lfcd.cache}.*(in use|another)"
                                                  f"|(in use|another).*{self.lfcd.cache}")
        self.expect_hit(file)
        self.assertEqual(self.lfcd.status()["objects"], 1)

    def test_only_lfcd_can_read_its_files_and_its_index(self):
        _, blob = self.store()
        for path in blob, self.lfcd.cache / "index.db", self.lfcd.cache / "index.db-wal":
            self.assertEqual(path.stat().st_mode & 0o077, 0, path)

    def test_dead_disk_loses_only_its_own_files(self):
        disks = [self.home / "disk1", self.home / "disk2"]
        for dead in disks[::-1]:
            with self.subTest(dead.name):
                self.start(cache_dir=disks, admin_socket=self.home / "admin.sock")
                stored = [self.store(f"/{dead.name}/{n}") for n in range(12)]
                self.lfcd.stop()
                shutil.rmtree(dead)
                dead.write_text("no longer a directory")
                self.lfcd.start()
                survivors = [file for file, blob in stored if dead not in blob.parents]
                self.assertIn(len(survivors), range(1, 12))
                for file, _ in stored:
                    (self.expect_hit if file in survivors else self.expect_miss)(file)
                self.lfcd.stop()
                dead.unlink()
