"""The lancache community's lists as rules."""

import json

from content import KiB
from service_scene import HEX40, UNCACHEABLE, ServiceScene

CATALOG = {"cache_domains": [
    {"name": "warframe", "description": "A game", "domain_files": ["one.txt", "two.txt"]},
    {"name": "other", "domain_files": ["other.txt"]},
    {"name": "steam", "domain_files": ["steam.txt"]}]}


class Lists(ServiceScene):
    def setUp(self):
        super().setUp()
        self.lists = self.home / "cache-domains"
        self.lists.mkdir()
        self.options = {**self.options, "cache_domains": self.lists, "log_format": "lancache"}
        (self.lists / "cache_domains.json").write_text(json.dumps(CATALOG), "utf-8-sig")
        (self.lists / "one.txt").write_bytes(b"# Comment\r\n\r\n A.example.org  # the first\r\n")
        (self.lists / "two.txt").write_text("*.cdn.example.org")
        (self.lists / "other.txt").write_text("other.example.org\n", "utf-16")
        (self.lists / "steam.txt").write_text("partner.example.net\n")

    def test_everything_is_kept_and_shared_within_a_service(self):
        file = self.origin.offer("/any/file", KiB, UNCACHEABLE | {"Content-Type": "text/html"})
        self.fetch("a.example.org", file, "?token=1")
        self.fetch("x.y.cdn.example.org", file, "?token=2")
        self.assertEqual(len(file.requests), 1)
        self.fetch("other.example.org", file)
        self.assertEqual(len(file.requests), 2)
        self.assertEqual(self.await_labels(3), ["warframe", "warframe", "other"])

    def test_lancaches_exceptions_are_never_kept(self):
        for path in ("/v3/authrootstl.cab", "/pinrulesstl.cab", "/disallowedcertstl.cab",
                     "/a.version", "/x/releaselisting_EUW", "/latest64-1", "/server-status"):
            file = self.origin.offer(path, KiB)
            for _ in range(2):
                self.fetch("a.example.org", file)
                file.replace()
        self.assertEqual(set(self.await_labels(14)), {"warframe"})

    def test_listed_host_joins_the_shipped_rule_of_its_service(self):
        chunk = self.origin.offer(f"/depot/1/chunk/{HEX40}", KiB)
        self.fetch("partner.example.net", chunk)
        self.fetch("cache1.steamcontent.com", chunk)
        self.assertEqual(len(chunk.requests), 1)

    def test_package_index_under_a_listed_host_is_not_fixed(self):
        index = self.origin.offer("/debian/dists/stable/InRelease", KiB)
        for _ in range(2):
            self.fetch("a.example.org", index)
            index.replace()

    def test_mistakes_are_named(self):
        for file, text, cause in [
                ("two.txt", "a.example.org\n.example.org\n", r"two\.txt:2: .*\"\*\.\""),
                ("two.txt", "*:*\n", "every host"),
                ("cache_domains.json", '{"cache_domains": [\n{]}', r"cache_domains\.json:2: "),
                ("cache_domains.json", "[]", "no list named cache_domains"),
                ("cache_domains.json", '{"cache_domains": [{"name": "a b"}]}', "service 1 of"),
                ("cache_domains.json",
                 '{"cache_domains": [{"name": "a", "domain_files": ["gone.txt"]}]}', r"gone\.txt")]:
            (self.lists / file).write_text(text)
            self.assertRegex(self.new_lfcd("lfcd").refusal().stderr, cause)
