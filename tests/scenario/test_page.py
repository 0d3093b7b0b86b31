"""The status page in a real browser. With $LFCACHE_SCREENSHOTS, pictures go to that directory."""

import os
import signal
from pathlib import Path

from browser import Browser
from cluster import ClusterScene
from content import KiB, MiB
from operator_scene import OperatorScene
from waiting import await_true

DESKTOP, PHONE = 1280, 390
LONG_PATH = "/a/pool/main/l/linux/linux-image-6.1.0-28-amd64-unsigned_6.1.119-1_amd64.deb"


class Page(OperatorScene, ClusterScene):
    options = {"status_listen": "127.0.0.1:0", "status_clients": "full"}

    @classmethod
    def setUpClass(cls):
        cls.browser = Browser()
        cls.addClassCleanup(cls.browser.close)

    def visit(self, width=DESKTOP):
        self.browser.open("http://%s:%d/" % self.lfcd.addresses[1], width)
        self.addCleanup(self.browser.open, "about:blank", width)
        self.browser.await_text("#about", "Updated at")

    def photograph(self, name):
        if directory := os.environ.get("LFCACHE_SCREENSHOTS"):
            Path(directory, name + ".png").write_bytes(self.browser.screenshot())

    def hold_downloads(self, count):
        iso = self.origin.offer("/isos/debian-12.8.0-amd64-DVD-1.iso", 64 * MiB)
        iso.pause_at(256 * KiB)
        return [self.begin(iso.url + "?token=sesame").await_bytes(KiB) for _ in range(count)]

    def test_every_figure_can_be_read_at_each_width(self):
        self.start_with_rule()
        self.expect_hit(self.stored(LONG_PATH, 8 * MiB))
        self.stored("/page", KiB)
        self.stored("/mine", MiB, {"Cache-Control": "private"})
        self.get(self.origin.url("/absent"))
        response, _ = self.hold_downloads(2)
        for width in DESKTOP, 850, PHONE:
            self.visit(width)
            self.photograph(f"page-{width}")
            self.assertIn("%s:%d" % response.connection.socket.getsockname(),
                          self.browser.text("#transfers"))
            self.assertIn("smaller than min-size.\nIf such files", self.browser.text("#reasons"))
            self.browser.evaluate("document.querySelector('details').open = true")
            self.assertLessEqual(self.browser.evaluate("document.documentElement.scrollWidth"),
                                 width)
            self.assertGreater(self.browser.evaluate(
                "Math.min(...[...document.querySelectorAll('td:first-child')]"
                ".map(cell => cell.offsetWidth))"), 200)

    def test_stopped_lfcd_does_not_look_alive(self):
        self.visit(PHONE)
        self.lfcd.process.send_signal(signal.SIGSTOP)
        self.addCleanup(self.lfcd.process.send_signal, signal.SIGCONT)
        self.browser.await_text("#trouble", "lfcd is not answering. The figures below are from")
        self.photograph("stopped")
        self.lfcd.process.send_signal(signal.SIGCONT)
        await_true(lambda: not self.browser.text("#trouble"), "the page to recover")

    def test_peer_that_is_down_says_so(self):
        self.lfcd = self.add_node(peer_silence="1s")
        peer = self.add_node()
        self.visit(PHONE)
        self.browser.await_text("#peers", "node1")
        peer.kill()
        self.browser.await_text("#peers .bad", "down")
        self.photograph("peer-down")

    def test_table_that_is_cut_short_says_so(self):
        self.hold_downloads(30)
        self.visit()
        self.assertIn("The 25 fastest of 30.", self.browser.text("#transfers"))

    def test_selection_pauses_its_table_and_says_so(self):
        self.stored("/page", KiB)
        self.visit()
        self.browser.await_text("#reasons", "too-small")
        self.browser.evaluate("getSelection().selectAllChildren(byId('reasons').rows[1])")
        self.browser.await_text("#paused", "paused")
        self.photograph("paused")
        self.stored("/mine", MiB, {"Cache-Control": "private"})
        self.browser.await_text("#request-ratio", "of 2 requests")
        self.assertNotIn("private", self.browser.text("#reasons"))
        self.browser.evaluate("getSelection().removeAllRanges()")
        self.browser.await_text("#reasons", "private")
        self.assertEqual(self.browser.text("#paused"), "")
