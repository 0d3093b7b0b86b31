"""What operators and their tools see: the status page, metrics, logs and systemd's messages."""

import html
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import unittest

from client import Connection
from content import KiB, MiB
from operator_scene import OperatorScene
from waiting import PATIENCE, await_true

MARKUP = "/<img/src=x/onerror=document.title='hacked'></script>&amp;\".iso"


def needs(tool):
    return unittest.skipUnless(shutil.which(tool), f"{tool} is not installed")


def run(*command, **how):
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **how)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class BusyScene(OperatorScene):
    options = {"status_listen": "127.0.0.1:0"}

    def page(self, path, **request):
        with Connection(self.lfcd.addresses[1]) as connection:
            return connection.get(path, **request)

    def figures(self):
        return json.loads(self.page("/status.json").body)

    def make_traffic(self):
        """Six requests, which save 5 MiB."""
        deb = self.stored("/a/pool/x.deb", 2 * MiB)
        self.expect_hit(deb)
        self.expect_hit(deb)
        self.expect_hit(self.stored(MARKUP, MiB))
        self.stored("/page", KiB)
        self.lfcd.await_counter("requests", 6)


class Page(BusyScene):
    def test_totals_are_the_origins_and_span_restarts(self):
        self.start_with_rule()
        self.make_traffic()
        self.lfcd.restart()
        self.expect_hit(self.origin.routes["/a/pool/x.deb"])
        self.lfcd.await_counter("requests", 1)
        figures = self.figures()
        totals = figures["totals"]
        self.assertEqual((totals["requests"], totals["bytes_from_cache"],
                          totals["bytes_from_origin"]), (7, 7 * MiB, self.origin.body_bytes))
        for period in figures["timeline"].values():
            self.assertEqual((sum(period["delivered"]), sum(period["fetched"])),
                             (self.origin.body_bytes + 7 * MiB, self.origin.body_bytes))
        self.assertEqual([(rule["name"], rule["bytes_saved"]) for rule in figures["rules"]],
                         [("linux", 6 * MiB), ("", MiB)])
        self.assertEqual([(reason["name"], reason["bytes"]) for reason in figures["reasons"]],
                         [("too-small", KiB)])
        self.assertEqual(figures["files"][0]["name"], self.origin.url("/a/pool/x.deb"))

    def test_damaged_history_is_replaced_and_a_newer_one_is_left_alone(self):
        history = self.lfcd.cache / "history.json"
        for text, complaint in ('{"format":1,"tot', "damaged"), ('{"format":2}', "newer"):
            self.lfcd.stop()
            history.write_text(text)
            self.lfcd.start().await_message(complaint)
            self.assertEqual(self.figures()["totals"]["requests"], 0)
            self.lfcd.stop()
            self.assertEqual(history.read_text() == text, complaint == "newer")

    def test_page_changes_nothing_and_keeps_secrets(self):
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        iso.pause_at(MiB)
        for _ in range(2):
            response = self.begin(iso.url + "?token=sesame").await_bytes(MiB)
        shown = self.page("/status.json").text
        self.assertEqual(len(json.loads(shown)["transfers"]), 2)
        self.assertNotRegex(shown, "sesame|%s:%d" % response.connection.socket.getsockname())
        for method, path, status in (("POST", "/purge?prefix=h", 404), ("GET", "/files", 404),
                                     ("POST", "/", 405), ("HEAD", "/", 200)):
            self.assertEqual(self.page(path, method=method).status, status)

    def test_only_allowed_networks_see_it(self):
        self.start(allow="192.0.2.0/24")
        self.assertEqual(self.page("/metrics").status, 403)

    def test_status_allow_takes_the_place_of_allow(self):
        self.start(allow="192.0.2.0/24", status_allow="127.0.0.1")
        self.assertEqual((self.page("/metrics").status, self.get(self.origin.url("/")).status),
                         (200, 403))
        self.lfcd.restart(allow="127.0.0.1", status_allow="192.0.2.0/24")
        for path in "/", "/status.json", "/metrics":
            self.assertEqual(self.page(path).status, 403)

    def test_status_clients_says_how_much_of_a_client_is_shown(self):
        for masking, pattern in (("full", r"127\.0\.0\.1:\d+"), ("subnet", r"127\.0\.0\.0"),
                                 ("hash", "[0-9a-f]{12}"), ("off", "absent")):
            self.start(status_clients=masking)
            iso = self.origin.offer(f"/{masking}.iso", 2 * MiB)
            iso.pause_at(MiB)
            self.begin(iso)
            transfer, = self.figures()["transfers"]
            self.assertRegex(transfer.get("client", "absent"), f"^{pattern}$")
            self.lfcd.stop()

    def test_every_reason_has_a_sentence_and_a_remedy(self):
        reasons, explanations = self.lfcd.status()["not_stored"], self.figures()["explanations"]
        for reason in reasons:
            for member in "explanation", "remedy":
                self.assertRegex(explanations[reason][member], r"^[A-Z].* .*\.$")

    @needs("chromium")
    def test_browser_shows_the_figures_and_markup_stays_text(self):
        self.start_with_rule()
        self.make_traffic()
        dom = run("chromium", "--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server",
                  "--disable-background-networking", "--disable-component-update",
                  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                  f"--user-data-dir={self.home}/browser", "--virtual-time-budget=2000",
                  "--dump-dom", "http://%s:%d/" % self.lfcd.addresses[1])
        tiles = dict(re.findall(r'id="([a-z-]+)" data-value="([^"]*)"', dom))
        self.assertEqual((int(tiles["saved"]), int(tiles["fetched"]), tiles["request-ratio"]),
                         (5 * MiB, self.origin.body_bytes, "0.5"))
        self.assertIn(html.escape(MARKUP, quote=False), dom)
        self.assertNotIn("<img", dom)
        self.assertIn('<path class="delivered"', dom)


