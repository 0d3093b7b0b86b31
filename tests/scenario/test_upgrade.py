"""Replacing a running lfcd, and stopping one, without cutting anything."""

import json
import os
import re
import select
import signal
import socket
import subprocess
from contextlib import suppress

from client import Connection
from cluster import ClusterScene
from content import KiB, MiB
from paths import program
from scene import Scene
from waiting import PATIENCE, await_true, in_parallel


class Upgrading:
    """Runs lfcd from a path that tests can install other programs at."""

    def setUp(self):
        super().setUp()
        self.installed = self.home / "bin" / "lfcd"
        self.installed.parent.mkdir()
        self.install(program("lfcd"))
        self.wrapper = ["sh", "-c", f'shift; exec "{self.installed}" "$@"', "sh"]

    def install(self, source):
        self.installed.unlink(missing_ok=True)
        self.installed.symlink_to(source)

    def install_script(self, text):
        self.installed.unlink()
        self.installed.write_text(f"#!/bin/sh\n{text}\n")
        self.installed.chmod(0o755)

    def lfcctl(self, lfcd, *words):
        return subprocess.run([program("lfcctl"), "--socket", lfcd.cache / "admin.sock", *words],
                              capture_output=True, text=True, timeout=PATIENCE)

    def adopt(self, pid):
        """Sees to it that a successor, which is nobody's child, ends before its lfcd is checked."""
        handle = os.pidfd_open(pid)

        def stop():
            with suppress(ProcessLookupError):
                signal.pidfd_send_signal(handle, signal.SIGTERM)
            self.assertTrue(select.select([handle], [], [], PATIENCE)[0])
            os.close(handle)

        self.addCleanup(stop)
        return pid

    def upgrade(self, lfcd):
        done = self.lfcctl(lfcd, "--json", "upgrade")
        self.assertEqual(done.returncode, 0, done.stderr + lfcd.messages)
        return self.adopt(json.loads(done.stdout)["pid"])

    def expect_failure(self, lfcd, cause):
        done = self.lfcctl(lfcd, "upgrade")
        self.assertEqual(done.returncode, 1)
        self.assertRegex(done.stderr, f"carries on: .*{cause}")
        self.assertEqual(lfcd.status()["pid"], lfcd.process.pid)

    def open_tunnel(self, lfcd):
        client = self.connect(lfcd)
        self.assertEqual(client.begin(self.origin.authority, method="CONNECT").status, 200)
        return client


