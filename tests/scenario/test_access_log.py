"""The access log and the counters account for every byte, and keep no secrets."""

import fcntl
import json
import signal
import time

from content import KiB, MiB
from origin import Reply
from scene import Scene


class Records(Scene):
    def test_records_of_several_workers_are_in_the_order_in_which_requests_ended(self):
        self.start(workers=4)
        urls = [self.origin.url(f"/{n}") for n in range(40)]
        for url in urls:
            self.connect().ask(url, {"Connection": "close"}).await_close()
        self.assertEqual([record["url"] for record in self.lfcd.await_records(40)], urls)

    def test_record_describes_the_transfer(self):
        iso, before = self.origin.offer("/disk.iso", 4 * MiB), time.time()
        client = self.connect()
        client.get(iso, {"Range": "bytes=1000-1999"})
        record, = self.lfcd.await_records(1)
        expected = {"protocol": "http", "method": "GET", "url": iso.url, "status": 206,
                    "client": "%s:%d" % client.socket.getsockname(), "bytes": 1000, "offset": 1000,
                    "server": self.origin.authority, "size": iso.size, "complete": True}
        self.assertEqual({name: record.get(name) for name in expected}, expected)
        self.assertTrue(before - 1 <= record["time"] <= record["time"] + record["duration"]
                        <= time.time() + 1, record)

    def test_each_byte_is_credited_to_its_source(self):
        iso, page = self.origin.offer("/disk.iso", 4 * MiB), self.origin.offer("/page", KiB)
        client = self.connect()
        client.get(iso, {"Range": f"bytes=0-{MiB - 1}"})
        client.get(iso)
        client.get(iso)
        client.get(iso, {"Cache-Control": "no-cache"})
        client.get(page, method="POST", body=b"")
        client.get(page)
        records = self.lfcd.await_records(6)
        self.assertEqual([record["result"] for record in records[:5]],
                         ["miss", "partial", "hit", "revalidated", "pass"])
        self.assertEqual([(record["bytes_from_cache"], record["bytes_from_peers"],
                           record["bytes_from_origin"]) for record in records],
                         [(0, 0, MiB), (MiB, 0, 3 * MiB), (4 * MiB, 0, 0), (4 * MiB, 0, 0),
                          (0, 0, 0), (0, 0, KiB)])
        self.assertEqual(records[5]["detail"], "too-small")
        status = self.lfcd.status()
        expected = {"policy": "auto", "objects": 1, "bytes_stored": iso.size, "requests": 6,
                    "bytes_from_cache": 9 * MiB, "bytes_from_peers": 0,
                    "bytes_from_origin": self.origin.body_bytes}
        self.assertEqual({name: status[name] for name in expected}, expected)
        self.assertIn(status["hits"], (1, 2))

    def test_shared_download_is_charged_to_the_origin_once(self):
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        gate = iso.pause_at(KiB)
        responses = [self.begin(iso).await_bytes(KiB) for _ in range(3)]
        gate.open()
        for response in responses:
            response.finish()
        records = self.lfcd.await_records(3)
        self.assertEqual(sum(record["bytes_from_origin"] for record in records), iso.size)
        self.assertEqual(sum(record["bytes_from_cache"] for record in records), 2 * iso.size)
        self.assertEqual(self.lfcd.status()["fetches_joined"], 2)

    def test_abandoned_transfer_is_marked_incomplete(self):
        iso = self.origin.offer("/disk.iso", 4 * MiB)
        iso.pause_at(MiB)
        self.begin(iso).await_bytes(MiB).connection.close()
        record, = self.lfcd.await_records(1)
        self.assertEqual((record["bytes"], record["complete"]), (MiB, False))

    def test_sighup_reopens_a_rotated_log(self):
        page, log = self.origin.offer("/page", KiB), self.lfcd.options["access_log"]
        self.download(page)
        self.lfcd.await_records(1)
        rotated = log.rename(log.with_suffix(".1"))
        self.lfcd.reload()
        self.lfcd.await_that(log.exists, "a new log")
        self.download(page)
        self.assertEqual(len(self.lfcd.await_records(1)), 1)
        self.assertEqual(rotated.read_text().count("\n"), 1)

    def test_record_that_follows_a_new_logs_creation_is_never_in_the_old_one(self):
        page, log = self.origin.offer("/page", KiB), self.lfcd.options["access_log"]
        rotated = log.rename(log.with_suffix(".1"))
        log.touch()
        with log.open() as new:  # a lease on it holds lfcd inside open()
            fcntl.fcntl(new, fcntl.F_SETSIG, signal.SIGURG)  # which, unlike SIGIO, is ignored
            fcntl.fcntl(new, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            self.lfcd.reload()
            self.lfcd.await_that(lambda: fcntl.fcntl(new, fcntl.F_GETLEASE) == fcntl.F_UNLCK,
                                 "the reopening")
            client = self.connect()
            for _ in range(2):  # by the second answer, the first record awaits writing
                client.get(page)
        self.lfcd.await_records(2)
        self.assertEqual(rotated.read_text(), "")

    def test_squid_format_tells_lfcds_refusals_from_an_origins(self):
        self.start(log_format="squid")
        client = self.connect()
        client.get(self.origin.route("/private", lambda _: Reply(403)))
        client.get("127.0.0.1:25", method="CONNECT")
        self.lfcd.await_that(lambda: len(self.lfcd.log_lines()) == 2, "two records")
        self.lfcd.restart(allow="192.0.2.0/24")
        self.get(self.origin.url("/"))
        self.lfcd.stop()
        self.assertEqual([line.split()[3::5] for line in self.lfcd.log_lines()],
                         [["TCP_MISS/403", "HIER_DIRECT/127.0.0.1"],
                          *[["TCP_DENIED/403", "HIER_NONE/-"]] * 2])


class Discretion(Scene):
    def test_credentials_and_query_values_stay_out_yet_urls_stay_distinct(self):
        client = self.connect()
        for query in "token=sesame1", "token=sesame2", "token=sesame1", "sesame3":
            client.get(self.origin.url(f"/file?{query}"),
                       {"Authorization": "Bearer sesame", "Cookie": "id=sesame"})
        client.get(f"http://user:sesame@{self.origin.authority}/file")
        urls = [record["url"] for record in self.lfcd.await_records(5)]
        self.assertEqual((urls[0] == urls[1], urls[0] == urls[2]), (False, True))
        self.assertNotIn("sesame", "".join(self.lfcd.log_lines()) + self.lfcd.messages)

    def test_queries_are_logged_on_request(self):
        self.start(log_queries="yes")
        self.get(url := self.origin.url("/file?id=7"))
        self.assertEqual(self.lfcd.await_records(1)[0]["url"], url)

    def logged_clients(self, masking, sources=("127.1.2.3", "127.1.2.4"), **options):
        """In each format, how the clients appear. Only the first is allowed in."""
        for style in "json", "squid", "lancache":
            lfcd = self.new_lfcd(style + masking, log_format=style, log_clients=masking,
                                 allow=sources[0], **options).start()
            for count, source in enumerate(sources, 1):
                with lfcd.connect(source=source) as client:
                    client.get(self.origin.url("/"))
                lfcd.await_that(lambda: len(lfcd.log_lines()) == count, "a record")
            self.assertNotRegex("".join(lfcd.log_lines()) + lfcd.messages, r"\.2\.[34]\b")
            yield tuple(json.loads(line)["client"] if style == "json"
                        else line.split()[2 if style == "squid" else 1]
                        for line in lfcd.log_lines())

    def test_clients_are_masked_alike_in_every_format(self):
        self.assertEqual(set(self.logged_clients("subnet")), {("127.1.2.0", "127.1.2.0")})
        self.assertEqual(set(self.logged_clients("off")), {("-", "-")})
        for served, refused in self.logged_clients("hash"):
            self.assertRegex(served, "^[0-9a-f]{12}$")
            self.assertNotEqual(served, refused)

    def test_ipv6_subnet_stays_whole(self):
        self.assertEqual(set(self.logged_clients("subnet", ["::1"], listen="[::1]:0")), {("::",)})

    def test_odd_bytes_in_a_url_stay_one_printable_line_in_every_format(self):
        for style in "json", "squid", "lancache":
            with self.subTest(style):
                lfcd = self.new_lfcd(style, log_format=style).start()
                self.get(self.origin.url('/a"b\\c%0Ad\xff\x9b'), {"User-Agent": 'x" "\t\x1b[2J'},
                         via=lfcd)
                lfcd.stop()
                line, = lfcd.log_lines()
                self.assertTrue(line.isprintable(), line)
                if style == "json":
                    self.get(self.origin.url("/"), via=lfcd.start())
                    self.assertIn("%0Ad", lfcd.await_records(2)[0]["url"])
