#!/usr/bin/env python3
"""Keep lfcd under mixed clients and injected faults, and check every byte that it sends.

The cache is a tenth of the working set. Some clients speak TLS, and some pull from registries. For
the first sixth of the run lfcd is upgraded again and again. With root, one of its two disks freezes
now and then. Three files of 4 GiB are read by ranges, and so are evicted in part.

The run fails on a wrong byte, on a client that is left hanging, on a file that cannot be had once
the faults stop, or if memory or descriptors grow. Each upgrade starts a new process, whose memory
takes about two minutes to level off, so a run of less than five minutes is likely to fail on that.
"""

import argparse
import collections
import contextlib
import hashlib
import json
import os
import random
import re
import resource
import select
import signal
import ssl
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import unittest
from pathlib import Path
from urllib.parse import urlsplit

sys.path.append(str(Path(__file__).parents[1] / "scenario"))

from certificates import key_of, make_certificate  # noqa: E402
from chaos import damage_a_blob, flip_byte, random_ranges, random_twist  # noqa: E402
from client import Connection, byte_ranges, parse_content_range  # noqa: E402
from content import Content, KiB, MiB  # noqa: E402
from lfcd import SANITIZER_REPORT, Lfcd  # noqa: E402
from namespaces import enter_private_mounts, run  # noqa: E402
from origin import Origin, Reply  # noqa: E402
from paths import program  # noqa: E402
from registries import Oci, Pypi  # noqa: E402
from waiting import PATIENCE, await_true  # noqa: E402
from wire import Broken  # noqa: E402

SAMPLES = 60
MAX_GROWTH = 1.1  # of the last third of the run over the middle one; the first is for warming up
NAME, PACKAGES = "cache.example.org", 20


@contextlib.contextmanager
def freezable_disk(home, size):
    """A file system of its own, or None if this user cannot have one."""
    image, point = home / "disk.img", home / "disk"
    try:
        enter_private_mounts()
        run("truncate", "--size", size, image)
        run("mkfs.ext4", "-q", image)
        run("mount", "--mkdir", "-o", "loop", image, point)
    except (unittest.SkipTest, OSError, subprocess.CalledProcessError) as cause:
        print(f"No disk will freeze: {cause}")
        yield None
        return
    try:
        yield point
    finally:
        run("umount", "--lazy", point)


class Dismissed(Exception):
    """lfcd ended a connection between two requests, and a real client would open another."""


class Client(Connection):
    """After an upgrade, the old lfcd ends each connection with a reply, or once it is idle."""

    is_reused = is_dismissed = False

    def begin(self, url, headers=(), **request):
        if self.is_dismissed or self.is_reused and self.has_been_closed():
            raise Dismissed
        response = super().begin(url, headers, **request)
        self.is_reused, self.is_dismissed = True, response["Connection"] == "close"
        return response

    def has_been_closed(self):
        poller = select.poll()
        poller.register(self.socket, select.POLLRDHUP)
        return bool(poller.poll(0))


class Mirrors:
    """A container registry and a Python index, and how their clients pull from lfcd."""

    def __init__(self, rng):
        self.origins = Origin(), Origin(), Origin("127.0.0.2")
        self.oci, self.pypi = (kind(origin, self.origins[2])
                               for kind, origin in zip((Oci, Pypi), self.origins))
        self.options = [f"images=oci:{self.oci.url}", f"py=pypi:{self.pypi.url}"]
        self.files = [registry.publish(f"p{number}", rng.randbytes(rng.randrange(2 * MiB)))
                      for registry in (self.oci, self.pypi) for number in range(PACKAGES)]

    @staticmethod
    def get(client, path, accept="*/*"):
        response = client.get(path, {"Accept": accept})
        if response.status == 429 or response.status >= 500:
            raise Broken(f"{path}: {response}")
        assert response.status == 200, response
        return response.body

    def find_layer(self, client, name):
        base, accept = f"/v2/images/{name}", f"{Oci.MANIFEST}, {Oci.INDEX}"
        chosen = json.loads(self.get(client, f"{base}/manifests/latest", accept))["manifests"][0]
        manifest = json.loads(self.get(client, f"{base}/manifests/{chosen['digest']}", accept))
        digest = manifest["layers"][0]["digest"]
        return f"{base}/blobs/{digest}", digest.removeprefix("sha256:")

    def find_wheel(self, client, name):
        wheel, = json.loads(self.get(client, f"/py/simple/{name}/", Pypi.JSON))["files"]
        return urlsplit(wheel["url"]).path, wheel["hashes"]["sha256"]

    def pull(self, rng, client):
        """Returns how many bytes matched their digest."""
        find = rng.choice((self.find_layer, self.find_wheel))
        path, digest = find(client, f"p{rng.randrange(PACKAGES)}")
        body = self.get(client, path)
        assert hashlib.sha256(body).hexdigest() == digest, f"{path} is wrong"
        return len(body)


