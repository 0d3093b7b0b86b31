"""A cache and a configuration of the first release, whose programs $LFCACHE_RELEASED holds."""

import hashlib
import json
import os
import subprocess
import unittest

from certificates import make_certificate
from content import Content, KiB, MiB
from paths import program
from scene import Scene

RELEASED = os.environ.get("LFCACHE_RELEASED")
AS_RELEASED = ["sh", "-c", f'shift; exec "{RELEASED}/lfcd" "$@"', "sh"]

CONFIGURATION = """\
listen = 127.0.0.1:0
allow = 127.0.0.0/8 ::1
connect-port = 443 8443
tls-relay-port = 443
keep-client-address = no

cache-dir = {home}/disk1
cache-dir = {home}/disk2
cache-size = 2G
min-size = 256K
policy = {policy}
threshold = 512K
day-start = 4
min-free = auto
check-claims = yes
scrub-rate = 8M
group-size = 1
group-probability = 0.4
background-rate = 32M

status-listen = 127.0.0.1:0
access-log = {home}/access.log
log-format = squid
log-queries = no
admin-socket = {home}/admin.sock

rules = {home}/site.rules
mirror = linux={origin}/linux
ca-file = {home}/ca.crt
host = a.example.org=127.0.0.1
host = b.example.org=127.0.0.1
host = builds.example.org=127.0.0.1
allow-destination = 127.0.0.2

node = cache1
forward-rate = 100M
directory-timeout = 200ms
peer-timeout = 1s
peer-silence = 10s

workers = 2
max-connections = 4096
max-client-connections = 512
client-timeout = 60s
connect-timeout = 10s
origin-timeout = 60s
stall-timeout = 15s
tunnel-timeout = 10m
drain-timeout = 1s
fill-grace = 2s
"""

RULES = """\
[group debian]
hosts = a.example.org:{port}/debian b.example.org:{port}/debian

[rule builds]
hosts = builds.example.org:{port}
content = fixed
query = drop
"""


@unittest.skipUnless(RELEASED, "LFCACHE_RELEASED names no directory with the first release")
class Inherited(Scene):
    options = dict.fromkeys(["listen", "workers", "cache_size", "drain_timeout", "cache_dir",
                             "access_log"])

    def start_released(self, policy):
        places = {"home": self.home, "origin": self.origin.url(""), "port": self.origin.port}
        (self.home / "lfcd.conf").write_text(CONFIGURATION.format(policy=policy, **places))
        (self.home / "site.rules").write_text(RULES.format(**places))
        make_certificate(self.home / "ca.crt", "example.org")
        self.lfcd = self.new_lfcd("lfcd", wrapper=AS_RELEASED, config=self.home / "lfcd.conf",
                                  disk_timeout=None)
        self.lfcd.start()

    def lfcctl(self, *words):
        lfcctl = f"{RELEASED}/lfcctl" if self.lfcd.wrapper else program("lfcctl")
        return json.loads(subprocess.check_output(
            [lfcctl, "--config", self.home / "lfcd.conf", "--json", *words]))

    def offer_whole_files(self):
        """Each file, with the URL and the fields of a request for it."""
        offer, url = self.origin.offer, self.origin.url
        twin = Content(MiB, "twin")
        plain = [*(offer(f"/{number}.iso", 600 * KiB + number * 70001) for number in range(12)),
                 offer("/large.iso", 40 * MiB + 1),
                 offer("/chunked", MiB, framing="chunked"),
                 offer("/dated", MiB, {"ETag": None,
                                       "Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}),
                 offer("/a%20b+c%7E.iso", MiB), offer("/twin1", twin), offer("/twin2", twin)]
        digest = hashlib.sha256(b"index" * MiB).hexdigest()
        ruled = {"a.example.org": offer("/debian/pool/main/g/g++_1%3a2_all.deb", MiB),
                 "b.example.org": offer(f"/debian/dists/x/by-hash/SHA256/{digest}", b"index" * MiB),
                 "builds.example.org": offer("/build.zip", MiB)}
        varied = offer("/varied", MiB, {"Vary": "Accept-Language"})
        query, mirrored = offer("/query", MiB), offer("/linux/kernel.tar", MiB)
        return [*((file, file.url, {}) for file in plain),
                *((file, url(file.path, host), {}) for host, file in ruled.items()),
                *((varied, varied.url, {"Accept-Language": name}) for name in ("en", "fr")),
                (query, query.url + "?b=2&a=1", {}), (mirrored, mirrored.path, {})]

    def expect_all_to_be_kept(self, policy):
        self.start_released(policy)
        wholes = self.offer_whole_files()
        game = self.origin.offer("/game.pak", 8192 * MiB)
        ranges = [(first, first + MiB - 1) for first in (0, 15 * MiB + 512 * KiB, 5000 * MiB,
                                                         game.size - MiB)]
        pinned, absent = self.origin.offer("/pinned", MiB), self.origin.offer("/absent", MiB)
        package = self.origin.offer("/debian/pool/main/h/half+1_all.deb", 2 * MiB)
        package.url = self.origin.url(package.path, "a.example.org")

        def ask_for_everything():
            for file, url, fields in wholes:
                self.expect_whole(self.get(url, fields), file.content)
            for span in ranges:
                self.download_ranges(game, span)
            self.download_ranges(package, (0, MiB - 1))
            self.download(pinned)

        for file in pinned, absent:
            self.lfcctl("pin", file.url)
        ask_for_everything()
        pins = self.lfcctl("pins")
        self.lfcd.stop()

        self.lfcd.wrapper = []
        self.origin.requests.clear()
        for _ in "as the first release left it", "as this one left it":
            self.lfcd.start()
            ask_for_everything()
            self.assertEqual(self.origin.requests, [])
            self.assertCountEqual(self.lfcctl("pins"), pins)
            self.assertEqual(self.lfcctl("verify")["blocks_damaged"], 0)
            self.lfcd.stop()

        self.lfcd.start()
        sent = game.body_bytes
        self.download_ranges(game, (0, 2 * MiB - 1))
        self.assertEqual(game.body_bytes - sent, MiB)
        self.download(package)
        self.assertEqual(package.body_bytes, package.size)
        self.lfcctl("resize", "2M")
        self.expect_hit(pinned)

    def test_default_policy(self):
        self.expect_all_to_be_kept("auto")

    def test_another_policy(self):
        self.expect_all_to_be_kept("lru-threshold")
