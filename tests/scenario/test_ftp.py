"""ftp:// URLs, from a real FTP server."""

import base64
import socket

from client import byte_ranges
from content import Content, Literal, MiB
from ftp_server import FtpServer
from test_real_clients import ClientScene

REVALIDATE = {"Cache-Control": "max-age=0"}


class FtpScene(ClientScene):
    def serve(self, *refused):
        self.ftp = FtpServer(self.home, *refused)
        self.addCleanup(self.ftp.close)
        self.iso = self.ftp.put("pub/cd/disk 1.iso", Content(4 * MiB + 5))
        self.url = self.ftp.url("/cd/disk%201.iso")

    def expect_transfers(self, count):
        self.assertEqual(len(self.ftp.heard("RETR")), count)


class Ftp(FtpScene):
    def setUp(self):
        super().setUp()
        self.serve()

    def test_second_download_is_a_hit(self):
        self.expect_whole(self.get(self.url), self.iso)
        for url in self.url, self.ftp.url("/cd/disk%201.iso", "anonymous:me%40example.org@"):
            self.assertIn("hit", self.expect_whole(self.get(url), self.iso)["Cache-Status"])
        self.assertEqual(len(self.ftp.heard("USER")), 1)

    def test_size_and_time_validate(self):
        for _ in range(2):
            self.expect_whole(self.get(self.url, REVALIDATE), self.iso)
        self.expect_transfers(1)
        for seed, (size, modified) in enumerate([(4 * MiB + 5, 9e8), (3 * MiB, 9e8)], 1):
            new = self.ftp.put("pub/cd/disk 1.iso", Content(size, seed), modified)
            self.expect_whole(self.get(self.url, REVALIDATE), new)

    def test_ranges_are_fetched_alone_and_the_rest_fills_the_gaps(self):
        for wanted in (2 * MiB + 1, 3 * MiB - 2), (4 * MiB + 1, 4 * MiB + 4):
            self.expect_ranges(self.get(self.url, byte_ranges(wanted)), self.iso, wanted)
        self.assertEqual(self.get(self.url, {"Range": f"bytes={5 * MiB}-"}).status, 416)
        self.expect_whole(self.get(self.url), self.iso)
        self.assertEqual(self.lfcd.status()["bytes_from_origin"], self.iso.size)

    def test_broken_transfer_is_resumed(self):
        self.ftp.put("pub/cd/disk 1.iso.cut", Literal(b""))
        self.expect_whole(self.get(self.url), self.iso)
        self.expect_transfers(2)
        self.assertGreater(int(self.ftp.heard("REST")[-1]), MiB)

    def test_head_and_empty_file(self):
        self.assertEqual(self.get(self.url, method="HEAD")["Content-Length"], str(self.iso.size))
        self.expect_transfers(0)
        empty = self.ftp.put("pub/empty", Literal(b""))
        self.expect_whole(self.get(self.ftp.url("/empty;type=i")), empty)

    def test_directory_is_a_page_of_links(self):
        self.ftp.put("pub/cd/<b>.txt", Literal(b"x"))
        self.assertIn('href="cd/"', self.get(self.ftp.url("/")).text)
        moved = self.get(self.ftp.url("/cd"))
        self.assertEqual((moved.status, moved["Location"]), (301, "./cd/"))
        page = self.get(self.ftp.url("/cd/")).text
        self.assertIn('href="disk%201.iso"', page)
        self.assertNotIn("<b>", page)

    def test_login_is_never_shared(self):
        own = self.ftp.put("alice/cd/disk 1.iso", Content(self.iso.size, "alice"))
        basic = {"Authorization": "Basic " + base64.b64encode(b"alice:secret").decode()}
        for _ in range(2):
            self.expect_whole(self.get(self.ftp.url("/cd/disk%201.iso", "alice:secr%65t@")), own)
            self.expect_whole(self.get(self.url, basic), own)
            self.expect_whole(self.get(self.url), self.iso)
        self.expect_transfers(5)
        refused = self.get(self.ftp.url("/cd/disk%201.iso", "alice:guess@"))
        self.expect_error(refused, 401, "login")
        self.assertRegex(refused["WWW-Authenticate"], "^Basic")

    def test_failures_name_their_cause(self):
        for path in "/nothing", "/no/thing", "/nothing/":
            self.expect_error(self.get(self.ftp.url(path)), 404, "no such file")
        self.expect_error(self.get(self.url, method="DELETE"), 405, "GET and HEAD")
        for url in self.ftp.url("/a%0d%0aDELE%20b"), self.ftp.url("/a", "b%0d%0aDELE%20c:d@"):
            self.expect_error(self.get(url), 400, "control|illegal")
        self.assertEqual(self.ftp.heard("DELE"), [])
        self.ftp.close()
        self.expect_error(self.get(self.url), 502, "connect")

    def test_curl_and_wget(self):
        self.run_client("curl", "-qfsS", "-o", "a", self.url, ftp_proxy=self.lfcd.url)
        self.expect_saved("a", self.iso)
        (self.home / "disk 1.iso").write_bytes(self.iso.bytes(0, MiB + 3))
        self.run_client("wget", "--no-config", "-c", self.url, ftp_proxy=self.lfcd.url)
        self.expect_saved("disk 1.iso", self.iso)
        self.expect_transfers(1)

    def test_parent_is_asked_in_http(self):
        parent = self.new_lfcd("parent").start()
        self.start(parent=parent.url)
        own = self.ftp.put("alice/a", Content(2 * MiB, "alice"))
        self.expect_whole(self.get(self.ftp.url("/a", "alice:secret@")), own)
        self.expect_whole(self.get(self.url), self.iso)
        self.assertEqual([record["protocol"] for record in parent.await_records(2)], ["ftp"] * 2)

    def test_mirror_route(self):
        self.start(mirror="cd=" + self.ftp.url("/cd"))
        for _ in range(2):
            self.expect_whole(self.get("/cd/disk%201.iso"), self.iso)
        self.expect_transfers(1)

    def test_file_fetched_by_ftp_and_by_http_is_stored_once(self):
        self.expect_whole(self.get(self.url), self.iso)
        self.download(self.origin.offer("/other.iso", self.iso))
        self.lfcd.await_that(lambda: self.lfcd.status()["bytes_stored"] < 5 * MiB, "a merge")
        self.expect_whole(self.get(self.url), self.iso)
        self.expect_transfers(1)


class PoorServers(FtpScene):
    def test_server_that_cannot_restart(self):
        self.serve("REST")
        wanted = (3 * MiB, 3 * MiB + 9)
        self.expect_answer(self.get(self.url, byte_ranges(wanted)), self.iso, wanted)

    def test_server_that_tells_neither_size_nor_time(self):
        self.serve("SIZE", "MDTM")
        for _ in range(2):
            self.expect_whole(self.get(self.url), self.iso)
        self.expect_transfers(2)

    def test_silent_server_holds_up_nobody_else(self):
        self.start(workers=1, origin_timeout="2s")
        with socket.create_server(("127.0.0.1", 0)) as silent:
            waiting = self.connect().ask("ftp://127.0.0.1:%d/a" % silent.getsockname()[1])
            self.download(self.origin.offer("/small", 100))
            self.expect_error(waiting.response(), 504, "timed out")
