#!/usr/bin/env python3
"""Measure lfcd beside other caching proxies on loopback.

Each round starts every proxy afresh, with an empty cache under $TMPDIR. A machine's speed drifts
within seconds, so where the work can be repeated the proxies take several short turns, one after
the other. A figure is the median of the turns. A ratio is taken between neighbouring turns, and
shown as the median with the quartiles.

The proxy has the first half of the cores, and the origin and the clients the rest. CPU and memory
(peak PSS) are those of the proxy's processes; "origin" is the share of the delivered bytes that the
origin sent meanwhile. On the cold-disk row CPU includes the other clients' work, so only the waits
can be compared.
"""

import argparse
import functools
import json
import mmap
import os
import resource
import statistics
import subprocess
import sys
import threading
import unittest
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "scenario"))

import peers  # noqa: E402
import servers  # noqa: E402
from namespaces import enter_private_network  # noqa: E402
from paths import program  # noqa: E402

MIB = 1 << 20
CHUNK_BYTES = MIB // 2  # Steam compresses each MiB of a game
PATIENCE_SECONDS = 900
MANY_FILES = 640
HUGE_PAGE_BYTES, MADV_COLD = 2 * MIB, 20
SHORT_TURNS, LONG_TURN_SECONDS = 4, 2
ALL_CORES = os.sched_getaffinity(0)


@dataclass
class Target:
    """lfcd's `figure` is at most `limit`: absolutely, or times a peer's, or its own on a row."""
    figure: str
    limit: float
    peer: str = ""
    row: str = ""


@dataclass
class Row:
    title: str
    path: str
    load: dict  # flags of drain; without "requests", it runs for a set time
    targets: list = field(default_factory=list)
    warm: bool = False  # each key is fetched once beforehand
    cold_disk: bool = False  # other clients read stored files that are not in memory
    tls: str = ""  # as in peers.Site
    cache_mib: int = peers.CACHE_MIB
    lfcd_flags: tuple = ()
    only: tuple = ()  # the peers that are set up for it, if not all

    @property
    def takes_short_turns(self):
        return not (self.cold_disk or "requests" in self.load or "rate" in self.load)


