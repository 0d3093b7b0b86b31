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

LAN = ["10.1.0.", "fd01::"]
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
        cls.lan = Network("lan", LAN, [2])
        cls.internet = Network("wan", ["198.51.100.", "2001:db8::"], [2, 3])


class GatewayScene(Scene):
    """Origins listen on port 80, and clients connect to them as if there were no proxy."""

    rule_set = "redirect"
    options = {"intercept": f"*:{INTERCEPT_PORT}", "host": f"site.example.org={SITE}"}

    def setUp(self):
        super().setUp()
        run("nft", "-f", SOURCE / "etc" / f"{self.rule_set}.nft")
        self.addCleanup(run, "nft", "delete", "table", "inet", "lfcache")
        if self.rule_set == "tproxy":
            self.run_routing_unit("ExecStart")
            self.addCleanup(self.run_routing_unit, "ExecStopPost")

    def run_routing_unit(self, step):
        unit = (SOURCE / "etc/lfcd-tproxy.service").read_text()
        for may_fail, command in re.findall(f"^{step}=(-?)(.*)", unit, re.MULTILINE):
            subprocess.run(command.split(), check=not may_fail, capture_output=True)

    def new_origin(self, host=SITE, port=80, network=None, **how):
        with network or Campus.internet:
            return super().new_origin(host, port, **how)

    def start(self, **options):
        super().start(**options)
        self.await_diversion(True)
        return self.lfcd

    def has_elements(self, name):
        return b"elements" in subprocess.check_output(["nft", "list", "set", "inet lfcache", name])

    def await_diversion(self, wanted):
        await_true(lambda: self.has_elements("diverted") == wanted,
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
