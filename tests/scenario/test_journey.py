"""An operator's whole way: measure the link, set up what the report says, watch it, add a node."""

import html
import random
import re
import subprocess

from client import Connection
from cluster import ClusterScene
from content import KiB, MiB
from gateway import Campus, GatewayScene
from namespaces import run
from paths import program
from waiting import PATIENCE

setUpModule = Campus.build


class Journey(GatewayScene, ClusterScene):
    # Whatever the report's lines set must not be overridden by a flag.
    options = {**GatewayScene.options, "cache_size": None}

    def a_days_downloads(self):
        """Popular updates among files that nobody wants twice, private files and small pages."""
        chance, offer = random.Random(7), self.origin.offer
        updates = [offer(f"/update{n}", MiB + chance.randrange(MiB)) for n in range(12)]
        downloads = chance.choices(updates, [1 / rank for rank in range(1, 13)], k=70)
        downloads += [offer(f"/once{n}", MiB + chance.randrange(MiB)) for n in range(30)]
        downloads += [offer("/backup", 2 * MiB, {"Cache-Control": "private"})] * 4
        downloads += [offer("/page", 20 * KiB)] * 20
        chance.shuffle(downloads)
        return downloads

    def live_through(self, downloads):
        """Returns the share of the bytes that did not cross the uplink."""
        before = self.origin.body_bytes
        for file in downloads:
            self.expect_whole(self.visit(file), file.content)
        return 1 - (self.origin.body_bytes - before) / sum(file.size for file in downloads)

    def capture(self, downloads):
        log = self.home / "day.log"
        with subprocess.Popen([program("filestats"), "-i", "lan", "--buffer-size=256M", "-o", log],
                              stderr=subprocess.PIPE, text=True) as sniffer:
            try:
                self.assertIn("listening", sniffer.stderr.readline())
                self.assertEqual(self.live_through(downloads), 0)
            finally:
                sniffer.terminate()
            self.assertEqual(sniffer.wait(PATIENCE), 0)
        return log

    def test_the_savings_that_were_predicted_are_achieved(self):
        downloads = self.a_days_downloads()
        run(program("lfcsim"), "report", "-o", self.home / "day.html", self.capture(downloads))
        report = (self.home / "day.html").read_text()
        predicted = float(re.search(r"a saving of ([\d.]+)% of all", report)[1])
        settings = self.home / "lfcd.conf"
        settings.write_text(html.unescape(re.search(r"<pre>(.*?)</pre>", report, re.DOTALL)[1]))

        self.lfcd = self.add_node(config=settings, status_listen="127.0.0.1:0")
        self.await_diversion(True)
        achieved = 100 * self.live_through(downloads)
        print(f"# predicted {predicted:.1f}%, achieved {achieved:.1f}%")
        self.assertGreater(predicted, 30)
        self.assertAlmostEqual(achieved, predicted, delta=5)

        self.lfcd.await_counter("requests", len(downloads))
        port = self.lfcd.await_message(r"listening on \S+:(\d+) for .*status")[1]
        fetched = self.origin.body_bytes - sum(file.size for file in downloads)
        with Connection(("127.0.0.1", int(port))) as browser:
            self.assertIn("<title>", browser.get("/").text)
            self.assertIn(f"lfcache_from_origin_bytes_total {fetched}\n",
                          browser.get("/metrics").text)

        second = self.add_node(config=settings, intercept=None)
        self.await_cluster()
        favourite = self.origin.routes["/update0"]
        favourite.url = f"http://site.example.org{favourite.path}"
        self.expect_peer_hit(favourite, via=second)
