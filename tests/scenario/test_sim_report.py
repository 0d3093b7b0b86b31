"""lfcsim report: its figures against ones worked out by hand, and its page as a page."""

import json
import os
import pty
import random
import re
import subprocess
import unittest
from html.parser import HTMLParser
from xml.etree import ElementTree

from paths import SHARED, program
from simulator import MIB, NOON, SimulatorCase, csv_of, headlines_of, transfer

BLIZZARD = SHARED / "traces/logs/lancache-blizzard.log.gz"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.rows, self.code, self.text = set(), set(), [], [], ""
        self.open_tag, self.headlines = None, headlines_of(html)
        self.charts = set(re.findall("<svg.*\n<title>(.*)</title>", html))
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attrs)
        self.open_tag = tag
        if tag == "tr":
            self.rows.append([])

    def handle_endtag(self, tag):
        self.open_tag = None

    def handle_data(self, data):
        self.text += data
        if self.open_tag in ("td", "th"):
            self.rows[-1].append(data)
        elif self.open_tag == "pre":
            self.code.append(data)

    def row(self, name):
        return next(row[1:] for row in self.rows if row[0] == name and row[1] != "Bytes")


def mirrored_log(ending="deb"):
    """48 MiB in large files: three on two mirrors, and one of those again. 100 MiB in all."""
    lines = [transfer(file, f"http://{root}/pool/{file}.{ending}", size * MIB, str(file))
             for root in ("a.example/linux", "b.example/pub")
             for file, size in enumerate((2, 6, 12))]
    lines += [transfer(9, f"http://a.example/linux/pool/0.{ending}", 2 * MIB, "0"),
              transfer(9, f"http://a.example/linux/pool/1.{ending}", 6 * MIB, "1"),
              transfer(9, "video.example", 40 * MIB, protocol="tls"),
              json.dumps({"record": "totals", "time": NOON, "small_transfers": 99,
                          "small_bytes": 12 * MIB, "min_size": 512000}) + "\n"]
    return "".join(lines)


