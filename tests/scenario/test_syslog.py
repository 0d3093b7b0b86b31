"""The access log through syslog, with a /dev/log of the test's own."""

import os
import socket
import stat
import subprocess
from pathlib import Path

from content import KiB, MiB
from namespaces import enter_private_mounts, run
from scene import Scene
from simulator import pick, rows_of
from waiting import PATIENCE


def setUpModule():
    enter_private_mounts()
    run("mount", "-t", "tmpfs", "none", "/dev")
    for name, minor in ("null", 3), ("urandom", 9):
        os.mknod(f"/dev/{name}", stat.S_IFCHR | 0o666, os.makedev(1, minor))


class Syslog(Scene):
    options = {"access_log": "syslog:"}

    def listen(self):
        daemon = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.addCleanup(daemon.close)
        daemon.bind("/dev/log")
        self.addCleanup(os.unlink, "/dev/log")
        daemon.settimeout(PATIENCE)
        return daemon

    def test_each_request_is_one_message_that_lfcsim_reads(self):
        daemon = self.listen()
        for style in "json", "squid", "lancache":
            with self.subTest(style):
                lfcd = self.new_lfcd(style, log_format=style).start()
                iso = self.origin.offer(f"/{style}%25s.iso", 2 * MiB)
                for _ in range(2):
                    self.download(iso, via=lfcd)
                messages = [daemon.recv(8 * KiB).decode() for _ in range(2)]
                for message in messages:
                    self.assertRegex(message, rf"^<30>.* lfcd-access\[\d+\]: .*{iso.path}.*\Z")
                row, = rows_of("replay --cache-size 1G",
                               "".join(message.removeprefix("<30>") + "\n" for message in messages))
                self.assertEqual(pick(row, "requests", "hits"), (2, 1))

    def test_daemon_that_does_not_read_delays_no_client(self):
        daemon, page = self.listen(), self.origin.offer("/page", KiB)
        count = min(int(Path("/proc/sys/net/unix/max_dgram_qlen").read_text()), 512) + 10
        client = self.connect()
        for _ in range(count):
            self.expect_whole(client.get(page), page.content)
        for _ in range(count):
            self.assertIn(page.url, daemon.recv(8 * KiB).decode())

    def test_check_says_when_nothing_would_take_the_lines(self):
        done = subprocess.run([*self.new_lfcd("lfcd").command(), "--check"], capture_output=True,
                              text=True, check=True)
        self.assertIn("no /dev/log", done.stderr)