class OneNode(Upgrading, Scene):
    def begin_serving(self, wrapper=(), **options):
        lfcd = self.start(wrapper=[*wrapper, *self.wrapper], connect_port=self.origin.port,
                          min_size=0, **options)
        self.stored = self.origin.offer("/stored.iso", 200 * KiB)
        self.download(self.stored)
        return lfcd

    def test_downloads_tunnels_and_hits_outlast_two_upgrades(self):
        lfcd = self.begin_serving(status_listen="127.0.0.1:0")
        large, slow = self.origin.offer("/large.iso", 16 * MiB), self.origin.offer("/slow", 3 * MiB)
        self.download(large)
        gate, tunnel, kept_alive = slow.pause_at(MiB), self.open_tunnel(lfcd), self.connect()
        hit = self.connect(window=4 * KiB).begin(large).await_bytes(KiB)
        miss = self.begin(slow).await_bytes(MiB)
        kept_alive.get(self.stored)

        first = self.upgrade(lfcd)
        self.expect_whole(kept_alive.get(self.stored), self.stored.content)
        os.kill(first, signal.SIGUSR2)
        second = self.adopt(int(lfcd.await_message(rf"process (\d+) serves now, and {first}")[1]))
        self.assertEqual(lfcd.status()["pid"], second)
        self.expect_hit(self.stored)
        with Connection(lfcd.addresses[1]) as page:
            self.assertEqual(page.get("/metrics").status, 200)

        gate.open()
        self.expect_whole(miss, slow.content)
        self.expect_whole(hit, large.content)
        self.expect_whole(tunnel.get(self.stored.path, {"Host": "x"}), self.stored.content)
        self.assertIsNone(lfcd.process.poll())
        for connection in tunnel, kept_alive, hit.connection, miss.connection:
            connection.close()
        self.assertEqual(lfcd.process.wait(PATIENCE), 0)
        self.expect_hit(large)

    def test_busy_clients_notice_nothing_as_the_workers_change(self):
        (conf := self.home / "lfcd.conf").write_text("workers = 3\n")
        lfcd, is_over = self.begin_serving(config=conf, workers=None), []

        def load():
            while not is_over:
                self.expect_hit(self.stored)

        def upgrade():
            try:
                for workers in 1, 4:
                    conf.write_text(f"workers = {workers}\n")
                    self.upgrade(lfcd)
                    for _ in range(12):
                        self.expect_hit(self.stored)
            finally:
                is_over.append(True)

        in_parallel(lambda work: work(), [upgrade, load, load])

    def test_old_process_carries_on_after_each_kind_of_failure(self):
        (conf := self.home / "lfcd.conf").write_text("")
        lfcd = self.begin_serving(config=conf)
        conf.write_text("cache-sise = 1G\n")
        self.expect_failure(lfcd, "cache-sise")
        conf.write_text("")
        self.install(self.home / "absent")
        self.expect_failure(lfcd, "No such file")
        self.install_script("exit 7")
        self.expect_failure(lfcd, "status 7")

        # This one fails only once it has been given the store.
        (secret := self.home / "secret").write_text("secret")
        self.install_script(f'exec "{program("lfcd")}" "$@" --peer-listen=127.0.0.1:0 '
                            f'--peer-secret-file="{secret}" --directory-store="{self.home}"')
        self.expect_failure(lfcd, "directory-store")
        self.expect_hit(self.stored)
        later = self.origin.offer("/later.iso", MiB)
        self.expect_miss(later)

        self.install(program("lfcd"))
        self.upgrade(lfcd)
        for file in self.stored, later:
            self.expect_hit(file)

    def test_service_manager_is_told_of_the_new_main_process(self):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.bind(path := str(self.home / "notify"))
            manager.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
            manager.settimeout(PATIENCE)
            lfcd = self.begin_serving(["sh", "-c", 'WATCHDOG_PID=$$ exec env "$@"', "sh",
                                       f"NOTIFY_SOCKET={path}", "WATCHDOG_USEC=800000"])
            reports = []

            def listen():
                while not (any(text.startswith("MAINPID") for _, text in reports) and
                           any(sender != lfcd.process.pid and text == "WATCHDOG=1"
                               for sender, text in reports)):
                    text, [(_, _, sender)], _, _ = manager.recvmsg(100, 100)
                    reports.append((int.from_bytes(sender[:4], "little"), text.decode()))

            pid, _ = in_parallel(lambda step: step(), [lambda: self.upgrade(lfcd), listen])
        self.assertIn((lfcd.process.pid, f"MAINPID={pid}\nREADY=1"), reports)
        self.assertIn((pid, "WATCHDOG=1"), reports)
        self.assertNotIn("STOPPING=1", [text for _, text in reports])

    def test_sigterm_gives_a_tunnel_its_time_and_lfcctl_says_draining(self):
        lfcd = self.begin_serving(drain_timeout="10m")
        tunnel = self.open_tunnel(lfcd)
        lfcd.process.terminate()
        await_true(lambda: re.search("State +draining", self.lfcctl(lfcd, "status").stdout),
                   "lfcctl to say so")
        for words in ["upgrade"], ["list"], ["purge", self.stored.url]:
            self.assertIn("lfcd is draining", self.lfcctl(lfcd, *words).stderr)
        self.expect_whole(tunnel.get(self.stored.path, {"Host": "x"}), self.stored.content)
        tunnel.close()
        lfcd.await_exit()

    def test_sigterm_ends_a_replaced_process(self):
        lfcd = self.begin_serving()
        self.open_tunnel(lfcd)
        self.upgrade(lfcd)
        lfcd.process.terminate()
        self.assertEqual(lfcd.process.wait(PATIENCE), 0)
        self.expect_hit(self.stored)


class InACluster(Upgrading, ClusterScene):
    def test_host_is_upgraded_while_a_peer_reads_its_download(self):
        host, other = self.add_node(self.wrapper), self.add_node()
        self.await_cluster()
        stored = self.origin.offer("/stored.iso", MiB)
        self.download(stored, via=host)
        bare = self.origin.offer("/bare.iso", 3 * MiB, {"ETag": None, "Last-Modified": None})
        gate = bare.pause_at(MiB)
        responses = [self.begin(bare, via=node).await_bytes(MiB) for node in (host, other)]

        self.install_script(f'exec "{program("lfcd")}" "$@" --directory-store="{self.home}"')
        self.expect_failure(host, "directory-store")
        self.await_recovery()
        self.install(program("lfcd"))
        self.upgrade(host)
        gate.open()
        for response in responses:
            self.expect_whole(response, bare.content)
        self.await_recovery()
        self.expect_peer_hit(stored, via=other)