class Report(SimulatorCase):
    def report(self, log, *options):
        return Page(self.lfcsim("report", "-o", "-", *options, logs=[log]))

    def test_it_opens_with_the_answer(self):
        # Ten files of 1 MiB in a loop, among 150 that are never repeated.
        rows = [(NOON + i, 1, i % 10, MIB) for i in range(100)]
        rows += [(NOON + 100 + i, 1, f"once-{i}", MIB) for i in range(150)]
        page = self.report(csv_of(*rows), "--policy=lru")
        self.assertIn("would save\n\n90 MiB\ncould be saved\n36.0%", page.text)
        self.assertEqual(page.code[0], "cache-size = 10M\npolicy = lru\nmin-size = 1M\n")

    def test_a_small_cache_is_found_among_much_that_never_repeats(self):
        rows = [(NOON + i, 1, i % 10, MIB) for i in range(100)] + [(NOON + 100, 1, "x", 1 << 40)]
        self.assertIn("cache-size = 10M\n", self.report(csv_of(*rows), "--policy=lru").code[0])

    def test_a_day_or_more_gets_the_95th_percentile(self):
        # Each five minutes 8 Mbit/s of one file and 2 of a new one; ten bursts stay above the mark.
        rows = [(NOON + 300 * step, 1, name, size) for step in range(300)
                for name, size in [("same", 300 * 10**6),
                                   (step, 75 * 10**6 * (1 if step % 30 else 9))]]
        self.assertRegex(self.report(csv_of(*rows), "--policy=lru").text,
                         r"that is 10(\.0)? Mbit/s without the cache and 2(\.0+)? Mbit/s with it")

    def test_the_traffic_adds_up(self):
        page = self.report(mirrored_log("iso"))
        self.assertEqual(page.row("Downloads of large files"), ["48 MiB", "48.0%"])
        self.assertEqual(page.row("Small files and transfers"), ["12 MiB", "12.0%"])
        self.assertEqual(page.row("Encrypted (HTTPS, QUIC, tunnels)"), ["40 MiB", "40.0%"])
        self.assertEqual(page.row("video.example"), ["40 MiB", "40.0%", "none"])
        self.assertEqual(page.row("All the traffic"), ["100 MiB", "100.0%"])
        self.assertEqual(page.row("Served from the cache"), ["8 MiB", "8.0%"])
        self.assertEqual(page.row("Repeated under a different URL"), ["20 MiB", "20.0%"])
        self.assertEqual(page.row("Downloaded for the first time"), ["20 MiB", "20.0%"])
        self.assertEqual(page.row("Together"), ["8", "48 MiB", "8 MiB", "100.0%"])
        self.assertEqual(page.headlines[:2], ["8 MiB", "8.0%"])
        self.assertEqual(page.row("Downloads"), ["0", "0", "3", "3", "2", "0", "0", "0"])
        self.assertEqual(page.row("a.example"), ["5", "28 MiB", "8 MiB", "58.3%"])
        self.assertEqual(page.row("http://a.example/linux/pool/1.iso"),
                         ["6 MiB", "3", "18 MiB", "6 MiB", "37.5%"])
        self.assertEqual(page.row("bytes saved")[-4:], ["8.0%", "6.0%", "0.0%", "0.0%"])

    def test_a_suggested_rule_saves_what_it_says(self):
        page = self.report(mirrored_log())
        rule, = (text for text in page.code if "[rule" in text)
        self.assertIn("8 MiB\ncould be saved", page.text)
        self.assertIn("would have saved 20.0 MiB", rule)
        self.assertEqual(page.row("With these further rules"), ["28 MiB", "28.0%"])
        self.assertIn("hosts = a.example/linux/pool\nhosts = b.example/pub/pool\n", rule)

        (self.folder / "rules").write_text(rule)
        page = self.report(mirrored_log(), "--rules=rules")
        self.assertIn("28 MiB\ncould be saved", page.text)
        self.assertNotIn("[rule", page.text)

    def test_rules_set_their_own_min_size_and_may_forbid_storing(self):
        (self.folder / "rules").write_text("[rule chunks]\nhosts = *.a.example\nmin-size = 0\n"
                                           "[rule no]\nhosts = b.example\ncontent = never\n")
        log = "".join(transfer(i, f"http://cdn{i}.a.example/chunk", 1024) +
                      transfer(i, "http://b.example/file", MIB) for i in range(4))
        self.assertIn("3 KiB\ncould be saved", self.report(log, "--rules=rules").text)

    def test_bandwidth_spreads_a_download_over_its_duration(self):
        url = "http://a.example/file"
        page = self.report(transfer(0.5, url, 2000000, duration=2) +
                           transfer(11, url, 2000000, duration=1))
        self.assertEqual(page.row("12:00:00"), ["4.0 Mbit/s", "4.0 Mbit/s", "0.0 bit/s"])
        self.assertEqual(page.row("12:00:01"), ["8.0 Mbit/s", "8.0 Mbit/s", "0.0 bit/s"])
        self.assertEqual(page.row("12:00:03"), ["0.0 bit/s"] * 3)
        self.assertEqual(page.row("12:00:11"), ["16.0 Mbit/s", "0.0 bit/s", "16.0 Mbit/s"])

    def test_it_has_the_papers_six_figures_as_valid_svg(self):
        self.report(mirrored_log(), "--policy=lru,lfu", "--charts=charts")
        charts = {path.stem: ElementTree.parse(path) for path in self.folder.glob("charts/*.svg")}
        for name in ("downloads-by-size", "bytes-by-size", "hit-ratio", "byte-hit-ratio",
                     "bytes-saved", "bandwidth"):
            self.assertIn(name, charts)
        self.assertLessEqual({"Cache size", "Bytes saved (MiB)", "lru", "lfu", "unlimited"},
                             set(charts["bytes-saved"].getroot().itertext()))

    def test_names_from_logs_stay_text_and_nothing_is_loaded(self):
        name = "/\"'><script>alert(1)</script><img/src=x>&amp;"
        page = self.report(transfer(0, f"http://ann:secret@<b>{name}", MIB) * 2 +
                           transfer(0, "<iframe>\x07\u202e", MIB, protocol="tls"))
        self.assertIn(f"http://<b>{name}", page.text)
        self.assertIn("<iframe>%07%E2%80%AE", page.text)
        self.assertNotIn("secret", page.text)
        self.assertFalse(page.tags & {"script", "img", "iframe", "link"})
        self.assertFalse(page.attributes & {"src", "href"})

    def test_logs_with_little_in_them_get_a_plain_answer(self):
        for log, answer in [(transfer(0, "x.example", MIB, protocol="tls"), "Nothing: the logs"),
                            (csv_of((0, 1, "a", 5), (0, 1, "a", 5)), "Nothing: the logs"),
                            (csv_of((0, 1, "a", MIB)), "Nothing, on these logs"),
                            (csv_of((0, 1, "a", 1 << 48), (9e10, 1, "a", 1 << 48)), "256 TiB\nc")]:
            text = self.report(log).text
            self.assertIn(answer, text)
            self.assertNotRegex(text, r"\b(nan|inf)\b")

    def test_a_short_log_gets_no_recommendation_and_no_empty_chart(self):
        page = self.report(csv_of(*((NOON + i, 1, i, MIB) for i in range(10))))
        self.assertEqual(page.headlines, ["0 bytes", "0.0%", "Unknown", "Too short"])
        self.assertEqual(len(page.charts), 3)
        page = self.report(csv_of(*((NOON + i, 1, i % 4, MIB) for i in range(10))))
        self.assertEqual(page.headlines, ["6 MiB", "60.0%", "Unknown", "Too short"])
        self.assertRegex(page.text, "too short.* 10 downloads .* 7 days and 1,000 such")
        self.assertIn("understates a warm cache: by at most 40.0 points", page.text)
        self.assertEqual(page.code, [])

    def test_confidence_grows_with_the_logs_and_the_cold_start_is_measured(self):
        for step, files, confidence in (1, 400, "Low"), (100, 400, "Medium"), (400, 400, "High"), \
                (400, 1200, "Medium"):
            page = self.report(csv_of(*((NOON + step * i, 1, i % files, MIB) for i in range(2000))),
                               "--policy=lru")
            self.assertEqual(page.headlines[3], confidence)
            self.assertIn(f"understates a warm cache by about {files / 20:.1f} points", page.text)

    def test_blocks_that_cost_more_than_they_save_are_put_in_words(self):
        page = self.report("".join(transfer(i, "http://a.example/f", 9 * MIB, status=206,
                                            bytes=1024, offset=i // 2 * MIB) for i in range(8)))
        self.assertIn("rounding to blocks costs more than the cache saves", page.text)
        self.assertEqual([page.row(name)[0] for name in (
            "Served from the cache", "Fetched to round ranges to blocks", "Saved")],
            ["4 KiB", "-252 KiB", "-248 KiB"])
        self.assertEqual(page.headlines[0], "-248 KiB")

    @unittest.skipUnless(BLIZZARD.exists(), f"{BLIZZARD} is absent")
    def test_a_real_log_has_one_saving(self):
        page = self.report(BLIZZARD.read_bytes())
        self.assertEqual({page.headlines[0], page.row("Together")[2], page.row("Saved")[0]},
                         {page.headlines[0]})
        self.assertNotIn("Nothing", page.text)

    def test_registries_among_tls_destinations_are_a_bound_apart_from_the_saving(self):
        hosts = {"video.example": 50, "cdn.example.hf.co": 30, "quay.io": 10, "notquay.io": 8}
        page = self.report(transfer(0, "http://a.example/f", MIB) * 2 + "".join(
            transfer(1, f"{host}:443", size * MIB, protocol="tls") for host, size in hosts.items()))
        self.assertEqual([page.row(host)[2] for host in hosts],
                         ["none", "huggingface", "oci", "none"])
        self.assertRegex(page.text, "Registries sent 40 MiB, or 40.0% .* upper bound")
        self.assertEqual(page.headlines[:2], ["1 MiB", "1.0%"])

    def test_a_configured_cache_is_reported_as_it_is_and_advice_given_apart(self):
        (self.folder / "conf").write_text("cache-size = 5M\npolicy = lru\n")
        page = self.report(csv_of(*((NOON + i, 1, i % 10, MIB) for i in range(200))), "-c", "conf")
        self.assertEqual(page.headlines[:3], ["0 bytes", "0.0%", "5 MiB"])
        self.assertEqual(page.row("Repeated, but no longer in the cache"), ["190 MiB", "95.0%"])
        self.assertIn("change the saving by +95.0 points, on 10 MiB", page.text)

    def test_a_long_log_is_sampled_only_for_comparisons(self):
        chance = random.Random(3)
        log = csv_of(*((NOON + i, 1, int(20000 * chance.random() ** 3), MIB)
                       for i in range(300000)))
        policies = "lru,fifo,sieve,s3-fifo"
        page = self.report(log, "--policy", policies, "--cache-size=2G")
        self.assertIn("estimates from a sample", page.text)
        shares = {row["policy"]: 100 * row["saved_ratio"] for row in json.loads(self.lfcsim(
            "replay", "--format=json", "--policy", policies, "--cache-size=2G", logs=[log]))}
        self.assertEqual(page.headlines[1], f"{max(shares.values()):.1f}%")
        for policy, share in shares.items():
            estimate = [row[1] for row in page.rows if row[0] == policy][-1]
            self.assertAlmostEqual(float(estimate[:-1]), share, delta=2, msg=policy)

    def test_a_terminal_gets_a_progress_bar_and_is_left_clean(self):
        screen, terminal = pty.openpty()
        self.addCleanup(os.close, screen)
        with os.fdopen(terminal) as stderr:
            subprocess.run([program("lfcsim"), "report", "-o", self.folder / "page", "-"],
                           input=mirrored_log().encode(), stderr=stderr, check=True)
            self.assertRegex(os.read(screen, 65536), rb"(?s)\[[#-]+\] +\d+%  Reading.*\r\x1b\[K$")

    def test_a_synthetic_trace_is_labelled(self):
        label = "This trace is synthetic"
        self.assertIn(label, self.report(self.lfcsim("generate", "zipf", "--requests=9")).text)
        self.assertNotIn(label, self.report(mirrored_log()).text)

    def test_a_failure_overwrites_nothing(self):
        self.lfcsim("report", "-o", "log0", logs=[mirrored_log()], status=2)
        self.assertEqual((self.folder / "log0").read_text(), mirrored_log())
        (self.folder / "page").write_text("last week's")
        self.lfcsim("report", "-o", "page", logs=["junk\n"], status=1)
        self.assertEqual((self.folder / "page").read_text(), "last week's")
        self.lfcsim("report", "-o", "absent/page", logs=[mirrored_log()], status=1)
        self.assertIn("cannot create absent/page", self.messages)
