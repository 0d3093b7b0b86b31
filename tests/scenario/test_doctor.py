"""lfcctl doctor, on a gateway that is broken in one way at a time."""

import json
import subprocess
from pathlib import Path

from cluster import ClusterScene
from content import KiB
from gateway import GATEWAY, SITE, Campus, GatewayScene
from namespaces import run
from operator_scene import OperatorScene
from waiting import PATIENCE, await_true

setUpModule = Campus.build


class DoctorScene(OperatorScene):
    def report(self):
        done = subprocess.run(self.command("--json", "doctor"), capture_output=True, text=True,
                              timeout=PATIENCE)
        rows = json.loads(done.stdout)
        self.assertEqual(done.returncode, any(row["severity"] == "problem" for row in rows))
        return rows

    def expect_ok(self, *checks):
        self.assertEqual([row for row in self.report() if row["check"] in checks],
                         [{"check": check, "severity": "ok"} for check in checks])

    def expect_finding(self, check, severity, pattern):
        """`pattern` is matched against the findings and their fixes."""
        texts = [f"{row['finding']} {row.get('fix')}" for row in self.report()
                 if (row["check"], row["severity"]) == (check, severity)]
        self.assertRegex("\n".join(texts), pattern)


class Host(DoctorScene):
    def test_plain_proxy_is_well_and_gets_no_checks_of_interception(self):
        self.start(max_connections=100)
        self.assertRegex(self.lfcctl("doctor").stdout,
                         r"^ok +configuration\nok +disks\nok +limits\n\w+ +clock")

    def test_configuration_is_read_again_with_lfcds_flags_and_in_its_directory(self):
        (conf := self.home / "lfcd.conf").write_text("")
        self.start(wrapper=["env", "-C", self.home], config=conf.name, cache_size=500)
        conf.write_text("polcy = lru\n")
        self.expect_finding("configuration", "problem", 'lfcd.conf:1: .*"policy"')
        self.expect_finding("configuration", "warning", "cache-size is only 500")
        self.assertIn("found 1 problem", self.lfcctl("doctor", status=1).stderr)

    def test_low_limit_on_open_files(self):
        self.start(wrapper=["prlimit", "-n500"])
        self.expect_finding("limits", "warning", "may open 500 files.*LimitNOFILE")

    def test_resolver_that_steers_lfcd_to_itself(self):
        """This network has no resolver, so `host` stands in for one."""
        (rules := self.home / "site.rules").write_text("[rule site]\nhosts = dl.example.org\n")
        self.start(listen="*:80", rules=rules)
        self.expect_finding("dns", "problem", "none of the rules' names")
        self.lfcd.restart(host=f"dl.example.org={GATEWAY}")
        self.expect_finding("dns", "problem", "1 of .* such as dl.example.org")
        self.lfcd.restart(host=f"dl.example.org={SITE}")
        self.expect_ok("dns")


class Cluster(DoctorScene, ClusterScene):
    def test_directory_that_is_gone(self):
        host, self.lfcd = self.start_cluster(2)
        self.expect_ok("peers")
        host.kill()
        await_true(lambda: {"check": "peers", "severity": "ok"} not in self.report(), "a finding")
        self.expect_finding("peers", "problem", "the directory 127.0.0.1")


class Redirect(DoctorScene, GatewayScene):
    def test_sound_gateway(self):
        self.start()
        self.expect_ok("forwarding", "nftables")

    def test_forwarding_is_off(self):
        self.start()
        setting = Path("/proc/sys/net/ipv4/ip_forward")
        self.addCleanup(setting.write_text, "1")
        setting.write_text("0")
        self.expect_finding("forwarding", "problem", "net.ipv4.ip_forward = 1")

    def test_rules_lead_to_another_port(self):
        self.lfcd = self.new_lfcd("lfcd", intercept="*:3130").start()
        self.expect_finding("nftables", "problem", "port 3130.*lfcd_port")

    def test_heartbeat_is_lost(self):
        self.start()
        run("nft", "flush chain inet lfcache heartbeat; flush set inet lfcache diverted")
        self.expect_finding("nftables", "problem", "no heartbeat")

    def test_input_chain_drops_by_default(self):
        self.start()
        run("nft", "add chain inet lfcache own { type filter hook input priority 0; policy drop; };"
            "add rule inet lfcache own ct state established accept;"
            "add rule inet lfcache own meta l4proto ipv6-icmp accept")
        self.expect_finding("nftables", "warning", "inet lfcache own.*ct status dnat accept")
        self.visit(self.origin.offer("/page", KiB), SITE)
        self.expect_finding("nftables", "problem", "of 1 client did not reach lfcd")
        run("nft", "add rule inet lfcache own ct status dnat accept;"
            "flush set inet lfcache unserved_v4")
        self.expect_ok("nftables")

    def test_keeping_addresses_without_tproxy(self):
        self.start(keep_client_address="yes")
        self.expect_finding("nftables", "problem", "needs tproxy.*tproxy.nft")


class Tproxy(DoctorScene, GatewayScene):
    rule_set = "tproxy"

    def test_routes_are_gone(self):
        self.start(keep_client_address="yes")
        self.expect_ok("nftables", "routing")
        self.run_routing_unit("ExecStopPost")
        self.expect_finding("routing", "problem", "IPv4.*lfcd-tproxy.service.*\nIPv6")

    def test_bridge_netfilter(self):
        if not (setting := Path("/proc/sys/net/bridge/bridge-nf-call-iptables")).exists():
            self.skipTest("the kernel has no bridge netfilter loaded")
        self.start()
        setting.write_text("1")
        run("ip", "link", "add", "bridge0", "type", "bridge")
        self.addCleanup(run, "ip", "link", "delete", "bridge0")
        self.expect_finding("routing", "warning", "bridge netfilter")