class Soak:
    def __init__(self, home, disk, args):
        self.rng, self.origin = random.Random(args.seed), Origin()
        self.files = [self.offer(number) for number in range(args.files)]
        self.popularity = [1 / (rank + 10) for rank in range(args.files)]
        self.page = self.origin.offer("/page", 10 * KiB)
        self.echo = self.origin.route("/echo", lambda request: Reply(body=request.body))
        # Read by ranges, and so evicted by segments.
        self.games = [self.origin.offer(f"/game{number}", 4096 * MiB) for number in range(3)]
        self.victim = self.origin.offer("/victim", MiB + 1)  # no other file has its length
        self.mirrors, self.disk = Mirrors(self.rng), disk
        self.origins = self.origin, *self.mirrors.origins
        certificate = make_certificate(home / "site.crt", NAME)
        self.trust = ssl.create_default_context(cafile=certificate)
        self.lfcd = Lfcd(home, cache_dir=[home / "cache", (disk or home) / "second"],
                         cache_size=sum(file.size for file in self.files) // 10, min_free=0,
                         workers=None, connect_port=self.origin.port, registry=self.mirrors.options,
                         tls_listen="127.0.0.1:0", tls_cert=certificate,
                         tls_key=key_of(certificate)).start()
        self.pid = self.lfcd.process.pid
        self.counts, self.lock = collections.Counter(), threading.Lock()
        self.failures, self.over = [], threading.Event()
        self.disk_lock = threading.Lock()  # an upgrade has to write the index

    def offer(self, number):
        size = self.rng.randrange(MiB + 2, 4 * MiB)
        if number % 10 == 3:
            return self.origin.offer(f"/{number}", size, framing="chunked")
        return self.origin.offer(f"/{number}", size, {"Cache-Control": self.rng.choice(
            ["max-age=3600"] * 7 + ["max-age=5", "no-cache", "no-store"])})

    def count(self, name, amount=1):
        with self.lock:
            self.counts[name] += amount

    def fetch(self, client, file, ranges=(), pause=0, quit_after=None, target=None, **request):
        """Check a response as it arrives. Returns whether the connection can be used again."""
        response = client.begin(target or file, byte_ranges(*ranges) if ranges else (), **request)
        if response.status == 429 or response.status >= 500:
            raise Broken(f"{file.path}: {response.finish()}")
        assert response.status in (200, 206), response.finish()
        content, (at, last) = file.version_named_by(response), (0, file.size - 1)
        if response.status == 206 and len(ranges) > 1:
            parts = response.parts()
            assert [part[:2] for part in parts] == ranges, response
            for first, _, _, data in parts:
                content.check(data, first)
                self.count("bytes checked", len(data))
            return True
        if response.status == 206:
            at, last, _ = parse_content_range(response.fields)
            assert [(at, last)] == ranges, response
        for piece in response.pieces:
            content.check(piece, at)
            at += len(piece)
            self.count("bytes checked", len(piece))
            if quit_after is not None and at >= quit_after or pause and self.over.wait(pause):
                return False
        assert at == last + 1, f"{response} passed for whole at {at}"
        return not request

    def visit(self, rng, client):
        """One request by a client of some kind. Returns as fetch() does."""
        file, = rng.choices(self.files, self.popularity)
        kind = rng.random()
        if rng.random() < 0.15:
            game = rng.choice(self.games)
            first = rng.randrange(rng.choice((40 * MiB, game.size - 2 * MiB)))
            return self.fetch(client, game, [(first, first + rng.randrange(2 * MiB))],
                              pause=rng.choice((0, 0, 0.2)))
        if kind < 0.5:
            return self.fetch(client, file, random_ranges(rng, file.size))
        if kind < 0.6:
            return self.fetch(client, file, pause=0.2)
        if kind < 0.7:
            return self.fetch(client, file, quit_after=rng.randrange(file.size))
        if kind < 0.75:
            return self.fetch(client, file, version="1.0")
        if kind < 0.82:
            return self.fetch(client, self.page)
        if kind < 0.9:
            self.count("bytes checked", self.mirrors.pull(rng, client))
            return True
        if kind < 0.95:
            upload = Content(rng.randrange(200 * KiB), kind).bytes()
            assert client.get(self.echo, method="POST", body=upload).body == upload
            return True
        assert client.begin(self.origin.authority, method="CONNECT").status == 200
        self.fetch(client, self.page, target=self.page.path)
        return False

    def be_a_client(self, number):
        rng, source = random.Random(number), f"127.0.{number // 200 + 1}.{number % 200 + 1}"
        while not self.over.wait(rng.random() * 4):
            is_secure = number % 4 == 0
            with Client(self.lfcd.addresses[is_secure], source, window=128 * KiB) as client:
                try:
                    if is_secure:
                        client.secure(self.trust, NAME)
                    self.count("requests")
                    while self.visit(rng, client) and not self.over.wait(rng.random() * 4):
                        self.count("requests")
                except Dismissed:
                    self.count("requests", -1)  # it was not sent
                except Broken:
                    self.count("visibly broken")

    def alter_the_victim(self):
        """Only this file is altered, as bytes that the kernel is already sending have no guard."""
        with self.lfcd.connect() as client:
            self.fetch(client, self.victim)
        time.sleep(0.05)  # file times are coarse
        for blob in self.lfcd.blobs():
            with contextlib.suppress(FileNotFoundError):
                if blob.stat().st_size == self.victim.size:
                    flip_byte(blob, self.rng.randrange(self.victim.size))
        with self.lfcd.connect() as client:  # an upgrade may have ended the first
            self.fetch(client, self.victim)

    def inject_faults(self):
        rng = self.rng
        while not self.over.wait(0.1):
            (file,), kind = rng.choices(self.files, self.popularity), rng.random()
            if kind < 0.65:
                file.twist(random_twist(rng, file.size))
            elif kind < 0.75:
                package = rng.choice(self.mirrors.files)
                package.twist(random_twist(rng, package.size))
            elif kind < 0.9:
                file.replace()
            elif kind < 0.95:
                damage_a_blob(rng, self.lfcd, ["delete"])
            elif kind < 0.99:
                self.alter_the_victim()
            else:
                self.lfcctl("reload")
            self.count("faults")

    def lfcctl(self, *words):
        """Returns the answer, or None if lfcd is busy with an upgrade."""
        done = subprocess.run([program("lfcctl"), "--socket", self.lfcd.cache / "admin.sock",
                               "--json", *words], stdout=subprocess.PIPE)
        return None if done.returncode else json.loads(done.stdout)

    def upgrade_until(self, deadline):
        while not self.over.wait(5) and time.monotonic() < deadline:
            with self.disk_lock:
                self.pid = self.lfcctl("upgrade")["pid"]
            self.count("upgrades")

    def freeze_the_disk(self):
        while self.disk and not self.over.wait(15):
            with self.disk_lock:
                run("fsfreeze", "--freeze", self.disk)
                try:
                    self.over.wait(4)
                finally:
                    run("fsfreeze", "--unfreeze", self.disk)
            self.count("freezes")

    def spawn(self, function, *arguments):
        def guarded():
            try:
                function(*arguments)
            except Exception:
                self.failures.append(traceback.format_exc())
                self.over.set()

        thread = threading.Thread(target=guarded, daemon=True)
        thread.start()
        return thread

    def usage(self):
        process = Path(f"/proc/{self.pid}")
        kibibytes = int(re.search(r"RssAnon:\s+(\d+)", (process / "status").read_text())[1])
        return {"MiB": kibibytes / 1024, "descriptors": len(os.listdir(process / "fd"))}

    def count_partial_evictions(self):
        """A game's file that occupies less than it did has lost segments, and is still stored."""
        blocks = {}
        while not self.over.wait(1):
            for blob in self.lfcd.blobs():
                with contextlib.suppress(FileNotFoundError):
                    status = blob.stat()
                    if status.st_size > 4 * MiB:
                        self.count("partial evictions", status.st_blocks < blocks.get(blob, 0))
                        blocks[blob] = status.st_blocks

    def load(self, clients, seconds):
        """Returns samples of usage()."""
        threads = [self.spawn(self.be_a_client, number) for number in range(clients)]
        threads += [self.spawn(self.inject_faults), self.spawn(self.freeze_the_disk),
                    self.spawn(self.count_partial_evictions),
                    self.spawn(self.upgrade_until, time.monotonic() + seconds / 6)]
        samples = []
        while len(samples) < SAMPLES and not self.over.wait(seconds / SAMPLES):
            samples.append(self.usage())
            for origin in self.origins:
                for tally in origin, *origin.routes.values():
                    tally.requests.clear()
            if len(samples) % 6 == 0:
                print(f"{100 * len(samples) // SAMPLES:3}%: {describe(samples[-1])}, "
                      f"{describe(self.counts.copy())}", flush=True)
        self.over.set()
        for thread in threads:
            thread.join()
        return samples

    def settle(self):
        """With the faults over, every file can be had, and no connection is left behind."""
        for file in self.files:
            file.behave()
            with self.lfcd.connect() as client:
                response = client.get(file, {"Cache-Control": "no-cache"})
            assert response.status == 200 and response.body == file.content.bytes(), response
        await_true(lambda: self.lfcd.status()["connections"] == 0, "every connection to close")
        await_true(lambda: self.lfcd.disk_bytes() <= self.lfcd.options["cache_size"] * 1.01,
                   "the cache to be within its budget")

    def close(self):
        """Every lfcd that was started holds the first one's standard error until it ends."""
        os.kill(self.pid, signal.SIGTERM)
        self.lfcd.reader.join(PATIENCE)
        assert not self.lfcd.reader.is_alive() and not SANITIZER_REPORT.search(
            self.lfcd.messages), self.lfcd.messages
        self.lfcd.await_exit()
        for origin in self.origins:
            origin.close()


