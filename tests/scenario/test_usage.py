"""Who uses what: lfcctl usage, the metrics by service, and the files for Prometheus and Grafana."""

import json
import re
import shutil
import subprocess
import unittest

from client import Connection
from content import KiB, MiB
from operator_scene import OperatorScene
from origin import Reply
from paths import SOURCE
from waiting import PATIENCE, await_true

ALERTS, DASHBOARD = SOURCE / "etc/prometheus-alerts.yml", SOURCE / "etc/grafana-dashboard.json"


class UsageScene(OperatorScene):
    options = {"status_listen": "127.0.0.1:0"}

    def page(self, path):
        with Connection(self.lfcd.addresses[1]) as connection:
            return connection.get(path).text

    def figures(self):
        return json.loads(self.page("/status.json"))

    def download_as(self, client, file):
        with self.lfcd.connect(source=client) as connection:
            self.expect_whole(connection.get(file), file.content)

    def usage(self, by, *members):
        return [(row["name"], *(row[member] for member in members))
                for row in self.ask("usage", "--by", by)]


class Usage(UsageScene):
    def make_traffic(self):
        self.start_with_rule(mirror="images=" + self.origin.url("/images/"))
        deb, other = self.origin.offer("/a/x.deb", 4 * MiB), self.origin.offer("/y.iso", MiB)
        for client, file in (("127.0.1.1", deb), ("127.0.1.2", deb), ("127.0.1.2", deb),
                             ("127.0.2.1", other)):
            self.download_as(client, file)
        image = self.origin.offer("/images/z.img", 2 * MiB)
        self.expect_whole(self.get("/images/z.img", {"Host": "cache"}), image.content)
        self.lfcd.await_counter("requests", 5)

    def test_by_service_client_and_subnet(self):
        self.make_traffic()
        self.assertEqual(self.usage("service", "requests", "hits", "bytes", "bytes_saved"),
                         [("linux", 3, 2, 12 * MiB, 8 * MiB), ("images", 1, 0, 2 * MiB, 0),
                          ("other", 1, 0, MiB, 0)])
        self.assertEqual(self.usage("client", "bytes", "bytes_from_origin"),
                         [("127.0.1.2", 8 * MiB, 0), ("127.0.1.1", 4 * MiB, 4 * MiB),
                          ("127.0.0.1", 2 * MiB, 2 * MiB), ("127.0.2.1", MiB, MiB)])
        self.assertEqual(self.usage("subnet", "requests"),
                         [("127.0.1.0/24", 3), ("127.0.0.0/24", 1), ("127.0.2.0/24", 1)])
        self.assertRegex(self.lfcctl("usage").stdout,
                         r"3 +2 +12.0 MiB +4.0 MiB +8.0 MiB +0 B +linux")
        self.assertIn("service, client, subnet", self.lfcctl("usage", "--by=day", status=2).stderr)
        self.lfcd.stop()
        self.assertNotIn("127.0.1.", (self.lfcd.cache / "history.json").read_text())

    def test_metrics_by_service_add_up_to_the_totals(self):
        self.make_traffic()
        metrics = {name: int(value) for name, value
                   in re.findall(r"(?m)^lfcache_(\S+) (\d+)$", self.page("/metrics"))}
        self.assertEqual(metrics['service_from_cache_bytes_total{service="linux"}'], 8 * MiB)
        for total in "requests", "hits", "served_bytes", "from_cache_bytes", "from_origin_bytes":
            self.assertEqual(sum(value for name, value in metrics.items()
                                 if name.startswith(f"service_{total}_total")),
                             metrics[f"{total}_total"])


