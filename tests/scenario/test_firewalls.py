"""The shipped nftables rules beside a gateway's own firewall, and on a gateway that is half set up.

Whatever is wrong, clients keep their web, and reach nothing that they could not reach before.
"""

import subprocess
import unittest
from pathlib import Path

from content import KiB
from gateway import ELSEWHERE, LAN, SITE_V6, Campus, GatewayScene
from namespaces import Network, bring_up, run
from waiting import in_parallel

OFFICE = ("172.20.0.2", "fd02::2")


def setUpModule():
    Campus.build()
    Campus.office = Network("office", ["172.20.0.", "fd02::"], [2])


class Redirect(GatewayScene):
    admission = "ct status dnat accept"

    def setUp(self):
        super().setUp()
        self.pages = [origin.offer("/page", KiB)
                      for origin in (self.origin, self.new_origin(SITE_V6))]
        self.start()

    def firewall(self, hook, *rules, priority="filter", policy="accept"):
        subprocess.run(["nft", "-f", "-"], text=True, check=True, input=f"""table inet own {{
            chain {hook} {{
                type filter hook {hook} priority {priority}; policy {policy}
                {'; '.join(rules)}
            }}
        }}""")
        self.addCleanup(run, "nft", "delete", "table", "inet", "own")

    def expect_proxied(self, wanted):
        """In both address families."""
        def is_proxied(page):
            response = self.visit(page, page.origin.authority)
            return "Via" in self.expect_whole(response, page.content).fields

        self.assertEqual(in_parallel(is_proxied, self.pages), [wanted] * 2)

    def expect_passed_by(self):
        """The first connections get through, and those that follow will not even be tried."""
        self.expect_proxied(False)
        for family in "v4", "v6":
            self.assertTrue(self.has_elements(f"unserved_{family}"))

    def close_input(self, *exceptions):
        self.firewall("input", "ct state established accept", "iif lo accept",
                      "meta l4proto ipv6-icmp accept", *exceptions, policy="drop")

    def test_traffic_flows_past_an_input_chain_that_drops_it(self):
        self.close_input()
        self.expect_passed_by()

    def test_documented_rule_admits_it(self):
        self.close_input(self.admission)
        self.expect_proxied(True)
        self.assertFalse(self.has_elements("in_transit"))

    def test_forward_chain_still_guards_the_sites_other_networks(self):
        self.firewall("forward", 'oifname "office" reject with tcp reset')
        for host in OFFICE:
            server = self.new_origin(host, network=Campus.office)
            self.assertRaises(ConnectionRefusedError, self.dial, host)
            self.assertFalse(server.connections)
        self.expect_proxied(True)

    def test_documented_chain_blocks_a_public_host(self):
        self.firewall("prerouting", f"ip daddr {ELSEWHERE} reject with tcp reset",
                      priority="mangle - 1")
        self.new_origin(ELSEWHERE)
        self.assertRaises(ConnectionRefusedError, self.dial, ELSEWHERE)
        self.expect_proxied(True)

    def bridge_the_clients(self, is_filtered):
        """Move the gateway's addresses to a bridge, whose frames may pass netfilter's IP hooks."""
        settings = [Path(f"/proc/sys/net/bridge/bridge-nf-call-{name}")
                    for name in ("iptables", "ip6tables")]
        if not settings[0].exists():
            raise unittest.SkipTest("the kernel has no bridge netfilter loaded")
        for setting in settings:
            setting.write_text(str(int(is_filtered)))
        run("ip", "link", "add", "bridge0", "type", "bridge", "mcast_snooping", 0)  # has lan's MAC
        self.addCleanup(bring_up, "lan", LAN, [1])
        self.addCleanup(run, "ip", "link", "delete", "bridge0")
        run("ip", "address", "flush", "dev", "lan", "scope", "global")
        run("ip", "link", "set", "lan", "master", "bridge0")
        bring_up("bridge0", LAN, [1])

    def test_clients_on_a_bridge_are_served(self):
        self.bridge_the_clients(is_filtered=self.rule_set == "redirect")
        self.expect_proxied(True)


class Tproxy(Redirect):
    rule_set = "tproxy"
    admission = "meta mark 0x1fc accept"

    def test_traffic_flows_on_when_the_routes_are_gone(self):
        self.run_routing_unit("ExecStopPost")
        self.expect_passed_by()

    def test_traffic_flows_past_bridge_netfilter(self):
        self.bridge_the_clients(is_filtered=True)
        self.expect_passed_by()
