"""lfcd --check refuses what cannot start, and warns about what would surprise."""

import os
import shutil
import subprocess
import unittest

import namespaces
from certificates import key_of, make_certificate
from paths import program
from scene import Scene
from waiting import PATIENCE


class CheckScene(Scene):
    def check(self, *lines, status=0):
        """The findings for a file of these lines, which have sound defaults."""
        keys = {line.split()[0] for line in lines}
        usual = {"cache-dir": self.home / "cache", "cache-size": "100M", "listen": "127.0.0.1:0"}
        self.file = self.home / "lfcd.conf"
        self.file.write_text("\n".join([*lines, *(f"{key} = {value}" for key, value in usual.items()
                                                  if key not in keys)]))
        before = set(self.home.iterdir())
        done = subprocess.run([program("lfcd"), "--check", "-c", self.file], capture_output=True,
                              text=True, timeout=PATIENCE, cwd=self.home)
        self.assertEqual((done.returncode, set(self.home.iterdir())), (status, before), done.stderr)
        return done.stderr.splitlines()

    def expect(self, findings, *patterns):
        self.assertEqual(len(findings), len(patterns), findings)
        for finding, pattern in zip(findings, patterns):
            self.assertRegex(finding, "^lfcd: " + pattern)


class Findings(CheckScene):
    def test_sound_files_draw_no_comment(self):
        for lines in ([], [f"access-log = {self.home}/cache/access.log"], ["access-log = -"],
                      ["listen = 127.0.0.1:0 127.0.0.1:0"],
                      ["listen = 127.0.0.1:1999 127.0.0.2:1999"],
                      [f"cache-dir = {self.home}/my cache"]):
            with self.subTest(lines):
                self.expect(self.check(*lines))

    def test_what_is_refused_would_not_start(self):
        (self.home / "file").touch()
        for pattern, *lines in (
                ("access-log .*no directory", f"access-log = {self.home}/absent/access.log"),
                ("access-log .*is a directory", f"access-log = {self.home}"),
                ("admin-socket .*no directory", f"admin-socket = {self.home}/absent/admin.sock"),
                ("listen 192.0.2.1:3128: this host has no such", "listen = 192.0.2.1:3128"),
                ("listen .* and status-listen .* same port", "listen = 127.0.0.1:1999",
                 "status-listen = 0.0.0.0:1999"),
                ("listen .* and listen .* same port", "listen = localhost:1999 127.0.0.1:1999"),
                ("cache-dir .*Not a directory", f"cache-dir = {self.home}/file/cache"),
                ("cache-dir .*twice", *[f"cache-dir = {self.home}/a"] * 2),
                ("user: there is no user", "user = nobody-at-all")):
            with self.subTest(pattern):
                self.expect(self.check(*lines, status=2), pattern)
                start = subprocess.run([program("lfcd"), "-c", self.file], capture_output=True,
                                       timeout=PATIENCE)
                self.assertEqual(start.returncode, 1)

    def test_uplink_keys(self):
        for line in "dscp = 46", "dscp = 0x2E", "dscp = LE", "uplink-rate = 0", "uplink-rate = 60M":
            self.expect(self.check(line))
        for line, pattern in (("dscp = 64", "0 to 63"), ("dscp = af14", "0 to 63"),
                              ("uplink-rate = 100", "at least 64K"),
                              ("uplink-rate = 500 Mbit/s", "in bytes a second"),
                              ("source-address = 192.0.2.1", "no such address")):
            self.expect(self.check(line, status=2), ".*" + pattern)

    def test_surprises_are_warnings(self):
        for pattern, line in (("cache-size is only 500 B", "cache-size = 500"),
                              ("cache-size .* more than its disks", "cache-size = 900000T"),
                              ("cache-size .* below min-size", "min-size = 1G"),
                              ("cache-dir .* blank", f"cache-dir = {self.home}/ssd 500G"),
                              ("cache-dir .* blank", f"cache-dir = {self.home}/ssd 500 GiB"),
                              ("cache-dir .* not expanded", "cache-dir = ~/cache"),
                              ("access-log syslog names a file", "access-log = syslog"),
                              ("allow .* loopback", "allow = 10.0.0.0/8"),
                              ("allow 0.0.0.0/0 .* open proxy", "allow = 0.0.0.0/0"),
                              ("listen .* is in use", f"listen = {self.origin.authority}")):
            with self.subTest(line):
                self.expect(self.check(line), "warning: " + pattern)

    def test_a_failure_to_listen_comes_with_its_remedy(self):
        for key in "listen", "status_listen":
            refused = self.new_lfcd("refused", **{key: self.origin.authority}).refusal()
            self.assertRegex(refused.stderr, "cannot listen on .* in use; stop the program")

    def test_ports_of_the_running_lfcd_are_its_own(self):
        self.expect(self.check("listen = %s:%d" % self.lfcd.address,
                               f"cache-dir = {self.lfcd.cache}"))

    def test_all_findings_come_at_once(self):
        findings = self.check("wokers = 2", "hello", "[main", "min-size = big", 'node = "a',
                              "listen = 192.0.2.1:80", f"rules = {self.home}/absent",
                              "cache-size = 500", status=2)
        self.expect(findings, *(f"{self.file}:{line}: " for line in range(1, 6)), ".*absent",
                    "listen", "warning: cache-size")

    def test_file_of_another_kind_does_not_flood_the_screen(self):
        findings = self.check(*["http_port 3128"] * 5000, status=2)
        self.assertEqual(findings[30:], ["lfcd: and 4970 more errors"])

    def test_warnings_also_come_at_the_start(self):
        self.start(cache_size=500).await_message("warning: cache-size is only")

    @unittest.skipUnless(os.geteuid() == 0, "only root can change its user")
    def test_files_are_checked_for_the_user_that_lfcd_becomes(self):
        self.home.chmod(0o755)
        (self.home / "cache").mkdir()
        (self.home / "log").touch()
        self.expect(self.check("user = nobody", f"access-log = {self.home}/log"),
                    "warning: cache-dir .* by the user nobody", "warning: access-log .* reload")

    @unittest.skipUnless(os.geteuid() == 0, "only root can change its user")
    def test_files_that_only_root_can_read_are_named(self):
        self.home.chmod(0o755)
        certificate = make_certificate(self.home / "site.crt", "a.test")
        secret = self.home / "secret"
        certificate.chmod(0o644)
        secret.write_text("a:b")
        secret.chmod(0o640)
        (self.home / "lfcd.conf").touch(0o600)
        lines = ("user = nobody", "tls-listen = 127.0.0.1:0", f"tls-cert = {certificate}",
                 f"tls-key = {key_of(certificate)}", "registry = py=pypi:http://127.0.0.1:1/",
                 f"registry-secret = py={secret}")
        self.expect(self.check(*lines),
                    *(f"warning: {key} .* by the user nobody, so a reload"
                      for key in ("the configuration", "tls-key", "registry-secret")))
        for file in self.file, key_of(certificate), secret:
            shutil.chown(file, "nobody")
        self.expect(self.check(*lines))


class OwnNetworks(CheckScene):
    def setUp(self):
        home_network = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        self.addCleanup(os.close, home_network)
        namespaces.enter_private_network("100.64.7.1/22", "2001:db8:5::1/64", "10.1.0.1/16")
        self.addCleanup(namespaces.set_network, home_network)
        super().setUp()

    def test_those_that_allow_leaves_out_are_named(self):
        cgnat = "warning: allow does not cover 100.64.4.0/22"
        self.expect(self.check("listen = *:3128"), cgnat, "warning: .* 2001:db8:5::/64")
        self.expect(self.check("listen = 0.0.0.0:3128"), cgnat)
        self.expect(self.check("listen = 10.1.0.1:3128"))
        self.expect(self.check("listen = *:3128", "allow = 127.0.0.1 100.64.0.0/10 10.1.2.0/24",
                               "allow = 2001:db8::/32"))
