"""Runs the real lfcd, and reads what it says about itself."""

import json
import re
import signal
import subprocess
import threading
from pathlib import Path

from client import Connection
from origin import authority
from paths import program
from waiting import PATIENCE, await_true

DEFAULTS = {"listen": "127.0.0.1:0", "workers": 2, "cache_size": "1G", "drain_timeout": 0}
LISTENER_OPTIONS = ("listen", "tls_listen", "intercept", "tls_relay", "status_listen",
                    "peer_listen")
LISTENING = re.compile(r"^lfcd: listening on \[?([0-9a-f.:]+?)\]?:(\d+)(?: .*)?\n", re.MULTILINE)
SANITIZER_REPORT = re.compile(r"Sanitizer|runtime error:")


def as_list(value):
    return [] if value is None else value if isinstance(value, list) else [value]


class Lfcd:
    """One lfcd, with its cache and access log under `home`.

    Options are keywords: cache_size="8M" is --cache-size=8M, a list repeats a flag, and None
    leaves it out. `wrapper` is a command that will exec lfcd, such as ["prlimit", "-n64"].
    """

    def __init__(self, home, wrapper=(), **options):
        self.home, self.wrapper = Path(home), list(wrapper)
        self.home.mkdir(exist_ok=True)
        self.options = {**DEFAULTS, "cache_dir": self.home / "cache",
                        "access_log": self.home / "access.log", **options}
        self.process = self.reader = None
        self.messages = ""  # standard error since the last start
        self.transcript = []  # its lines, over all starts
        self.addresses = []  # of the listeners, in the order in which lfcd names them

    @property
    def cache(self):
        return Path(as_list(self.options["cache_dir"])[0])

    @property
    def address(self):
        return self.addresses[0]

    @property
    def url(self):
        return "http://" + authority(self.address)

    def command(self):
        return [*self.wrapper, program("lfcd"),
                *(f"--{name.replace('_', '-')}={value}"
                  for name, values in self.options.items() for value in as_list(values))]

    def start(self, **changes):
        self.options.update(changes)
        self.messages = ""
        self.process = subprocess.Popen(self.command(), stdin=subprocess.DEVNULL,
                                        stderr=subprocess.PIPE, errors="replace")
        self.reader = threading.Thread(target=self.read_messages, args=[self.process.stderr],
                                       daemon=True)
        self.reader.start()
        listeners = sum(len(as_list(self.options.get(name))) for name in LISTENER_OPTIONS)
        self.await_that(lambda: len(LISTENING.findall(self.messages)) >= max(listeners, 1),
                        "lfcd to listen")
        self.addresses = [(host, int(port)) for host, port in LISTENING.findall(self.messages)]
        return self

    def refusal(self):
        """Run an lfcd that must refuse to start, and return its finished process."""
        done = subprocess.run(self.command(), capture_output=True, text=True, timeout=PATIENCE)
        assert done.returncode in (1, 2) and not SANITIZER_REPORT.search(done.stderr), done
        return done

    def read_messages(self, stream):
        with stream:
            for line in stream:
                self.messages += line
                self.transcript.append(line)

    def await_exit(self, expected=0):
        """Fail on any other exit status, or on a sanitizer's report."""
        process, self.process = self.process, None
        try:
            process.wait(PATIENCE)
        finally:
            process.kill()
        self.reader.join()
        assert process.returncode == expected and not SANITIZER_REPORT.search(self.messages), \
            f"lfcd ended with status {process.returncode}:\n{self.messages}"

    def stop(self):
        if self.process:
            self.process.terminate()
            self.await_exit()

    def kill(self):
        self.process.kill()
        self.await_exit(-signal.SIGKILL)

    def restart(self, **changes):
        self.stop()
        return self.start(**changes)

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def connect(self, **how):
        return Connection(self.address, **how)

    def admin_lines(self, path, **request):
        with Connection(self.options.get("admin_socket") or self.cache / "admin.sock") as admin:
            return [json.loads(line) for line in admin.get(path, **request).body.splitlines()]

    def status(self):
        return self.admin_lines("/status")[0]

    def log_lines(self):
        log = self.options["access_log"]
        return log.read_text().split("\n")[:-1] if log.exists() else []

    def blobs(self):
        """The stored files, in every cache directory."""
        return [blob for cache in as_list(self.options["cache_dir"])
                for blob in sorted(Path(cache).glob("blobs/*/*.blob"))]

    def disk_bytes(self):
        """What the stored files occupy, which is less than their length if they have holes."""
        total = 0
        for blob in self.blobs():
            try:
                total += blob.stat().st_blocks * 512
            except FileNotFoundError:
                continue
        return total

    def await_that(self, condition, what):
        def check():
            assert self.reader.is_alive(), f"lfcd ended before {what}:\n{self.messages}"
            return condition()
        return await_true(check, what)

    def await_message(self, pattern):
        return self.await_that(lambda: re.search(pattern, self.messages), f"a message {pattern!r}")

    def await_counter(self, name, least):
        self.await_that(lambda: self.status()[name] >= least, f"{name} to reach {least}")

    def await_commit(self):
        """Wait until the index on disk knows of everything that has happened so far."""
        self.await_counter("index_commits", self.status()["index_commits"] + 2)

    def await_no_passing_files(self):
        """A file that is not kept can still be shared for a moment after its last request."""
        self.await_that(lambda: not any(disk["bytes_passing"]
                                        for disk in self.admin_lines("/disks")), "passing files")

    def await_records(self, count):
        """All of the access log's records, once there are at least `count`."""
        self.await_that(lambda: len(self.log_lines()) >= count, f"{count} access-log records")
        return [json.loads(line) for line in self.log_lines()]
