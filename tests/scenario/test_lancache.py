"""What the clients of lancache and of Connected Cache expect."""

import socket

import twists
from client import byte_ranges
from content import KiB, MiB
from service_scene import GUID, HEX40, UNCACHEABLE, ServiceScene

STEAM = "cache1.steamcontent.com"
CHUNK = f"/depot/7/chunk/{HEX40}"
NO_CACHE = {"Cache-Control": "no-cache"}


class SteeredScene(ServiceScene):
    def fetch(self, host, file, query="", headers=()):
        """As a client that DNS has steered here."""
        return self.expect_whole(self.get(file.path + query, {"Host": host, **dict(headers)}),
                                 file.content)


class Steered(SteeredScene):
    def test_heartbeat_is_answered_under_any_host(self):
        for host in "lancache.steamcontent.com", "unlisted.example.org", "192.0.2.7":
            response = self.get("/lancache-heartbeat", {"Host": host})
            self.assertEqual((response.status, response["X-LanCache-Processed-By"],
                              response["Access-Control-Allow-Origin"]),
                             (204, socket.gethostname(), "*"))
        self.assertEqual(self.origin.requests, [])

    def test_any_host_is_served_and_logged_with_lancaches_label(self):
        self.start(log_format="lancache")
        chunk = self.origin.offer(CHUNK, KiB, UNCACHEABLE)
        page = self.origin.offer("/v1.2/news", KiB, UNCACHEABLE)
        update = self.origin.offer(f"/filestreamingservice/files/{GUID}", KiB)
        for count, (host, file) in enumerate([
                ("partner.example.net", chunk), ("partner.example.net", chunk), (STEAM, page),
                ("unlisted.example.org", page), ("dl.delivery.mp.microsoft.com", update)], 1):
            self.fetch(host, file)
            labels = self.await_labels(count)
        self.assertEqual(labels, ["steam", "steam", "steam", "unlisted.example.org", "wsus"])
        self.assertEqual((len(chunk.requests), len(page.requests)), (1, 2))


class BadCopies(SteeredScene):
    def store_bad_copy(self, path, size=KiB):
        """Other bytes under the same length, ETag and date."""
        file = self.origin.offer(path, size, {"ETag": '"same"',
                                              "Last-Modified": "Sat, 01 Jan 2000 00:00:00 GMT"})
        self.fetch(STEAM, file)
        file.replace()
        return file

    def test_client_replaces_the_entry_of_the_plain_url(self):
        for depot, (query, headers) in enumerate([("?nocache=1", {}), ("?a=b&nocache=1", {}),
                                                  ("", NO_CACHE), ("", {"Pragma": "no-cache"})]):
            chunk = self.store_bad_copy(f"/depot/{depot}/chunk/{HEX40}", 2 * MiB)
            self.fetch(STEAM, chunk, query, headers)
            self.fetch(STEAM, chunk)
            self.assertEqual([request.status for request in chunk.requests], [200, 200])

    def test_range_replaces_the_whole_copy(self):
        chunk = self.store_bad_copy(CHUNK, MiB)
        response = self.get(f"{CHUNK}?nocache=1", {"Host": STEAM, **byte_ranges((0, 99))})
        self.expect_ranges(response, chunk.content, (0, 99))
        self.fetch(STEAM, chunk)

    def test_nocache_also_works_without_a_rule(self):
        file = self.origin.offer("/disk.iso", MiB)
        self.fetch("unlisted.example.org", file)
        file.replace()
        self.fetch("unlisted.example.org", file, "?nocache=1")
        self.fetch("unlisted.example.org", file)
        self.assertEqual(len(file.requests), 2)

    def test_proxy_client_keeps_the_parameter_for_other_sites(self):
        page = self.origin.offer("/page", KiB)
        self.get("http://www.example.org/page?nocache=1")
        self.assertTrue(page.requests[0].target.endswith("?nocache=1"))

    def test_empty_copy_from_before_the_rule_is_replaced_unasked(self):
        rules = self.home / "site.rules"
        rules.write_text(f"[rule steam]\nhosts = {STEAM}\nmin-size = 0\n")
        self.start(rules=rules)
        chunk = self.origin.offer(CHUNK, 0)
        for _ in range(2):
            self.fetch(STEAM, chunk)
        chunk.replace(KiB)
        self.lfcd.restart(rules=None)
        for _ in range(2):
            self.fetch(STEAM, chunk)
        self.assertEqual(len(chunk.requests), 2)

    def test_rate_is_bounded(self):
        chunk = self.origin.offer(CHUNK, KiB)
        for _ in range(20):
            self.fetch(STEAM, chunk, headers=NO_CACHE)
        self.assertEqual(len(chunk.requests), 1 + 3)

    def test_good_copy_outlives_an_origin_that_fails_or_sends_junk(self):
        chunk = self.origin.offer(CHUNK, KiB)
        self.fetch(STEAM, chunk)
        for twist in twists.answer(503), twists.answer(200, body=b""):
            chunk.twist(twist)
            self.get(CHUNK, {"Host": STEAM, **NO_CACHE})
            self.fetch(STEAM, chunk)
        self.assertEqual(len(chunk.requests), 3)


class ConnectedCache(ServiceScene):
    HOST = "tlu.dl.delivery.mp.microsoft.com"

    def test_request_goes_to_the_named_host_and_shares_its_entry(self):
        file = self.origin.offer(f"/filestreamingservice/files/{GUID}", KiB)
        self.expect_whole(self.get(f"{file.path}?P1=1&cacheHostOrigin={self.HOST}&P2=2"),
                          file.content)
        self.fetch(self.HOST, file)
        self.assertEqual([request.target for request in file.requests],
                         [f"http://{self.HOST}{file.path}?P1=1&P2=2"])

    def test_parameter_is_no_part_of_the_key_without_a_rule(self):
        file = self.origin.offer("/mscomtest/wuidt.gif", MiB)
        self.expect_whole(self.get(f"{file.path}?cacheHostOrigin=a.example.org"), file.content)
        self.fetch("a.example.org", file)
        self.assertEqual(len(file.requests), 1)

    def test_what_is_no_host_is_refused(self):
        for origin in "", "a/b", "user@a.example.org", "a%0d%0ab":
            self.expect_error(self.get(f"/x?cacheHostOrigin={origin}"), 400, "cacheHostOrigin")
