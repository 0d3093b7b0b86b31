#!/usr/bin/env python3
"""Measure what clients see of sick disks, odd file systems, purges, huge files and slow readers.

It needs root, for mounts in a namespace of its own. A row whose tools are absent is skipped.
"""

import argparse
import contextlib
import functools
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "scenario"))

from client import Connection, byte_ranges  # noqa: E402
from content import KiB, MiB  # noqa: E402
from lfcd import Lfcd  # noqa: E402
from namespaces import enter_private_mounts, run  # noqa: E402
from origin import Origin  # noqa: E402
from paths import program  # noqa: E402
from waiting import await_true, in_parallel  # noqa: E402

MAX_DELAY_SECONDS = 2


class Skipped(Exception):
    pass


class Bench(contextlib.ExitStack):
    """One row's origin, mounts and lfcd. A row returns what it saw, and whether that will do."""

    def __init__(self, options):
        super().__init__()
        self.options = options
        self.home = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="lfcache-bench-")))
        self.origin = self.enter_context(contextlib.closing(Origin()))

    def directory(self, name):
        (self.home / name).mkdir()
        return self.home / name

    def mount(self, *how):
        point = self.directory(f"disk{len(list(self.home.iterdir()))}")
        try:
            run("mount", *how, point)
        except (AssertionError, subprocess.CalledProcessError) as error:
            raise Skipped(f"cannot mount {how[-1]}") from error
        self.callback(run, "umount", "--lazy", point)
        return point

    def loop_disk(self, kind, size=400 * MiB, *flags):
        image = self.home / f"image{len(list(self.home.iterdir()))}"
        need(f"mkfs.{kind}")
        with open(image, "wb") as file:
            file.truncate(size)
        subprocess.run([f"mkfs.{kind}", "-q", *flags, image], check=True, capture_output=True)
        return self.mount("-o", "loop", image)

    def throttle(self, disk, direction, rate):
        """Returns a function that puts the running lfcd under the limit."""
        group = Path(f"/sys/fs/cgroup/blkio/lfcache-bench-{os.getpid()}")
        device = f"{os.major(disk.stat().st_dev)}:{os.minor(disk.stat().st_dev)}"
        limit = group / f"blkio.throttle.{direction}_bps_device"
        try:
            group.mkdir()
        except OSError as error:
            raise Skipped("no blkio controller") from error
        self.callback(group.rmdir)

        def apply():
            limit.write_text(f"{device} {rate}")
            self.callback(limit.write_text, f"{device} 0")
            (group / "cgroup.procs").write_text(str(self.lfcd.process.pid))
        return apply

    def start(self, *disks, **options):
        self.lfcd = Lfcd(self.home / "lfcd", **{
            "cache_dir": [disk / "cache" for disk in disks] or self.home / "cache", "min_size": 0,
            "admin_socket": self.home / "admin.sock", "access_log": None, **options})
        self.callback(self.lfcd.stop)
        return self.lfcd.start()

    def lfcctl(self, *words):
        return subprocess.run([program("lfcctl"), "--socket", self.home / "admin.sock", *words],
                              check=True, capture_output=True, text=True).stdout

    def offer(self, size=4 * MiB):
        return self.origin.offer(f"/{len(self.origin.routes)}", size)

    def seconds_for(self, file, direct=False):
        began = time.monotonic()
        with Connection(self.origin.address) if direct else self.lfcd.connect() as connection:
            body = connection.get(file.path if direct else file).body
        seconds = time.monotonic() - began
        assert len(body) == file.size
        file.content.check(body)
        return seconds

    def is_hit(self, file):
        asked = len(file.requests)
        self.seconds_for(file)
        return len(file.requests) == asked

    def seconds_to_rejoin(self):
        began = time.monotonic()
        await_true(lambda: not any(state in self.lfcctl("disks") for state in ("slow", "silent")),
                   "the disk to rejoin")
        return time.monotonic() - began

    def outlast(self, hang, resume):
        old = [self.offer() for _ in range(6)]
        for file in old:
            self.seconds_for(file)
        self.lfcd.restart()
        self.seconds_for(old[0])
        hang()
        try:
            delays = in_parallel(self.seconds_for, old + [self.offer() for _ in range(6)])
            later = max(self.seconds_for(self.offer()) for _ in range(4))
        finally:
            resume()
        back = self.seconds_to_rejoin()
        hits = sum(map(self.is_hit, old))
        return (f"slowest of 12 requests {max(delays):.2f} s, of later misses {later:.2f} s; "
                f"back after {back:.1f} s, with {hits} of 6 hits",
                max(delays) <= MAX_DELAY_SECONDS and hits == len(old))

    def frozen(self):
        """One of two disks takes no writes."""
        need("fsfreeze")
        sick = self.loop_disk("ext4")
        self.start(sick, self.loop_disk("ext4"))
        return self.outlast(lambda: run("fsfreeze", "-f", sick),
                            lambda: run("fsfreeze", "-u", sick))

    def hung(self):
        """One of two disks answers nothing."""
        need("bindfs")
        sick = self.directory("fuse")
        fuse = subprocess.Popen(["bindfs", "-f", self.directory("behind"), sick])
        self.callback(fuse.wait)
        self.callback(fuse.terminate)
        await_true(lambda: os.path.ismount(sick) or fuse.poll() is not None, "bindfs")
        if not os.path.ismount(sick):
            raise Skipped("cannot use FUSE")
        self.start(sick, self.directory("good"))
        return self.outlast(lambda: fuse.send_signal(signal.SIGSTOP),
                            lambda: fuse.send_signal(signal.SIGCONT))

    def throttled(self):
        """The only disk writes 2 MiB a second, and each write waits for it."""
        disk = self.loop_disk("ext4")
        run("mount", "-o", "remount,sync", disk)
        throttle = self.throttle(disk, "write", 2 * MiB)
        self.start(disk)
        warm = self.offer()
        self.seconds_for(warm)
        usual = max(self.seconds_for(warm) for _ in range(5))
        throttle()
        direct = self.seconds_for(self.offer(32 * MiB), direct=True)
        hit, misses = self.slowest_while(
            lambda: [self.seconds_for(self.offer(32 * MiB)) for _ in range(6)], lambda: warm)
        return (f"32 MiB misses take {min(misses):.2f} to {max(misses):.2f} s (direct: "
                f"{direct:.2f}); slowest memory hit {hit:.3f} s (before: {usual:.3f})",
                max(misses) <= direct + MAX_DELAY_SECONDS and hit < 0.5)

    def slowest_while(self, work, next_file):
        """The longest that a download takes during `work`, and what that returns."""
        delays, is_over = [], threading.Event()

        def download():
            while not is_over.wait(0.01 if delays else 0):
                delays.append(self.seconds_for(next_file()))

        thread = threading.Thread(target=download)
        thread.start()
        try:
            result = work()
        finally:
            is_over.set()
            thread.join()
        return max(delays, default=0), result

    def store_many(self, prefix):
        def store(part):
            with self.lfcd.connect() as connection:
                for number in range(part, self.options.files, 4):
                    connection.get(f"{small.url}?{number}").finish()

        small = self.origin.offer(prefix, 3 * KiB)  # too short to be merged
        in_parallel(store, range(4))

    def purge(self):
        """Misses during a purge of many files, and while the cache shrinks."""
        self.start(cache_size="100G", scrub_rate=0)
        usual = max(self.seconds_for(self.offer(MiB)) for _ in range(20))
        delays = []
        for words in ("purge", "--prefix", self.origin.url("/purge")), ("resize", "8M"):
            self.store_many(f"/{words[0]}")
            delays.append(self.slowest_while(lambda: self.lfcctl(*words),
                                             lambda: self.offer(MiB))[0])
        return (f"slowest miss {delays[0]:.3f} s in a purge of {self.options.files:,} files, "
                f"{delays[1]:.3f} s in a resize (before: {usual:.3f})", max(delays) < 1)

    def saving_beside_lru(self, pieces):
        """Asks a full cache for pieces of 1 MiB, each a (game, number) of three huge files."""
        slots = 256
        self.start(cache_size=slots * MiB)
        for file in [self.offer(8 * MiB) for _ in range(slots // 8)] * 3:
            self.seconds_for(file)
        games = [self.offer(100 << 30) for _ in range(3)]
        lru = functools.lru_cache(slots)(lambda *piece: None)
        with self.lfcd.connect() as connection:
            for game, number in pieces:
                asked = byte_ranges((number * MiB, (number + 1) * MiB - 1))
                games[game].content.check(connection.get(games[game], asked).body, number * MiB)
                lru(game, number)
        saved = 1 - sum(game.body_bytes for game in games) / MiB / len(pieces)
        by_lru = lru.cache_info().hits / len(pieces)
        return f"saves {saved:.1%}, and LRU over blocks {by_lru:.1%}", saved >= by_lru - 0.03

    def hot_part(self):
        """A hot 64 MiB of a 100 GB file, among ranges that nobody asks for again."""
        draw = random.Random(1)
        return self.saving_beside_lru([
            (0, 5003 + draw.randrange(64) if draw.random() < 0.86 else draw.randrange(100_000))
            for _ in range(2000)])

    def three_games(self):
        """Clients, eight at a time, install one of three games that are twice the cache."""
        draw = random.Random(1)
        waves = [[min(draw.randrange(3), draw.randrange(3)) for _ in range(8)] for _ in range(8)]
        return self.saving_beside_lru([(game, (step + 21 * client) % 170) for wave in waves
                                       for step in range(170) for client, game in enumerate(wave)])

    def slow_readers(self):
        """Stalled clients of replaced, purged and refused files."""
        size, disk = 96 * MiB, self.mount("-t", "tmpfs", "-o", "size=1g", "tmpfs")
        self.start(disk, cache_size=size)
        readers, peak = [], 0
        for number in range(24):
            file = self.offer(12 * MiB)
            connection = self.enter_context(self.lfcd.connect(window=64 * KiB))
            readers.append((connection.begin(file), file.content))
            self.seconds_for(file)
            if number % 2:
                self.lfcctl("purge", file.url)
            peak = max(peak, shutil.disk_usage(disk).used)
        for response, content in readers:
            assert len(response.body) == content.size
            content.check(response.body)
        return f"df peaks at {peak / size:.2f} times cache-size", peak <= 1.1 * size

    def inodes(self):
        """A disk with 120 inodes."""
        self.start(self.mount("-t", "tmpfs", "-o", "size=64m,nr_inodes=120", "tmpfs"))
        files = [self.offer(8 * KiB) for _ in range(400)]
        stored = 0
        for file in files:
            self.seconds_for(file)
            stored += self.is_hit(file)
        return (f"{stored} of {len(files)} files were hits at once; "
                f"{self.lfcd.status()['objects']} are left", stored >= 0.9 * len(files))

    def btrfs(self):
        """Writing on past min-free, where freed space shows late."""
        disk = self.loop_disk("btrfs")
        self.start(disk, min_free="64M", policy="lru")
        levels = []
        for _ in range(150):
            self.seconds_for(self.offer())
            levels.append(self.lfcd.status()["bytes_stored"])
        for _ in range(3):
            self.lfcd.await_commit()
        levels.append(self.lfcd.status()["bytes_stored"])
        top, low = max(levels), min(levels[levels.index(max(levels)):])
        return f"holds {top // MiB} MiB, and never again under {low // MiB}", low >= 0.7 * top

    def xfs(self):
        """Files of known and unknown length, which XFS would preallocate for."""
        self.start(self.loop_disk("xfs"))
        for framing in "length", "chunked":
            self.seconds_for(self.origin.offer(f"/{framing}", 33 * MiB, framing=framing))
        ratio = self.lfcd.disk_bytes() / (66 * MiB)
        return f"files take {ratio:.2f} times their length", ratio < 1.02

    def overlayfs(self):
        """Memory hits on one worker, while it also serves a file from a slow disk."""
        disk = self.loop_disk("ext4")
        throttle = self.throttle(disk, "read", 8 * MiB)
        for name in "lower", "upper", "work":
            (disk / name).mkdir()
        self.start(self.mount(
            "-t", "overlay", "-o", f"lowerdir={disk}/lower,upperdir={disk}/upper,"
            f"workdir={disk}/work", "overlay"), workers=1)
        cold, warm = self.offer(32 * MiB), self.offer(MiB)
        self.seconds_for(cold)
        with open(self.lfcd.blobs()[0], "rb") as blob:
            os.fsync(blob.fileno())
            os.posix_fadvise(blob.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        self.seconds_for(warm)
        throttle()
        hit, seconds = self.slowest_while(lambda: self.seconds_for(cold), lambda: warm)
        return f"slowest memory hit {hit:.3f} s during a cold one of {seconds:.1f} s", hit < 0.25


ROWS = (Bench.frozen, Bench.hung, Bench.throttled, Bench.purge, Bench.hot_part, Bench.three_games,
        Bench.slow_readers, Bench.inodes, Bench.btrfs, Bench.xfs, Bench.overlayfs)


def need(tool):
    if not shutil.which(tool):
        raise Skipped(f"no {tool}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=100_000, help="to purge")
    parser.add_argument("--rows", default=",".join(row.__name__ for row in ROWS))
    options = parser.parse_args()
    has_missed = False

    if os.geteuid() != 0:
        print("skipped: only root can mount")
        return 0
    enter_private_mounts()
    for row in (row for row in ROWS if row.__name__ in options.rows.split(",")):
        try:
            with Bench(options) as bench:
                text, is_met = row(bench)
        except Skipped as reason:
            print(f"{row.__name__:14}skipped: {reason}")
            continue
        has_missed |= not is_met
        print(f"{row.__name__:14}{text}  {'ok' if is_met else 'MISSED'}", flush=True)
    return int(has_missed)


if __name__ == "__main__":
    sys.exit(main())