class Savings(UsageScene):
    def savings(self):
        figures = self.figures()
        return [sum(row["bytes_saved"] for row in rows)
                for rows in ([figures["status"]], figures["rules"], figures["files"])]

    def test_prefetched_file_saves_from_its_second_download_on(self):
        self.start_with_rule()
        deb = self.origin.offer("/a/x.deb", 2 * MiB)
        self.lfcctl("prefetch", deb)
        await_true(lambda: self.usage("client", "bytes_from_origin") == [("lfcd", deb.size)],
                   "the prefetch to count")
        for downloads in 1, 2:
            self.expect_hit(deb)
            self.lfcd.await_counter("requests", downloads)
            self.assertEqual(self.savings(), [(downloads - 1) * deb.size] * 3)

    def test_tunnel_leaves_the_hit_ratio_alone(self):
        self.start(connect_port=self.origin.port)
        self.expect_hit(file := self.stored("/disk.iso", MiB))
        with self.lfcd.connect() as tunnel:
            self.assertEqual(tunnel.begin(self.origin.authority, method="CONNECT").status, 200)
            self.expect_whole(tunnel.get(file.path, {"Host": "origin"}), file.content)
        self.lfcd.await_counter("requests", 3)
        self.assertRegex(self.lfcctl("status").stdout, r"Hits +1 \(50.0% of requests, tunnels")
        for by in "service", "client":
            (_, tunnelled, delivered), = self.usage(by, "bytes_tunnelled", "bytes")
            self.assertEqual((tunnelled, delivered),
                             (self.lfcd.status()["bytes_tunnelled"], 2 * MiB))


class Causes(UsageScene):
    def test_error_of_the_origin_is_the_reason_whatever_else_it_lacks(self):
        for count, (status, headers) in enumerate(
                ((404, {}), (404, {"ETag": '"e"'}), (410, {"Cache-Control": "max-age=0"}),
                 (301, {"Location": "/new"}), (503, {"Cache-Control": "no-store"})), 1):
            route = self.origin.route(f"/{count}", lambda _: Reply(status, headers, b"no"))
            self.assertIn("detail=status", self.get(route)["Cache-Status"])
            self.lfcd.await_counter("requests", count)
            answer = self.ask("explain", route)
            self.assertEqual((answer["reason"], answer["explanation"]),
                             ("status", f"The origin answered {status}."))
        self.assertRegex(self.lfcctl("explain", self.origin.url("/1")).stdout,
                         "What to do +Check the URL")

    def test_failure_is_not_taken_for_a_file_that_nobody_wanted(self):
        route = self.origin.route("/hangs-up", lambda _: None)
        self.assertEqual(self.get(route).status, 502)
        self.lfcd.await_counter("requests", 1)
        self.assertIn("failed, with status 502", self.ask("explain", route)["explanation"])

    def test_rate_of_a_stalled_download_is_zero(self):
        iso = self.origin.offer("/disk.iso", 8 * MiB)
        iso.pause_at(4 * MiB)
        self.begin(iso).await_bytes(4 * MiB)
        await_true(lambda: [row["rate"] for row in self.ask("top")] == [0], "the rate to fall")

    def test_rate_of_a_slow_client_is_what_it_reads(self):
        iso = self.stored("/disk.iso", 16 * MiB)
        response = self.connect(window=16 * KiB).begin(iso)

        def has_rate():
            response.await_bytes(len(response.received) + 64 * KiB)
            return self.ask("top")[0]["rate"] > 0

        await_true(has_rate, "a rate")
        self.assertLess(len(response.received), MiB)


class ShippedFiles(UsageScene):
    def queries(self):
        return [re.sub(r"\$__\w+", "5m", target["expr"])
                for panel in json.loads(DASHBOARD.read_text())["panels"]
                for target in panel["targets"]]

    def test_they_use_only_metrics_that_exist(self):
        (secret := self.home / "secret").write_text("5" * 64)
        self.start(peer_listen="127.0.0.1:0", peer_secret_file=secret,
                   directory_store=self.home / "directory.db")
        used = set(re.findall(r"lfcache_\w+", ALERTS.read_text() + DASHBOARD.read_text()))
        self.assertEqual(used - set(re.findall(r"(?m)^lfcache_\w+", self.page("/metrics"))), set())

    @unittest.skipUnless(shutil.which("promtool"), "promtool is not installed")
    def test_promtool_accepts_the_alerts_and_every_query(self):
        rules = [{"record": f"query{i}", "expr": query} for i, query in enumerate(self.queries())]
        (queries := self.home / "queries.yml").write_text(
            json.dumps({"groups": [{"name": "dashboard", "rules": rules}]}))
        for command in ["check", "rules", ALERTS, queries], \
                ["test", "rules", SOURCE / "tests/scenario/alerts_test.yml"]:
            done = subprocess.run(["promtool", *command], capture_output=True, text=True,
                                  timeout=PATIENCE)
            self.assertEqual(done.returncode, 0, done.stdout + done.stderr)
