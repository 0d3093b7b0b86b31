#!/usr/bin/env python3
"""Measure how long curl takes through lfcd, and directly, where the network makes it wait.

The origin takes 100 ms over each request, and none over a new connection. Its connections share one
link. Each figure is the median of the rounds. It all runs in a private network that leads nowhere,
and so needs root.
"""

import argparse
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import unittest
from contextlib import ExitStack
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "scenario"))

from client import byte_ranges  # noqa: E402
from content import BLOCK, MiB  # noqa: E402
from lfcd import Lfcd  # noqa: E402
from name_server import SILENT, NameServer  # noqa: E402
from namespaces import enter_private_network, run  # noqa: E402
from origin import Origin  # noqa: E402

NAME, LIVE, DEAD = "files.example.org", "198.51.100.7", [f"2001:db8::{n + 1}" for n in range(8)]


class Site:
    def __init__(self, stack):
        self.stack, self.origin, self.dns = stack, Origin(LIVE), NameServer()
        stack.callback(self.origin.close)
        stack.callback(self.dns.close)
        home = stack.enter_context(tempfile.TemporaryDirectory(prefix="lfcache-bench-"))
        self.lfcd = Lfcd(home, resolver=self.dns.authority, max_client_connections=2000).start()
        stack.callback(self.lfcd.stop)

    def distant_file(self, size, stored=()):
        file = self.origin.offer("/file", size)
        with self.lfcd.connect() as connection:
            for span in stored:
                connection.get(file, byte_ranges(span))
        self.lfcd.await_counter("bytes_stored", file.body_bytes)
        file.always(lambda reply: time.sleep(0.1))
        return file

    def named_file(self, addresses):
        """The arguments of curl through lfcd, and directly."""
        url = self.origin.url(self.distant_file(MiB).path, NAME)
        self.dns.records[NAME] = addresses
        listed = ",".join(f"[{host}]" if ":" in host else host for host in addresses)
        return [url], [url, "--resolve", f"{NAME}:{self.origin.port}:{listed}"]


def gaps(count, step):
    def prepare(site):
        stored = [(at, at + step - 1) for at in range(0, 2 * count * step, 2 * step)]
        return [[site.distant_file(2 * count * step, stored).url]] * 2
    return prepare


def ranges(stored):
    def prepare(site):
        """This origin takes one range at a time, so directly they are asked for as one."""
        url = site.distant_file(100 * MiB, stored).url
        return ([url, "-r", ",".join(f"{n * MiB}-{n * MiB + 4095}" for n in range(1, 51))],
                [url, "-r", f"0-{50 * 4096 - 1}"])
    return prepare


def rest_of_file(*arguments):
    return lambda site: [[site.distant_file(128 * MiB, [(0, 0)]).url, *arguments]] * 2


def dead_ipv6(site):
    for host in DEAD:  # a listener whose queue is full leaves connections unanswered
        address = host, site.origin.port
        site.stack.enter_context(socket.create_server(address, family=socket.AF_INET6, backlog=0))
        site.stack.enter_context(socket.create_connection(address))
    return site.named_file([*DEAD, LIVE])


def silent_names(site):
    for name in (f"silent{n}.example.org" for n in range(200)):
        site.dns.records[name] = SILENT
        site.stack.enter_context(site.lfcd.connect()).ask(f"http://{name}/")
    site.lfcd.await_that(lambda: len(set(site.dns.questions)) == 200, "the questions")
    return site.named_file([LIVE])


# Each prepares a site, and returns the arguments of curl through lfcd and directly.
ROWS = {
    "110 gaps of 512 KiB": gaps(110, 8 * BLOCK),
    "500 gaps of 64 KiB": gaps(500, BLOCK),
    "50 ranges of a known file": ranges([(0, 0)]),
    "50 ranges of a new file": ranges([]),
    "one gap of 128 MiB": rest_of_file(),
    "the same by bytes=N-": rest_of_file("-r", f"{BLOCK}-"),
    "8 dead IPv6 addresses": dead_ipv6,
    "beside 200 silent names": silent_names,
}


def seconds_of(arguments, proxy):
    return float(subprocess.check_output(["curl", "-fsS", "-o", "/dev/null", "-w", "%{time_total}",
                                          "--noproxy", "", "--proxy", proxy, *arguments]))


def measure(prepare):
    with ExitStack() as stack:
        site = Site(stack)
        proxied, direct = prepare(site)
        return seconds_of(proxied, site.lfcd.url), seconds_of(direct, "")


def limit_link(gigabits):
    run("tc", "qdisc", "add", "dev", "lo", "root", "handle", "1:", "htb")
    run("tc", "class", "add", "dev", "lo", "parent", "1:", "classid", "1:1", "htb",
        "rate", f"{gigabits}gbit", "burst", "256k", "cburst", "256k", "quantum", "65536")
    run("tc", "filter", "add", "dev", "lo", "parent", "1:", "protocol", "ip", "u32",
        "match", "ip", "src", LIVE, "flowid", "1:1")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--link", type=float, default=2, metavar="GBIT",
                        help="the origin's Gbit/s, or 0 for no limit; default: 2")
    args = parser.parse_args()
    rounds = max(args.rounds, 1)
    try:
        enter_private_network(LIVE, *DEAD)
    except unittest.SkipTest as reason:
        print(f"skipped: {reason}")
        return
    if args.link > 0:
        limit_link(args.link)
    print(f"  {'seconds':36}{'lfcd':>8}{'direct':>8}{'ratio':>8}")
    for title, prepare in ROWS.items():
        own, direct = map(statistics.median, zip(*(measure(prepare) for _ in range(rounds))))
        print(f"  {title:36}{own:8.2f}{direct:8.2f}{own / direct:8.2f}", flush=True)


if __name__ == "__main__":
    main()
