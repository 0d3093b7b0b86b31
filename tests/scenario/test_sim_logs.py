"""The logs that lfcsim reads, clean and as people save them."""

import bz2
import gzip
import json
import lzma
import re
import struct
import subprocess
import unittest

from paths import SHARED, program
from simulator import MIB, NOON, SimulatorCase, csv_of, lancache_line, transfer

BUNDLE = "/channels/public/bundles/0123456789ABCDEF.bundle"
SAMPLES = SHARED / "traces" / "logs"
# Out of order in time. In order, a cache of one file has two hits; as written, none.
ROWS = [(NOON, 1, "a", 2000000), (NOON + 120, 2, "b", 2000001), (NOON + 60, 3, "a", 2000000),
        (NOON + 180, 1, "b", 2000001)]
CLEAN = csv_of(*ROWS)
HALVES = CLEAN[:50].encode(), CLEAN[50:].encode()


def with_times(pattern):
    return csv_of(*((pattern.format((time - NOON) // 60), *rest) for time, *rest in ROWS))


def with_sizes(mark):
    return csv_of(*((*rest, '"' + f"{size:,}".replace(",", mark) + '"') for *rest, size in ROWS))


SAVED = {
    "clean": CLEAN,
    "BOM": "\ufeff" + CLEAN,
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a BOM": CLEAN.encode("utf-16-be"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "xz in two padded streams": bytes(4).join(map(lzma.compress, HALVES)),
    "bzip2": bz2.compress(CLEAN.encode(), 1),
    "bzip2 in two streams": b"".join(map(bz2.compress, HALVES)),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "Excel's separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "blanks": CLEAN.replace(",", " , "),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.split()),
    "upper case": CLEAN.upper(),
    "reordered": csv_of(*(row[::-1] for row in ROWS), header="size,object,client,time"),
    "another column": csv_of(*((*row, '"x, y"') for row in ROWS),
                             header="time,client,object,size,note"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "title": "Downloads, February\n\n" + CLEAN,
    "no header": CLEAN.split("\n", 1)[1],
    "ISO dates": with_times("2024-02-01T12:0{}:00Z"),
    "ISO dates with a zone": with_times("2024-02-01 14:0{}:00+02:00"),
    "American dates": with_times("2/13/2024 1:0{}:00 PM"),
    "American dates of a recent locale": with_times('"2/13/24, 1:0{}\u202fPM"'),
    "British dates": with_times("13/02/2024 13:0{}"),
    "dates that read alike both ways": with_times("2/2/2024 13:0{}"),
    "dates that a later line settles": csv_of(*((date, *row[1:]) for date, row in zip(
        ("1/2/24", "3/1/24", "2/1/24", "3/13/24"), ROWS))),
    "grouped digits": with_sizes(","),
    "digits grouped by points": with_sizes(".").replace(",", ";"),
}


def squid(second, result, size, url, method="GET"):
    return f"{NOON + second}.000     0 192.0.2.1 {result} {size} {method} {url} - DIRECT/- -\n"


def common(second, request, status, size, client="192.0.2.1 - -", tail=""):
    return f'{client} [01/Feb/2024:12:00:0{second} +0000] "{request} HTTP/1.1" {status} {size}' \
           f"{tail}\n"


def lancache(second, host, first, last):
    return lancache_line(second, "riot", host, BUNDLE, last + 1 - first, f"{first}-{last}")


# Second, client, host, target, status and bytes.
VISITS = [(0, "192.0.2.1", "a.debian.org", "/debian/pool/a.deb", 200, 2000000),
          (1, "192.0.2.2", "example.org", "/b?v=1", 200, 3000000),
          (2, "2001:db8::1", "b.debian.org", "/debian/pool/a.deb", 200, 2000000),
          (3, "192.0.2.1", "example.org", "/b?v=2", 200, 3000000),
          (4, "192.0.2.1", "example.org", "/c", 404, 1500000),
          (5, "192.0.2.2", "example.org", "/b?v=1", 200, 3000000)]


def json_lines(member_of):
    return "".join(json.dumps(member_of(*visit)) + "\n" for visit in VISITS)


def zeek_members(second, client, host, target, status, size):
    return {"ts": NOON + second + 0.25, "uid": "C1", "id.orig_h": client, "id.orig_p": 5000,
            "id.resp_h": "198.51.100.1", "id.resp_p": 80, "method": "GET", "host": host,
            "uri": target, "user_agent": '"odd, agent', "request_body_len": 0,
            "response_body_len": size, "status_code": status, "tags": "(empty)"}


def zeek_tsv(visits):
    rows = [["#fields", *zeek_members(*VISITS[0])], ["#types", "time", "string"],
            *(zeek_members(*visit).values() for visit in visits), ["#close", "2024-02-01-13-00-00"]]
    return "#separator \\x09\n#set_separator\t,\n#unset_field\t-\n#path\thttp\n" + \
        "".join("\t".join(map(str, row)) + "\n" for row in rows)


OTHER_PROGRAMS = {
    "Zeek": zeek_tsv(VISITS),
    "Zeek with every cell quoted": re.sub(r"(?m)^[^#].*", lambda row: "\t".join(
        '"' + cell.replace('"', '""') + '"' for cell in row[0].split("\t")), zeek_tsv(VISITS)),
    "Zeek's JSON": json_lines(zeek_members),
    "nginx with a request line": json_lines(lambda second, client, host, target, status, size: {
        "time_local": f"01/Feb/2024:13:00:0{second} +0100", "remote_addr": client, "host": host,
        "request": f"GET {target} HTTP/1.1", "status": str(status), "body_bytes_sent": str(size),
        "bytes_sent": str(size + 300 + second), "request_time": "0.000", "http_range": ""}),
    "nginx with a path and a query": json_lines(lambda second, client, host, target, status, size: {
        "time": f"2024-02-01T12:00:0{second}+00:00", "client": client, "http_host": host,
        "method": "GET", "uri": target.split("?")[0], "args": target.partition("?")[2],
        "status": status, "bytes": size}),
    "nginx without escape=json": json_lines(lambda second, client, host, target, status, size: {
        "msec": f"{NOON + second}.000", "remote_addr": client, "host": host, "request_uri": target,
        "status": status, "body_bytes_sent": size, "agent": "@"}).replace("@", "\\x22"),
    "apt-cacher-ng": "".join(
        f"{NOON + second}|{kind}|{size}|{client}|{host}{target}{' ' * second}\n"
        for second, client, host, target, status, size in VISITS
        for kind in ("IO" if status == 200 else "E")),
}


def capture_of(*exchanges):
    """A pcap file of raw IP, with one connection that has these requests and replies."""
    data, sequence = struct.pack("<IHHiIII", 0xa1b2c3d4, 2, 4, 0, 0, 65535, 101), [1, 1]
    for second, message in enumerate(text.encode() for pair in exchanges for text in pair):
        side = second % 2
        hosts, ports = (0xc0000201, 0xc0000202), (50000, 80)
        packet = struct.pack("!BBHIBBHIIHHIIBBHI", 0x45, 0, 40 + len(message), 0, 64, 6, 0,
                             hosts[side], hosts[1 - side], ports[side], ports[1 - side],
                             sequence[side], sequence[1 - side], 0x50, 0x18, 65535, 0) + message
        data += struct.pack("<IIII", NOON + second, 0, len(packet), len(packet)) + packet
        sequence[side] += len(message)
    return data


class Formats(SimulatorCase):
    def test_csv_as_people_save_it(self):
        for name, log in SAVED.items():
            with self.subTest(name):
                self.assert_row(self.replay(log, policy="lru", size="3000000"),
                                requests=4, hits=2, bytes=8000002, hit_bytes=4000001)
                self.assertEqual(self.messages, "")

    def test_other_programs_logs_give_what_a_clean_csv_does(self):
        clean = self.replay(csv_of(*((NOON + second, client, f"http://{host}{target}", size, status)
                                     for second, client, host, target, status, size in VISITS),
                                   header="time,client,object,size,status"))
        self.assert_row(clean, requests=5, hits=2, saved_bytes=5000000)
        for name, log in OTHER_PROGRAMS.items():
            with self.subTest(name):
                self.assertEqual(self.replay(log), clean)
                self.assertEqual(self.messages, "")

    def test_nginx_places_a_range_by_either_field(self):
        def line(**members):
            return json.dumps({"msec": NOON, "request_uri": "/a", "status": 206,
                               "body_bytes_sent": MIB, **members}) + "\n"
        log = line(sent_http_content_range=f"bytes {MIB}-{2 * MIB - 1}/{9 * MIB}") + \
            line(http_range=f"bytes={MIB}-")
        self.assert_row(self.replay(log), requests=2, hits=1)

    def test_the_headers_in_apt_cacher_ngs_sizes_may_vary(self):
        log = "".join(f"{NOON}|O|{2000300 + i}|192.0.2.1|debrep/pool/a.deb\n" for i in range(3))
        self.assert_row(self.replay(log), hits=2)
        self.lfcsim("replay", logs=[f"{NOON}|O|2000300\n"], status=1)
        self.assertIn("VerboseLog", self.messages)

    def test_squid_counts_only_successful_downloads(self):
        url = "http://example.org/a"
        log = (squid(0, "TCP_MISS/200", 2000300, url) + squid(1, "TCP_HIT/200", 2000310, url) +
               squid(2, "TCP_MISS/404", 2000300, url) + squid(3, "TCP_DENIED/200", 2000300, url) +
               squid(4, "TCP_MISS/200", 2000300, url, "POST") +
               squid(5, "TCP_TUNNEL/200", 9000000, "example.org:443", "CONNECT"))
        self.assert_row(self.replay(log), requests=2, hits=1, hit_bytes=2000310)

    def test_squid_through_syslog_or_in_its_common_formats(self):
        url = "http://example.org/a"
        lines = [("TCP_MISS", 2000300), ("TCP_HIT", 2000310), ("TCP_MISS_ABORTED", 1500000)]
        for line in (lambda result, size: "Feb  1 12:00:00 gw (squid-1): " +
                     squid(0, f"{result}/200", size, url),
                     lambda result, size: common(0, f"GET {url}", 200, size,
                                                 tail=f" {result}:HIER_DIRECT"),
                     lambda result, size: common(0, f"GET {url}", 200, size,
                                                 tail=f' "-" "agent" {result}:HIER_NONE')):
            self.assert_row(self.replay("".join(line(*fields) for fields in lines)),
                            requests=3, hits=2)

    def test_versions_of_a_file_are_the_same_in_every_log(self):
        logs = [transfer(node, "http://example.org/a", MIB, validator="old") +
                transfer(node + 5, "http://example.org/a", MIB, validator="new") for node in (0, 1)]
        self.assert_row(self.replay(*logs), requests=4, hits=2)

    def test_common_and_combined(self):
        log = (common(0, "GET /a", 200, MIB) + common(1, "GET /a", 304, "-") +
               common(2, "HEAD /a", 200, MIB) +
               common(3, "GET /a", 200, MIB, tail=' "-" "a \\" b"'))
        self.assert_row(self.replay(log), requests=2, hits=1, hit_bytes=MIB)

    def test_lancache_ranges_under_one_rule_join_across_hosts(self):
        log = (lancache(0, "a.dyn.riotcdn.net", 0, 2 * MIB - 1) +
               lancache(1, "b.dyn.riotcdn.net", MIB, 4 * MIB - 1))
        self.assert_row(self.replay(log), requests=2, hits=0, bytes=5 * MIB, hit_bytes=MIB)

    def test_lancache_json_joins_its_text(self):
        line = json.dumps({"timestamp": f"{NOON + 1}.250", "cache_identifier": "riot",
                           "remote_addr": "192.0.2.2", "status": "206", "bytes_sent": 3 * MIB,
                           "host": "b.dyn.riotcdn.net", "http_range": f"bytes={MIB}-",
                           "method": "GET", "path": BUNDLE})
        self.assert_row(self.replay(line, lancache(0, "a.dyn.riotcdn.net", 0, 2 * MIB - 1)),
                        requests=2, bytes=5 * MIB, hit_bytes=MIB)

    def test_the_sniffer_logs_more_than_downloads(self):
        url = "http://example.org/a"
        log = (transfer(0, url, MIB) + transfer(1, url, MIB, status=500) +
               transfer(2, url, MIB, method="PUT", upload=True) +
               transfer(3, "example.org", MIB, protocol="tls") + '{"record":"future"}\n' +
               transfer(4, url, MIB))
        self.assert_row(self.replay(log), requests=2, hits=1)
        self.assertEqual(self.messages, "")

    def test_what_an_origin_forbids_is_no_hit_in_a_capture(self):
        exchanges = [(f"GET /{size} HTTP/1.1\r\nHost: example.org\r\n\r\n",
                      f"HTTP/1.1 200 OK\r\nCache-Control: {directive}\r\n"
                      f"Content-Length: {size}\r\n\r\n" + "x" * size)
                     for directive, size in [("no-store", 100), ("private", 200), ("public", 400)]]
        log = subprocess.check_output([program("filestats"), "--min-size=1", "-r", "-"],
                                      input=capture_of(*exchanges * 2), stderr=subprocess.DEVNULL)
        self.assert_row(self.replay(log, options=["--min-size=0"]), requests=6, hit_bytes=400)

    def test_only_lasting_refusals_of_lfcd_are_kept(self):
        for detail, hits in ("authorized", 0), ("no-store", 0), ("not-admitted", 1):
            line = transfer(0, "http://example.org/a", MIB, result="pass", detail=detail)
            self.assert_row(self.replay(line * 2), hits=hits)

    def test_json_that_has_been_through_a_script(self):
        url = "http://example.org/a"
        log = transfer(0, url, str(MIB), protocol="HTTP") + transfer(1, url, MIB, status="200")
        self.assert_row(self.replay(log + transfer(2, url, MIB, protocol="htp")), hit_bytes=MIB)
        self.assertIn('log0:3: the protocol "htp"', self.messages)
        self.lfcsim("replay", logs=["[" + transfer(0, url, MIB).strip() + "]"], status=1)
        self.assertIn("JSON array", self.messages)

    @unittest.skipUnless(SAMPLES.is_dir(), f"the public samples are not in {SAMPLES}")
    def test_public_samples_against_a_plain_reading(self):
        for name, method, status, size in [("squid-native", 5, 3, 4), ("apache-common", 5, 8, 9),
                                           ("apache-combined", 5, 8, 9),
                                           ("lancache-blizzard", 8, 11, 12),
                                           ("lancache-steam-wsus", 8, 11, 12)]:
            log = (SAMPLES / f"{name}.log.gz").read_bytes()
            lines = gzip.decompress(log).splitlines()
            sizes = [int(words[size]) for words in map(bytes.split, lines)
                     if words[method].endswith(b"GET") and words[status].endswith((b"200", b"206"))
                     and words[size] not in (b"-", b"0")]
            with self.subTest(name):
                self.assert_row(self.replay(log, options=["--min-size=0"]),
                                requests=len(sizes), bytes=sum(sizes))
                self.assertNotIn("bad line", self.messages)


class Faults(SimulatorCase):
    def test_bad_lines_are_counted_and_the_first_few_named(self):
        log = CLEAN + "1,1,a,big\n01/02/2024,1,a,5\n1,1,a,2.00E+06\n1,1,a,-5\n" + "junk\n" * 20
        self.assert_row(self.replay(log), requests=4)
        for part in ['log0:6: the size "big"', 'log0:7: the time "01/02/2024"', "log0:8: the size",
                     "log0:9: the size", "log0:10:", "skipped 24 bad lines"]:
            self.assertIn(part, self.messages)
        self.assertNotIn("log0:11", self.messages)

    def test_a_file_without_a_usable_line_fails_among_good_ones(self):
        for log in "a poem\nof two lines\n", bytes(range(256)):
            self.assertEqual(self.lfcsim("replay", logs=[CLEAN, log], status=1), "")
            self.assertIn("log1 has no usable line", self.messages)

    def test_a_fresh_rotation_is_passed_over_unless_it_is_all_there_is(self):
        for log in "", gzip.compress(b""), "time,client,object,size\n", zeek_tsv([]):
            self.assert_row(self.replay(log, CLEAN, log), requests=4)
            self.assertIn("log2 has no request", self.messages)
            self.lfcsim("replay", logs=[log], status=1)
            self.assertIn("log0 has no usable line", self.messages)
        self.lfcsim("replay", logs=["", ""], status=1)

    def test_dates_that_can_be_read_in_two_ways_need_the_flag(self):
        log = csv_of(("1/2/2024", 1, "a", MIB), ("2/1/2024", 1, "b", MIB),
                     ("2/2/2024", 1, "a", MIB))
        self.assertEqual(self.lfcsim("replay", logs=[log], status=1), "")
        self.assertRegex(self.messages, 'log0:2: the time "1/2/2024".*--date-order dmy or mdy')
        for order, hits in ("dmy", 1), ("mdy", 0):
            self.assert_row(self.replay(log, policy="lru", size="1M",
                                        options=["--date-order", order]), hits=hits)

    def test_dates_of_both_orders_are_not_mixed(self):
        self.assert_row(self.replay(csv_of(("1/13/2024", 1, "a", MIB), ("13/1/2024", 1, "a", MIB))),
                        requests=1)
        self.assertIn('log0:3: the time "13/1/2024" has its day first', self.messages)

    def test_a_missing_column_or_file_is_named(self):
        self.lfcsim("replay", logs=["time,client,object\n1,2,3\n"], status=1)
        self.assertIn('no column "size"', self.messages)
        self.lfcsim("replay", "absent.log", status=1)
        self.assertIn("absent.log: No such file", self.messages)

    def test_an_endless_line_costs_only_itself(self):
        self.assert_row(self.replay(CLEAN + "x" * MIB + f"\n{NOON},1,c,{MIB}\n"), requests=5)
        self.assertIn("log0:6:", self.messages)

    def test_an_archive_cut_short_gives_what_it_has(self):
        for module in gzip, lzma, bz2:
            self.assert_row(self.replay(module.compress(CLEAN.encode())[:-4]), requests=4)
            self.assertIn("1 bad line", self.messages)

    def test_a_damaged_archive_is_refused(self):
        for module in gzip, lzma, bz2:
            packed = module.compress(CLEAN.encode())
            self.lfcsim("replay", logs=[packed[:40] + b"\xff" * 9 + packed[49:]], status=1)
            self.assertIn("cannot decompress log0", self.messages)

    def test_a_log_cannot_steer_the_terminal(self):
        self.replay(CLEAN + "1,1,a,\x1b[2J\n")
        self.assertIn("[2J", self.messages)
        self.assertNotIn("\x1b", self.messages)
