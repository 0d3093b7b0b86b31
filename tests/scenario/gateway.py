"""A campus in three network namespaces: clients, the gateway on which a test runs, and origins."""

import re
import shutil
import subprocess
import unittest
from pathlib import Path

from client import Connection
from namespaces import Network, enter_private_network, run
from paths import SOURCE
from scene import Scene
from waiting import await_true

GATEWAY, CLIENT, CLIENT_V6 = "10.1.0.1", "10.1.0.2", "fd01::2"
SITE, ELSEWHERE, SITE_V6 = "198.51.100.2", "198.51.100.3", "2001:db8::2"
INTERCEPT_PORT = 3129


class Campus:
    """build() goes in a module's setUpModule()."""

    @classmethod
    def build(cls):
        if not shutil.which("nft"):
            raise unittest.SkipTest("nftables is not installed")
        enter_private_network()
        for setting in "ipv4/ip_forward", "ipv6/conf/all/forwarding":
            Path("/proc/sys/net", setting).write_text("1")
        cls.lan = Network("lan", ["10.1.0.", "fd01::"], [2])
        cls.internet = Network("wan", ["198.51.100.", "2001:db8::"], [2, 3])


class GatewayScene(Scene):
    """Origins listen on port 80, and clients connect to them as if there were no proxy."""

    rule_set = "redirect"
    options = {"intercept": f"*:{INTERCEPT_PORT}", "host": f"site.example.org={SITE}"}

    def setUp(self):
        super().setUp()
        rules = SOURCE / "etc" / f"{self.rule_set}.nft"
        run("nft", "-f", rules)
        self.addCleanup(run, "nft", "delete", "table", "inet", "lfcache")
        for command in re.findall(r"^#\s+(ip -[46] .*)", rules.read_text(), re.MULTILINE):
            run(*command.split())
            self.addCleanup(run, *command.replace(" add ", " del ").split())

    def new_origin(self, host=SITE, port=80, **how):
        with Campus.internet:
            return super().new_origin(host, port, **how)

    def start(self, **options):
        super().start(**options)
        self.await_diversion(True)
        return self.lfcd

    def await_diversion(self, wanted):
        command = "nft list set inet lfcache diverted".split()
        await_true(lambda: (b"elements" in subprocess.check_output(command)) == wanted,
                   "the rules to follow lfcd's heartbeat")

    def dial(self, host=SITE, port=80):
        with Campus.lan:
            connection = Connection((host, port))
        self.addCleanup(connection.close)
        return connection

    def visit(self, file, host="site.example.org", headers=(), **request):
        """Ask the file's own origin for it, under any Host."""
        with self.dial(file.origin.host) as connection:
            return connection.get(file.path, {"Host": host, **dict(headers)}, **request)
