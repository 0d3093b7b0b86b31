"""Disks that fill up or turn read-only: small tmpfs mounts in a private mount namespace."""

import contextlib
import shutil

from content import MiB
from namespaces import enter_private_mounts, run
from scene import Scene
from waiting import in_parallel


def setUpModule():
    enter_private_mounts()


class Disks(Scene):
    options = {"min_free": 0}

    def mount(self, name, size):
        disk = self.home / name
        disk.mkdir()
        run("mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", disk)
        self.addCleanup(run, "umount", "--lazy", disk)
        return disk

    def offer(self, size=2 * MiB, **how):
        return self.origin.offer(f"/file{len(self.origin.routes)}", size, **how)

    def clutter(self, disk):
        """Another program takes all the space that is left."""
        with contextlib.suppress(OSError), open(disk / "clutter", "wb", buffering=0) as file:
            while True:
                file.write(bytes(MiB))
        return disk / "clutter"

    def await_caching(self):
        file = self.offer()

        def is_hit():
            asked = len(file.requests)
            self.download(file)
            return len(file.requests) == asked

        self.lfcd.await_that(is_hit, "caching to resume")
        return file

    def test_disk_fills_in_mid_download(self):
        disk = self.mount("disk", "32m")
        self.start(cache_dir=disk)
        files = [self.offer(8 * MiB), self.offer(8 * MiB, framing="chunked"),
                 self.offer(8 * MiB, headers={"ETag": None, "Last-Modified": None})]
        gates = [file.pause_at(2 * MiB) for file in files]
        readers = [(file, self.begin(file).await_bytes(2 * MiB)) for file in files * 2]
        clutter = self.clutter(disk)
        for gate in gates:
            gate.open()
        in_parallel(lambda pair: self.expect_whole(pair[1], pair[0].content), readers)
        self.assertGreater(self.lfcd.status()["disk_errors"], 0)
        clutter.unlink()
        file = self.await_caching()
        self.lfcd.restart()
        self.expect_hit(file)

    def test_full_disk_still_serves_hits_and_relays_the_rest(self):
        disk = self.mount("disk", "8m")
        self.start(cache_dir=disk)
        resident = self.await_caching()
        self.clutter(disk)
        self.expect_hit(resident)
        self.download(self.offer(16 * MiB))
        self.download_ranges(self.offer(16 * MiB), (MiB + 1, 9 * MiB))

    def test_budget_larger_than_the_disk_leaves_the_reserve_and_keeps_caching(self):
        disk = self.mount("disk", "24m")
        self.start(cache_dir=disk, min_free="8M")
        for _ in range(16):
            self.download(self.offer())
        self.await_caching()
        self.lfcd.await_that(lambda: shutil.disk_usage(disk).free >= 7 * MiB, "the reserve")
        self.assertEqual(self.lfcd.status()["disk_errors"], 0)

    def test_disk_turns_read_only_and_back(self):
        disk = self.mount("disk", "32m")
        self.start(cache_dir=[disk])
        resident, half = self.await_caching(), self.offer()
        self.download_ranges(half, (0, MiB - 1))
        self.lfcd.restart()
        # The kernel will not remount what has files open for writing, such as the index.
        run("mount", "--bind", "-o", "ro", disk / "blobs", disk / "blobs")
        self.expect_hit(resident)
        self.download(half)
        self.download(self.offer())
        self.assertGreater(self.lfcd.status()["disk_errors"], 0)
        run("umount", "--lazy", disk / "blobs")
        self.await_caching()

    def test_lfcd_starts_on_a_disk_that_is_read_only(self):
        disk = self.mount("disk", "32m")
        self.start(cache_dir=disk, admin_socket=self.home / "admin.sock")
        resident = self.await_caching()
        self.lfcd.stop()
        run("mount", "-o", "remount,ro", disk)
        self.lfcd.start()
        self.download(self.offer())
        self.expect_hit(resident)

    def test_files_spread_over_disks_by_capacity(self):
        small, large = self.mount("small", "32m"), self.mount("large", "96m")
        self.start(cache_dir=[small, large], min_size=0)
        client = self.connect()
        for _ in range(200):
            client.get(self.offer(MiB // 8))
        on_small = [blob for blob in self.lfcd.blobs() if small in blob.parents]
        self.assertEqual(len(self.lfcd.blobs()), 200)
        self.assertIn(len(on_small), range(20, 80))
