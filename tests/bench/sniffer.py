#!/usr/bin/env python3
"""Measure filestats: its speed beside tcpflow and bare libpcap, and its memory for idle flows.

Speed is the median of the rounds, on a capture of 100 concurrent HTTP downloads that is made under
$TMPDIR and read from the page cache. Every hash is checked. Memory is the peak resident size.
"""

import argparse
import itertools
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "scenario"))

import packets  # noqa: E402
from content import Content, MiB  # noqa: E402
from filestats import Log  # noqa: E402
from paths import program  # noqa: E402

CONCURRENT, FILE_BYTES = 100, 2 * 10**6
IDLE_MIB_A_MILLION = 400


def write_downloads(path, count):
    """Returns the hashes of the bodies."""
    bodies = [Content(FILE_BYTES, seed) for seed in range(count)]
    clock = itertools.count(0, 12)  # as on a full gigabit link
    with path.open("wb") as out:
        out.write(packets.pcap_header(packets.ETHERNET))
        for first in range(0, count, CONCURRENT):
            wires = [packets.download(body.bytes(), f"/{n}", client=("192.0.2.7", 1024 + n))
                     for n, body in enumerate(bodies[first:first + CONCURRENT], first)]
            for packet in filter(None, itertools.chain(*itertools.zip_longest(*wires))):
                out.write(packets.pcap_record(next(clock), packets.ethernet(packet)))
    return sorted(body.sha256() for body in bodies)


def seconds_for(command):
    start = time.monotonic()
    subprocess.run(command, check=True, capture_output=True)
    return time.monotonic() - start


def judge(text, holds):
    print(f"{'PASS' if holds else 'FAIL'}: {text}")
    return holds


def measure_speed(folder, options):
    capture, log, flows = folder / "capture", folder / "log", folder / "flows"
    hashes = write_downloads(capture, max(options.megabytes * 10**6 // FILE_BYTES, 1))
    commands = {"filestats": [program("filestats"), "-r", capture, "-o", log],
                "libpcap alone": [program("tests/bench/skim"), capture]}
    if shutil.which("tcpflow"):
        commands["tcpflow"] = ["tcpflow", "-r", capture, "-o", flows]
    times = {name: [] for name in commands}
    for _, name in itertools.product(range(options.rounds), commands):
        times[name].append(seconds_for(commands[name]))
        shutil.rmtree(flows, ignore_errors=True)
    speed = {name: capture.stat().st_size * 8e-9 / statistics.median(times[name]) for name in times}
    for name in speed:
        print(f"{name:16}{speed[name]:6.2f} Gbit/s")
    print(f"filestats reaches {speed['filestats'] / speed['libpcap alone']:.0%} of libpcap alone"
          " (aim: 70%)")
    logged = sorted(record.get("sha256", "") for record in Log(log.read_text()).transfers)
    right = judge("every hash is right", logged == hashes)
    if "tcpflow" not in speed:
        print("SKIP: tcpflow is missing; ./quickstart packages tcpflow installs it")
        return right
    ratio = speed["filestats"] / speed["tcpflow"]
    return judge(f"{ratio:.1f} times as fast as tcpflow (target: 2)", ratio >= 2) and right


def peak_mib(wire, flows):
    """For `flows` copies of a connection, each from another client."""
    client = bytes(map(int, packets.CLIENT[0].split(".")))
    template = b"".join(packets.pcap_record(0, packet) for packet in wire)
    with subprocess.Popen([program("filestats"), "-r", "-"], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdin.write(packets.pcap_header())
        for n in range(flows):
            process.stdin.write(template.replace(client, (10 << 24 | n).to_bytes(4, "big")))
        # Once more than the pipe and the buffers hold has followed them, all have been read.
        process.stdin.write(packets.pcap_record(0, bytes(65536)) * 16)
        status = Path(f"/proc/{process.pid}/status").read_text()
        log = Log(process.communicate()[0].decode())
    assert log.total("packets") > flows * len(wire) and not log.total("shed_flows")
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / MiB


def measure_memory(flows):
    name = b"www.example.org"
    hello = (b"\x16\3\1\0\x47\1\0\0\x43" + bytes(35)
             + b"\0\2\x13\1\1\0\0\x18\0\0\0\x14\0\x12\0\0\x0f" + name)
    kinds = {"opened": (b"", b""), "HTTP, answered": (packets.get("/a"), packets.reply(b"x")),
             "HTTP, waiting": (packets.get("/a"), b""), "TLS": (hello, b"\x17\3\3\0\1x")}
    floor, holds = peak_mib([], 0), True
    for kind, exchange in kinds.items():
        peak = peak_mib(packets.Connection().exchange(*exchange).wire, flows)
        million = floor + (peak - floor) * 10**6 / flows
        holds &= judge(f"{million:.0f} MiB for a million idle flows ({kind}; from {flows};"
                       f" target: {IDLE_MIB_A_MILLION})", million <= IDLE_MIB_A_MILLION)
    return holds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=1000, help="size of the capture")
    parser.add_argument("--flows", type=int, default=10**6, help="number of idle flows")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        is_fast = measure_speed(Path(folder), options)
    return 0 if measure_memory(options.flows) and is_fast else 1


if __name__ == "__main__":
    sys.exit(main())
