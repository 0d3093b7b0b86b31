"""Sharing the link: uplink-rate, source-address, dscp, deny and bypass.

A busy machine only makes downloads slower, so these tests bound rates from above alone.
"""

import socket
import struct
import time
import unittest

from client import Connection
from content import Content, KiB, MiB
from ftp_server import FtpServer
from operator_scene import OperatorScene
from waiting import PATIENCE, in_parallel


class Rate(OperatorScene):
    def expect_slow(self, download):
        """`download` fetches 512 KiB, of which the rate may let a little through at once."""
        self.start(uplink_rate="1M", connect_port=self.origin.port, min_size="256K")
        began = time.monotonic()
        download()
        self.assertGreater(time.monotonic() - began, 0.35)

    def test_stored_and_relayed_downloads_share_the_rate(self):
        files = [self.origin.offer("/stored", 256 * KiB),
                 self.origin.offer("/relayed", 256 * KiB, {"Cache-Control": "no-store"})]
        self.expect_slow(lambda: in_parallel(self.download, files))

    def test_small_files_count(self):
        page = self.origin.offer("/page", 8 * KiB)
        self.expect_slow(lambda: [self.download(page) for _ in range(64)])

    def test_tunnels_count(self):
        file = self.origin.offer("/file", 512 * KiB)

        def download():
            tunnel = self.connect()
            tunnel.begin(self.origin.authority, method="CONNECT")
            self.expect_whole(tunnel.get(file.path, {"Host": "origin"}), file.content)

        self.expect_slow(download)

    def test_hit_passes_while_a_miss_crawls_until_a_reload_lifts_the_rate(self):
        (conf := self.home / "lfcd.conf").write_text("")
        self.start(config=conf)
        old, new = self.stored("/old.iso", 16 * MiB), self.origin.offer("/new.iso", 16 * MiB)
        conf.write_text("uplink-rate = 64K")
        self.lfcctl("reload")
        miss = self.begin(new)
        self.expect_hit(old)
        self.assertLess(self.lfcd.status()["bytes_from_origin"], old.size + 8 * MiB)
        conf.write_text("uplink-rate = 0")
        self.lfcctl("reload")
        self.expect_whole(miss, new.content)

    def test_client_with_one_connection_is_not_crowded_out(self):
        self.start(uplink_rate="1M")
        for i in range(16):
            self.connect(source="127.0.0.2").begin(self.origin.offer(f"/{i}.iso", 16 * MiB))
        file = self.origin.offer("/modest", 512 * KiB)
        before, began = self.lfcd.status()["bytes_from_origin"], time.monotonic()
        self.download(file)
        others = self.lfcd.status()["bytes_from_origin"] - before - file.size
        self.assertLess(others, 6 * file.size, f"in {time.monotonic() - began} s")


class Connections(OperatorScene):
    def test_origins_see_the_source_address(self):
        self.start(source_address=["::1", "127.0.0.9"], connect_port=self.origin.port)
        self.download(file := self.origin.offer("/page", KiB))
        tunnel = self.connect()
        tunnel.begin(self.origin.authority, method="CONNECT")
        tunnel.get(file.path, {"Host": "origin"})
        self.assertEqual([request.peer[0] for request in file.requests], ["127.0.0.9"] * 2)

    def test_ftp_has_the_source_address_on_both_connections(self):
        ftp = FtpServer(self.home)
        self.addCleanup(ftp.close)
        content = ftp.put("pub/disk.iso", Content(MiB))
        self.start(source_address="127.0.0.9")  # the server refuses data from a second address
        self.expect_whole(self.get(ftp.url("/disk.iso")), content)
        self.lfcd.restart(source_address="192.0.2.1")
        self.assertEqual(self.get(ftp.url("/other.iso")).status, 502)

    def test_clients_are_spread_over_several(self):
        self.start(source_address=["127.0.0.8", "127.0.0.9"])
        file = self.origin.offer("/page", KiB, {"Connection": "close"})
        for client in 1, 2, 1, 2:
            self.connect(source=f"127.0.0.{client}").get(file)
        sources = [request.peer[0] for request in file.requests]
        self.assertEqual((sources[:2], len(set(sources))), (sources[2:], 2))

    def test_source_address_that_the_host_lacks_is_named(self):
        self.start(source_address="192.0.2.1")
        self.expect_error(self.get(self.origin.url("/")), 502, "source-address")

    def test_packets_carry_the_dscp(self):
        try:
            capture = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_TCP)
        except PermissionError:
            raise unittest.SkipTest("seeing packets needs root") from None
        with capture:
            capture.bind(("127.0.0.77", 0))
            capture.settimeout(PATIENCE)
            origin = self.new_origin("127.0.0.77")
            self.start(dscp="AF21")
            self.download(origin.offer("/page", KiB))
            packet = capture.recv(100)
            while struct.unpack_from("!H", packet, 22) != (origin.port,):  # queued before bind()
                packet = capture.recv(100)
        self.assertEqual(packet[1] >> 2, 18)


class Clients(OperatorScene):
    def test_deny_wins_over_allow(self):
        self.start(deny="127.0.0.2", status_listen="127.0.0.1:0", connect_port=self.origin.port)
        file = self.stored("/disk.iso", MiB)
        self.expect_error(self.connect(source="127.0.0.2").get(file), 403, "deny")
        self.assertEqual(self.connect(source="127.0.0.2").begin(self.origin.authority,
                                                                method="CONNECT").status, 403)
        with Connection(self.lfcd.addresses[1], source="127.0.0.2") as page:
            self.assertEqual(page.get("/").status, 403)

    def test_bypass_neither_reads_nor_fills_the_cache(self):
        self.start(bypass="127.0.0.2")
        old, new = self.stored("/old.iso", MiB), self.origin.offer("/new.iso", MiB)
        for file in old, new:
            response = self.expect_whole(self.connect(source="127.0.0.2").get(file), file.content)
            self.assertIn("fwd=bypass", response["Cache-Status"])
        self.assertEqual((old.body_bytes, self.keys()), (2 * MiB, [old.url]))