class Listing(BusyScene):
    def test_tokens_are_masked_and_what_is_shown_still_names_the_file(self):
        self.start_with_rule()
        for path in "/plain.iso", "/a/ruled.iso":
            file = self.origin.offer(path, MiB)
            for member in "url", "key":
                self.expect_whole(self.get(file.url + "?token=sesame&empty=&bare"), file.content)
                self.assertNotIn("sesame", self.lfcctl("list").stdout + str(self.ask("list")))
                listed, = self.ask("list")
                self.assertTrue(self.ask("explain", listed[member])["stored"])
                self.assertEqual(self.ask("purge", listed[member]), {"purged": 1})

    def test_log_queries_shows_them(self):
        self.start(log_queries="yes")
        url = self.origin.offer("/disk.iso", MiB).url + "?token=sesame"
        self.get(url)
        self.assertEqual(self.keys(), [url])


class Metrics(BusyScene):
    def test_metrics_are_the_status(self):
        self.make_traffic()
        metrics = dict(re.findall(r"(?m)^lfcache_(\S+) (\d+)$", self.page("/metrics").text))
        expected = {"requests_total": 6, "hits_total": 3, "from_cache_bytes_total": 5 * MiB,
                    "from_origin_bytes_total": self.origin.body_bytes, "stored_bytes": 3 * MiB,
                    'not_stored_total{reason="too-small"}': 1}
        self.assertEqual({name: int(metrics[name]) for name in expected}, expected)

    @needs("promtool")
    def test_promtool_accepts_them(self):
        self.assertEqual(run("promtool", "check", "metrics", input=self.page("/metrics").text), "")


class Logs(BusyScene):
    def log_in(self, style):
        self.start(log_format=style)
        self.make_traffic()
        self.lfcd.stop()
        return self.lfcd.options["access_log"].read_text()

    @needs("calamaris")
    def test_calamaris_reads_the_squid_format(self):
        report = run("calamaris", "-S", "0", input=self.log_in("squid"))
        for pattern in (r"lines parsed: +lines +6\b", r"invalid lines: +lines +0\b",
                        r"Total amount cached: +requests +3\b"):
            self.assertRegex(report, pattern)

    @needs("goaccess")
    def test_goaccess_reads_the_lancache_format(self):
        general = json.loads(run(
            "goaccess", "-", "--no-global-config", "-o", "json", "--date-format=%d/%b/%Y",
            "--time-format=%T", '--log-format=[%v] %h / %^ - %^ [%d:%t %^] "%r" %s %b "%R" "%u" %^',
            input=self.log_in("lancache")))["general"]
        self.assertEqual((general["valid_requests"], general["bandwidth"]), (6, 8 * MiB + KiB))

    def test_stuck_log_stalls_no_download(self):
        os.mkfifo(log := self.home / "stuck.log")
        reader = os.open(log, os.O_RDONLY | os.O_NONBLOCK)
        self.start(access_log=log)
        self.addCleanup(os.close, reader)
        client, page = self.connect(), self.origin.offer("/" + "x" * 15000, KiB)
        await_true(lambda: [client.get(page) for _ in range(100)]
                   and self.lfcd.status()["log_lines_dropped"], "lines to be dropped")
        self.expect_hit(self.stored("/disk.iso", MiB))


class ServiceManager(OperatorScene):
    def test_readiness_watchdog_and_a_transfer_that_outlasts_sigterm(self):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.bind(path := str(self.home / "notify"))
            manager.settimeout(PATIENCE)
            self.start(wrapper=["env", f"NOTIFY_SOCKET={path}", "WATCHDOG_USEC=400000"],
                       drain_timeout=PATIENCE)

            def await_report(state):
                await_true(lambda: manager.recv(100) == state, state)

            await_report(b"READY=1")
            await_report(b"WATCHDOG=1")
            iso = self.origin.offer("/disk.iso", 2 * MiB)
            gate = iso.pause_at(MiB)
            response = self.begin(iso).await_bytes(MiB)
            self.lfcd.process.send_signal(signal.SIGTERM)
            await_report(b"STOPPING=1")
            await_report(b"WATCHDOG=1")
            gate.open()
            self.expect_whole(response, iso.content)
            response.connection.close()
            self.lfcd.await_exit()
        totals = json.loads((self.lfcd.cache / "history.json").read_text())["totals"]
        self.assertEqual(totals["bytes_served"], iso.size)
