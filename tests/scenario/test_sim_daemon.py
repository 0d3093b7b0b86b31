"""lfcsim reads what lfcd writes, and lfcd what lfcsim writes."""

import html
import re
import subprocess

from content import MiB
from origin import Reply
from paths import program
from scene import Scene
from simulator import output_of, pick, rows_of, trace_of


class OwnLog(Scene):
    def log_of_a_mixed_day(self, style):
        lfcd = self.new_lfcd(style, log_format=style, connect_port=self.origin.address[1]).start()
        iso = self.origin.offer(f"/{style}.iso", 4 * MiB)
        client = lfcd.connect()
        for headers in ({"Range": f"bytes={MiB}-{2 * MiB - 1}"}, {}, {},
                        {"Cache-Control": "no-cache"}, {"Range": "bytes=0-99"}):
            etag = client.get(iso, headers)["ETag"]
        self.assertEqual(client.get(iso, {"If-None-Match": etag}).status, 304)
        self.assertEqual(client.get(iso, {"Range": f"bytes={9 * MiB}-"}).status, 416)
        self.assertEqual(client.get(self.origin.url("/absent")).status, 404)
        client.get(iso, method="HEAD")
        client.close()
        for authority, status in (self.origin.authority, b"200"), ("127.0.0.1:25", b"403"):
            with lfcd.connect() as tunnel:
                tunnel.socket.sendall(f"CONNECT {authority} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
                self.assertEqual(tunnel.socket.recv(4096).split()[1], status)
        lfcd.stop()
        return "".join(line.rstrip("\n") + "\n" for line in lfcd.log_lines())

    def test_every_format_gives_the_downloads_and_hits_that_lfcd_saw(self):
        # Squid's format has no offsets, so its first range cannot be credited later.
        for style, credited in ("json", MiB), ("lancache", MiB), ("squid", 0):
            with self.subTest(style):
                log = self.log_of_a_mixed_day(style)
                row, = rows_of("replay --cache-size 1G --min-size 0", log)
                self.assertEqual(pick(row, "requests", "hits", "bytes", "hit_bytes"),
                                 (5, 3, 13 * MiB + 100, 8 * MiB + 100 + credited))
                page = output_of("report -o - -", log)
                self.assertIn(self.origin.url(f"/{style}.iso"), page)
                self.assertIn("Clients: 1. Bad lines: 0.", page)
                self.assertRegex(page, r"Encrypted[^<]*(<[^>]*>\s*)+0 bytes")

    def test_several_ranges_are_logged_with_their_offsets_whether_stored_or_relayed(self):
        body = b"--x\r\nContent-Range: bytes 5-9/99\r\n\r\n12345\r\n--x--\r\n"
        relayed = self.origin.route("/relayed", lambda request: Reply(
            206, {"Content-Type": "multipart/byteranges; boundary=x"}, body))
        self.get(self.origin.offer("/stored", 2 * MiB), {"Range": "bytes=100000-100009,-7"})
        self.get(relayed, {"Range": "bytes=5-9,20-20", "Authorization": "Basic eDp5"})
        records = self.lfcd.await_records(2)
        self.assertEqual({record["result"]: record["ranges"] for record in records},
                         {"miss": [[100000, 10], [2 * MiB - 7, 7]], "pass": [[5, 5], [20, 1]]})


class Advice(Scene):
    def test_lfcd_accepts_the_lines_that_the_report_suggests(self):
        trace = trace_of([(client, file) for client in range(8) for file in range(40)])
        secret, conf = self.home / "secret", self.home / "lfcd.conf"
        secret.write_text("5" * 64)
        secret.chmod(0o600)
        peering = ["--directory=http://127.0.0.1:1", "--peer-listen=127.0.0.1:2",
                   f"--peer-secret-file={secret}"]
        for options in "", "--policy lru-threshold --threshold 1500000 --min-size 0":
            page = output_of(f"report -o - --nodes 4 {options} -", trace)
            alone, node = map(html.unescape, re.findall("<pre>(cache-size.*?)</pre>", page, re.S))
            self.assertRegex(node, "(?s)cache-size = 10M.*placement")
            for lines, flags in (alone, []), (node, peering):
                conf.write_text(lines)
                check = subprocess.run([program("lfcd"), "--check", "-c", conf, *flags,
                                        "--cache-dir", self.home / "cache"],
                                       capture_output=True, text=True)
                self.assertEqual(check.returncode, 0, lines + check.stderr)
