"""Scenes with real services' host names. The scripted origin is lfcd's parent, so every request
ends there, on loopback, and no name is ever looked up."""

import re

from scene import Scene

HEX32 = "0123456789abcdef" * 2
HEX40 = HEX32 + "01234567"
GUID = "492350f6-3a01-4f97-b9c0-c7c6ddf67d60"
UNCACHEABLE = {"Cache-Control": "private, no-store", "ETag": None, "Last-Modified": None}


class ServiceScene(Scene):
    def setUp(self):
        super().setUp()
        self.options = {**self.options, "parent": self.origin.url("/")}

    def fetch(self, host, file, query="", headers=()):
        """As a client of a proxy."""
        return self.expect_whole(self.get(f"http://{host}{file.path}{query}", headers),
                                 file.content)

    def await_labels(self, count):
        """Of a log in lancache's format."""
        self.lfcd.await_that(lambda: len(self.lfcd.log_lines()) >= count, "the log's lines")
        return [re.match(r"\[(.*?)\] ", line)[1] for line in self.lfcd.log_lines()]
