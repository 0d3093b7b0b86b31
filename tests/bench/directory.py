#!/usr/bin/env python3
"""Measure the SQLite directory beside nginx, and a peer hit beside a miss, on loopback.

Each figure is the median of the rounds. CPU is that of the process that is named.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "scenario"))

import peers  # noqa: E402
import servers  # noqa: E402
from client import Connection  # noqa: E402
from paths import program  # noqa: E402
from proxy import MIB, drain, keep_free_memory  # noqa: E402
from waiting import await_true  # noqa: E402

LOAD = program("tests/bench/directory_load")
FILES = 4


@contextmanager
def node(secret, directory=None):
    """An lfcd that has joined a directory, or else hosts one."""
    def configure(site):
        role = f"--directory={directory}" if directory else f"--directory-store={site.root}/dir.db"
        return [*peers.lfcd(site), role, f"--peer-listen={address}", f"--peer-secret-file={secret}"]

    def has_joined():
        path = server.root / "cache/admin.sock"
        return path.exists() and b'"directory_up":1' in Connection(path).get("/status").body

    address = f"127.0.0.1:{servers.free_port()}"
    with servers.serving(configure) as server:
        await_true(has_joined, "a node to join")
        yield server, address


def request_rate(server, duration, *arguments):
    """Requests a second, and the server's CPU microseconds for each."""
    before = server.cpu_seconds()
    rate = float(subprocess.check_output([LOAD, *arguments, str(int(1000 * duration))]))
    return rate, 1e6 * (server.cpu_seconds() - before) / (rate * duration)


def medians(rounds):
    return map(statistics.median, zip(*rounds))


def measure_directory(origin, secret, entries, rounds, duration):
    with node(secret) as (host, address), subprocess.Popen(
            [LOAD, "announce", secret, address, str(entries), "0"],
            stdout=subprocess.PIPE) as announcer:
        try:
            seconds = float(announcer.stdout.readline())
            rate, cpu, nginx_rate, nginx_cpu = medians(
                (*request_rate(host, duration, "look-up", secret, address, str(entries)),
                 *request_rate(origin, duration, "get", "-", f"127.0.0.1:{origin.port}", "0"))
                for _ in range(rounds))
        finally:
            announcer.kill()
        backlog = max(map(int, announcer.stdout))
        print(f"directory: {entries:,} entries announced at {entries / seconds:,.0f}/s; "
              f"{(host.root / 'dir.db').stat().st_size / MIB:.0f} MiB on disk, "
              f"{host.memory_bytes() / MIB:.0f} MiB in memory")
    print(f"  look-ups: {rate:,.0f}/s at {cpu:.0f} CPU-us, beside 4,000 changes/s, "
          f"of which at most {backlog:,} waited")
    print(f"  nginx, a tiny file: {nginx_rate:,.0f}/s at {nginx_cpu:.0f} CPU-us")
    return verdict("20,000 look-ups/s, or half of nginx's rate", rate >= min(20000, nginx_rate / 2))


def transfer_costs(origin, secret, size):
    """CPU-seconds per GB: of a miss, of a peer hit, and of supplying that."""
    def cost(fetcher, *watched):
        keep_free_memory()
        before = [server.cpu_seconds() for server in watched]
        drain(fetcher, f"http://127.0.0.1:{origin.port}/v@/large",
              dict(connections=FILES, keys=FILES, requests=FILES))
        fetcher.await_rest()
        return [(server.cpu_seconds() - start) / (FILES * size / 1e9)
                for server, start in zip(watched, before)]

    with node(secret) as (first, address), node(secret, address) as (second, _):
        miss = cost(first, first)
        sent = origin.written_bytes()
        costs = miss + cost(second, second, first)
        if origin.written_bytes() - sent > MIB:
            sys.exit("the second node fetched from the origin")
        return costs


def verdict(target, is_met):
    print(f"  {'met' if is_met else 'MISSED'}: {target}")
    return is_met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=5)
    parser.add_argument("--entries", type=int, default=1000000)
    parser.add_argument("--size", type=int, default=256, help="of each file, in MiB")
    options = parser.parse_known_args()[0]  # BENCH_FLAGS may be meant for another script
    with (tempfile.NamedTemporaryFile() as secret,
          servers.serving(peers.origin, package="nginx") as origin):
        Path(secret.name).write_text(os.urandom(32).hex())
        for number in range(FILES):  # lfcd would spend time comparing files of equal length
            (origin.root / f"www/v{number}").mkdir(parents=True)
            with open(origin.root / f"www/v{number}/large", "wb") as file:
                file.write(os.urandom(options.size * MIB - number))
        (origin.root / "www/v1/tiny").write_text("tiny\n")
        is_fast = measure_directory(origin, secret.name, options.entries, options.rounds,
                                    options.seconds)
        miss, hit, supply = medians(transfer_costs(origin, secret.name, options.size * MIB)
                                    for _ in range(options.rounds))
    print(f"CPU-s/GB, {FILES} files of {options.size} MiB: a miss {miss:.2f}, "
          f"a peer hit {hit:.2f}, supplying it {supply:.2f}")
    return not (verdict("a peer hit costs no more than a miss", hit <= miss) and is_fast)


if __name__ == "__main__":
    sys.exit(main())
