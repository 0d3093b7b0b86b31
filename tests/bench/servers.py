"""Run the servers of peers.py in scratch directories, and watch what their processes use."""

import argparse
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from peers import CACHE_MIB, PROXIES, Site

PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def some_of(known):
    """An argparse type: names separated by commas, or "all"."""
    def parse(text):
        names = list(known) if text == "all" else text.split(",")
        if not set(names) <= set(known):
            raise argparse.ArgumentTypeError(f"choose from {','.join(known)}, or all")
        return names
    return parse


class Server:
    def __init__(self, site, process):
        self.root, self.port, self.process = site.root, site.port, process

    def pids(self):
        """The process that was started, and its descendants."""
        family = [self.process.pid]
        for pid in family:
            with suppress(OSError):
                for children in Path(f"/proc/{pid}/task").glob("*/children"):
                    with suppress(OSError):
                        family += map(int, children.read_text().split())
        return family

    def cpu_seconds(self):
        """Read from each process's CPU clock, which is far finer than the ticks in /proc."""
        total = 0
        for pid in self.pids():
            with suppress(OSError):
                total += time.clock_gettime(~pid << 3 | 2)  # as clock_getcpuclockid(3) does
        return total

    def memory_bytes(self):
        return 1024 * self.sum_of("smaps_rollup", "Pss")

    def written_bytes(self):
        return self.sum_of("io", "wchar")

    def sum_of(self, file, field):
        total = 0
        for pid in self.pids():
            with suppress(OSError):
                text = Path(f"/proc/{pid}/{file}").read_text()
                total += sum(map(int, re.findall(rf"^{field}: +(\d+)", text, re.M)))
        return total

    def await_port(self):
        deadline = time.monotonic() + 60
        while not is_listening(self.port):
            if self.process.poll() is not None or time.monotonic() > deadline:
                log = (self.root / "console.log").read_text()[-2000:]
                sys.exit(f"{self.process.args[0]} did not start:\n{log}")
            time.sleep(0.01)

    def await_rest(self):
        """Returns once the work that requests left behind, such as writing to disk, is done."""
        for _ in range(200):
            before = self.cpu_seconds()
            time.sleep(0.1)
            if self.cpu_seconds() - before < 0.005:
                return

    def kill(self):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


@contextmanager
def serving(configure, origin_port=0, package=None, flags=(), port=None, **site_options):
    """Under root, a server from a package runs as nobody. Its files go under $TMPDIR."""
    with tempfile.TemporaryDirectory(prefix="lfcache-bench-") as scratch:
        site = Site(Path(scratch), port or free_port(), origin_port, **site_options)
        (site.root / "cache").mkdir()
        command = [*configure(site), *flags]
        if not shutil.which(command[0], path=PATH):
            sys.exit(f"{command[0]} is missing: run " +
                     (f"./quickstart packages {package}" if package else "make"))
        account = {"user": "nobody", "group": "nogroup"} if package and os.geteuid() == 0 else {}
        for path in (site.root, *site.root.rglob("*")) if account else ():
            shutil.chown(path, **account)
        with open(site.root / "console.log", "wb") as log:
            server = Server(site, subprocess.Popen(
                command, cwd=scratch, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                env={"PATH": PATH}, start_new_session=True, **account))
        try:
            server.await_port()
            yield server
        finally:
            server.kill()


def proxy(name, origin_port, flags=(), tls="", cache_mib=CACHE_MIB):
    configure, package = PROXIES[name]
    return serving(configure, origin_port, package, flags, tls=tls, cache_mib=cache_mib)