def make_rows(large_mib, chunks):
    def cpu(peer, *limits):
        return [Target("CPU-s/GB", limit, peer) for limit in limits]

    def ranges(stride_mib):
        return dict(connections=16, range=MIB, stride=stride_mib * MIB,
                    keys=large_mib // stride_mib)

    scales = [Target("CPU-us/req", 1.2, "lfcd", "hit-small"), Target("starved", 0)]
    large = f"{large_mib} MiB"
    tls_peers = "lfcd", "nginx"
    return {
        "hit-large": Row(f"hits, {large} on 16 connections", "v0/large", dict(connections=16),
                         cpu("nginx", 0.8) + cpu("varnish", 1), warm=True),
        "hit-small": Row("hits, 2 MiB on 256 connections", "v@/small",
                         dict(connections=256, keys=64), cpu("nginx", 0.85), warm=True),
        "miss-large": Row(f"misses, {large} on 4 connections", "v@/large",
                          dict(connections=4, keys=4, requests=4), cpu("nginx", 1)),
        "miss-small": Row("misses, 2 MiB on 16 connections", "v@/small",
                          dict(connections=16, keys=2 * large_mib, requests=2 * large_mib),
                          cpu("nginx", 1) + cpu("nginx-slice", 0.8)),
        "uncacheable": Row("uncacheable 10 KiB on 32 connections", "nostore/tiny",
                           dict(connections=32), [Target("CPU-us/req", 1.2, "nginx")]),
        "slow": Row("1,000 downloads of a cached file at 128 KiB/s", "v0/large",
                    dict(connections=1000, rate="128K"),
                    [Target("MiB", 80), Target("starved", 0)], warm=True),
        "ranges": Row("hits, 1 MiB ranges that cover a file", "v0/large", ranges(1),
                      cpu("nginx", 0.9), warm=True),
        "partial": Row("hits, 1 MiB ranges of a file that is a quarter cached", "v0/large",
                       ranges(4), cpu("nginx-slice", 0.8), warm=True),
        "crowd": Row("200 clients on one fill at 16 MiB/s", "paced/medium",
                     dict(connections=200, requests=200),
                     cpu("nginx", 1) + cpu("ats", 1) + [Target("first-ms", 1, "ats")]),
        "calm": Row("hits from memory, 2 MiB on 4 connections", "v0/small", dict(connections=4),
                    warm=True),
        "cold-disk": Row("the same, while 4 other connections' hits read a cold disk", "v0/small",
                         dict(connections=4), [Target("p99-ms", 1, "nginx")], warm=True,
                         cold_disk=True),
        "tls-hit": Row("hits over TLS, 2 MiB on 16 connections", "v@/small",
                       dict(connections=16, keys=64), cpu("nginx", 1), warm=True, tls="clients",
                       only=tls_peers),
        "tls-miss": Row(f"misses from an HTTPS origin, {large} on 4 connections", "v@/large",
                        dict(connections=4, keys=4, requests=4), cpu("nginx", 1), tls="origin",
                        only=tls_peers),
        "party": Row(f"200 clients fetch {chunks:,} chunks of 512 KiB, cold and then warm",
                     "v@/chunk", dict(connections=200, keys=chunks, requests=2 * chunks),
                     cpu("nginx-slice", 0.7), cache_mib=max(chunks * 6 // 10, peers.CACHE_MIB),
                     lfcd_flags=("--min-size=0",)),  # as under the rule for Steam
        "connections": Row("hits, 2 MiB on 10,000 connections", "v@/small",
                           dict(connections=10000, keys=64, requests=10000), scales, warm=True),
        "files": Row("hits, 2 MiB, with ten times the files", "v@/small",
                     dict(connections=256, keys=MANY_FILES), scales, warm=True),
    }


# Each figure's decimal places. "first-ms" is the longest wait for a first body byte, and "p99-ms"
# the 99th percentile of that wait.
FIGURES = {"GB/s": 2, "CPU-s/GB": 3, "req/s": 0, "CPU-us/req": 0, "first-ms": 0, "p99-ms": 2,
           "MiB": 0, "origin": 2, "starved": 0, "errors": 0}


def start_drain(proxy, url, load):
    flags = {"port": proxy.port, "url": url, "seconds": PATIENCE_SECONDS, **load}
    command = [program("tests/bench/drain"), *(f"--{key}={value}" for key, value in flags.items())]
    return subprocess.Popen(command, stdout=subprocess.PIPE)


def drain(proxy, url, load):
    """Returns what the client saw, and the proxy's peak memory meanwhile."""
    peak = 0
    with start_drain(proxy, url, load) as client:
        while client.returncode is None:
            try:
                output = client.communicate(timeout=0.4)[0]
            except subprocess.TimeoutExpired:
                pass
            peak = max(peak, proxy.memory_bytes())
    if client.returncode:
        sys.exit(f"the load client failed on {url}")
    return json.loads(output), peak


@contextmanager
def reading_a_cold_disk(proxy, origin):
    """Stores four large files, then has them read while they are dropped from the page cache.

    Varnish and Traffic Server keep theirs in memory of their own, which this does not reach.
    """
    url, load = f"http://127.0.0.1:{origin.port}/v@/large", dict(connections=4, keys=4)
    drain(proxy, url, {**load, "requests": 4})
    proxy.await_rest()
    stored = [path for path in (proxy.root / "cache").rglob("*")
              if path.is_file() and path.stat().st_size >= MIB]
    over = threading.Event()

    def evict(sync=lambda fd: None):
        for path in stored:
            with suppress(FileNotFoundError), open(path, "rb") as file:
                sync(file.fileno())
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def keep_evicting():
        while not over.wait(0.1):
            evict()

    evict(os.fdatasync)
    threading.Thread(target=keep_evicting, daemon=True).start()
    with start_drain(proxy, url, load) as client:
        try:
            yield
        finally:
            over.set()
            client.kill()


@functools.cache
def keep_free_memory(size=4096 * MIB):
    """A virtual machine may hand its free huge pages back to the host, and then pay several times
    a miss's cost to use them again. To hold on to a little of each prevents that."""
    memory = mmap.mmap(-1, size + HUGE_PAGE_BYTES, mmap.MAP_PRIVATE)
    memory.madvise(mmap.MADV_HUGEPAGE)
    memory[::mmap.PAGESIZE] = b"x" * (len(memory) // mmap.PAGESIZE)
    memory.madvise(mmap.MADV_NOHUGEPAGE)
    for start in range(0, size, HUGE_PAGE_BYTES):
        memory.madvise(MADV_COLD, start, mmap.PAGESIZE)  # which splits the huge page
        memory.madvise(mmap.MADV_DONTNEED, start + mmap.PAGESIZE, HUGE_PAGE_BYTES - mmap.PAGESIZE)
    return memory


@contextmanager
def proxy_on_its_cores(*arguments):
    """Where the scheduler puts whom moves the cost of TCP on loopback by a quarter."""
    cores = sorted(ALL_CORES)
    half = max(len(cores) // 2, 1)
    os.sched_setaffinity(0, cores[:half])
    with servers.proxy(*arguments) as proxy:
        os.sched_setaffinity(0, cores[half:] or cores)
        yield proxy


def url_of(row, origin):
    site = f"https://{peers.TLS_ORIGIN_HOST}" if row.tls == "origin" else "http://127.0.0.1"
    return f"{site}:{origin.port}/{row.path}"


def load_of(row, seconds):
    # Waking a client on another core can be a third of a hit's cost, which a distant one never is.
    polls = (row.warm or "paced" in row.path) and not row.cold_disk and "rate" not in row.load
    load = {**row.load, "tls": "yes" if row.tls == "clients" else "no",
            "poll": "yes" if polls else "no"}
    if "requests" not in load:
        load["seconds"] = seconds if row.takes_short_turns else max(seconds, LONG_TURN_SECONDS)
    return load


@contextmanager
def prepared(name, row, origin):
    """A new proxy that has what the row needs."""
    flags = ["--ca-file", origin.root / "site.pem"] if row.tls == "origin" else row.lfcd_flags
    flags = flags if name.endswith("lfcd") else ()
    with proxy_on_its_cores(name, origin.port, flags, row.tls, row.cache_mib) as proxy, \
            reading_a_cold_disk(proxy, origin) if row.cold_disk else nullcontext():
        if row.warm:
            drain(proxy, url_of(row, origin),
                  {**load_of(row, PATIENCE_SECONDS), "connections": 1, "rate": 0,
                   "requests": row.load.get("keys", 1)})
        if not row.cold_disk:
            proxy.await_rest()
        yield proxy


def take_turn(proxy, row, origin, seconds):
    url, load = url_of(row, origin), load_of(row, seconds)
    if not row.warm and "requests" in load:
        keep_free_memory()
    cpu, sent = proxy.cpu_seconds(), origin.written_bytes()
    seen, memory = drain(proxy, url, load)
    if not row.takes_short_turns and not row.cold_disk:
        proxy.await_rest()
    cpu, sent = proxy.cpu_seconds() - cpu, origin.written_bytes() - sent
    delivered = max(seen["bytes"], 1)
    sample = origin.root / "www/v0" / Path(url).name
    requests = delivered / load.get("range", sample.stat().st_size)
    return {"GB/s": delivered / 1e9 / seen["seconds"], "CPU-s/GB": cpu / delivered * 1e9,
            "req/s": requests / seen["seconds"], "CPU-us/req": cpu / requests * 1e6,
            "first-ms": seen["first_byte"] * 1e3, "p99-ms": seen["first_byte_p99"] * 1e3,
            "MiB": memory / MIB, "origin": sent / delivered, "starved": seen["starved"],
            "errors": seen["errors"]}


def run_row(row, origin, args):
    """Each proxy's figures, turn by turn."""
    samples = {name: [] for name in args.peers if name in (row.only or args.peers)}
    names = list(samples)
    for number in range(args.rounds):
        order = names[number % len(names):] + names[:number % len(names)]
        for group in [order] if row.takes_short_turns else [[name] for name in order]:
            with ExitStack() as stack:
                proxies = {name: stack.enter_context(prepared(name, row, origin)) for name in group}
                for name in group * (SHORT_TURNS if row.takes_short_turns else 1):
                    samples[name].append(take_turn(proxies[name], row, origin, args.seconds))
    return samples


def summary(samples, figure):
    values = [sample[figure] for sample in samples]
    return max(values) if figure in ("errors", "starved") else statistics.median(values)


def ratio(samples, others, figure):
    """The median of the turns' ratios, and a text that has their quartiles too."""
    ratios = [own[figure] / other[figure] for own, other in zip(samples, others)]
    low, median, high = statistics.quantiles(ratios * (2 if len(ratios) == 1 else 1),
                                             method="inclusive")
    return median, f"{median:.2f} ({low:.2f} to {high:.2f})"


def print_table(samples):
    print(f"  {'':12}" + "".join(f"{figure:>11}" for figure in FIGURES) + "  lfcd's CPU to its")
    for name, taken in samples.items():
        cells = "".join(f"{summary(taken, figure):11.{places}f}"
                        for figure, places in FIGURES.items())
        if "lfcd" in samples and name != "lfcd":
            cells += "  " + ratio(samples["lfcd"], taken, "CPU-s/GB")[1]
        print(f"  {name:12}{cells}")


def verdict(target, row_name, results):
    own = results[row_name]["lfcd"]
    wanted = f"{target.figure} at most {target.limit}"
    value = summary(own, target.figure)
    text = f"{value:.2f}"
    if target.peer:
        wanted += f" x {target.row or target.peer}"
        others = results.get(target.row or row_name, {}).get(target.peer)
        if not others:
            return f"{wanted}: not measured"
        value, text = ratio(own, others, target.figure)
    is_met = value <= target.limit and not summary(own, "errors")
    return f"{wanted}: {text}, {'met' if is_met else 'MISSED'}"


def stock(origin, large_mib, chunks):
    """No two files are equal, since lfcd would keep only one of those."""
    kinds = {"large": (large_mib * MIB, 4), "medium": (max(large_mib // 8, 2) * MIB, 1),
             "small": (2 * MIB, max(2 * large_mib, MANY_FILES)), "tiny": (10 << 10, 1),
             "chunk": (CHUNK_BYTES, chunks)}
    for name, (size, count) in kinds.items():
        for key in range(count):
            path = origin.root / f"www/v{key}" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            with open(path, "wb") as file:
                random_bytes = 4096 if name == "chunk" else size  # or they would take a disk
                file.writelines(os.urandom(min(MIB, random_bytes - at))
                                for at in range(0, random_bytes, MIB))
                file.truncate(size)
    os.sync()


def parse_arguments():
    rows = list(make_rows(256, 0))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=servers.some_of(rows), default=rows[:6],
                        help=f"of {', '.join(rows)}, or all; default: the first six")
    parser.add_argument("--peers", type=servers.some_of(peers.PROXIES), default="all",
                        help=f"of {', '.join(peers.PROXIES)}; default: all")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=0.3, help="length of a short turn")
    parser.add_argument("--size", type=int, default=256, metavar="MIB",
                        help="of the large file, 8 to 512; misses fetch four times as much")
    parser.add_argument("--chunks", type=int, default=1250, help="that the party fetches")
    args = parser.parse_args()
    if not 8 <= args.size <= 512 or min(args.rounds, args.seconds, args.chunks) <= 0:
        parser.error("--size must be from 8 to 512, and the other numbers positive")
    return args


def avoid_pacing():
    """On loopback, BBR's timers interrupt whichever side is reading, and can double its CPU."""
    try:
        enter_private_network()
        Path("/proc/sys/net/ipv4/tcp_congestion_control").write_text("reno")
    except unittest.SkipTest as reason:
        print(f"The host's congestion control stays in force: {reason}")


def main():
    args = parse_arguments()
    avoid_pacing()
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    rows, results = make_rows(args.size, args.chunks), {}
    os.sched_setaffinity(0, sorted(ALL_CORES)[len(ALL_CORES) // 2:])
    with servers.serving(peers.origin, package="nginx") as origin:
        stock(origin, args.size, args.chunks if "party" in args.rows else 0)
        for name in args.rows:
            print(f"\n{name}: {rows[name].title}", flush=True)
            results[name] = run_row(rows[name], origin, args)
            print_table(results[name])
            for target in rows[name].targets if "lfcd" in args.peers else []:
                print(f"  lfcd's {verdict(target, name, results)}")
    return any(summary(row["lfcd"], "errors") for row in results.values() if "lfcd" in row)


if __name__ == "__main__":
    sys.exit(main())