def describe(figures):
    return ", ".join(f"{value:,.0f} {name}" for name, value in figures.items())


def growth(samples):
    """Prints how each figure moved, and returns a complaint for each that grew."""
    third, complaints = len(samples) // 3, []
    for name in samples[0]:
        middle, last = (statistics.median(sample[name] for sample in part)
                        for part in (samples[third:-third], samples[-third:]))
        print(f"{name}: {middle:,.0f} in the middle third, {last:,.0f} in the last")
        if last > middle * MAX_GROWTH:
            complaints.append(f"{name} grew by {last / middle - 1:.0%}")
    return complaints


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--clients", type=int, default=1000)
    parser.add_argument("--files", type=int, default=800, help="of 1 to 4 MiB each")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with tempfile.TemporaryDirectory(prefix="lfcache-soak-") as home, \
            freezable_disk(Path(home), args.files * MiB + 64 * MiB) as disk:
        soak = Soak(Path(home), disk, args)
        try:
            samples = soak.load(args.clients, args.seconds)
            if not soak.failures:
                soak.settle()
                soak.failures += growth(samples)
                if not soak.counts["partial evictions"]:
                    soak.failures.append("no file was seen to be evicted in part")
                status = soak.lfcd.status()
                print("lfcd counted " + describe({name: status[name] for name in (
                    "hits", "fetches_joined", "fills_resumed", "blocks_damaged", "disk_errors")}))
        finally:
            print(*soak.failures[:5], sep="\n", end="\n" if soak.failures else "")
            soak.close()
    print("FAILED" if soak.failures else "passed")
    return bool(soak.failures)


if __name__ == "__main__":
    sys.exit(main())
