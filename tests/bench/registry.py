#!/usr/bin/env python3
"""Measure lfcd as a registry mirror, beside docker-registry's pull-through mode and Verdaccio.

20 clients pull the same thing at once through a newly started mirror, and then again. They make the
requests that skopeo or npm would, and discard the bodies. The origin is a mock on loopback.
Each figure is the median of the rounds. "origin" is the copies of the payload that the origin sent,
"first-ms" the longest wait for a payload's first byte, and "MiB" the mirror's peak PSS.
"""

import argparse
import gzip
import http.client
import json
import os
import shutil
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from urllib.parse import urlsplit

sys.path.append(str(Path(__file__).parents[1] / "scenario"))

import peers  # noqa: E402
import servers  # noqa: E402
from content import MiB  # noqa: E402
from origin import Origin  # noqa: E402
from registries import Npm, Oci  # noqa: E402
from registry_servers import docker_registry, verdaccio  # noqa: E402

CLIENTS = 20
MIRRORS = {"docker-registry": docker_registry, "verdaccio": verdaccio}
FIGURES = {"seconds": 2, "origin": 2, "first-ms": 0, "CPU-s": 2, "MiB": 0}


class Client:
    def __init__(self, port):
        self.connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
        self.room, self.longest_wait = memoryview(bytearray(MiB)), 0

    def begin(self, path, **fields):
        self.connection.request("GET", path, headers=fields)
        response = self.connection.getresponse()
        assert response.status == 200, (path, response.status, response.read(500))
        return response

    def document(self, path, accept):
        response = self.begin(path, Accept=accept, **{"Accept-Encoding": "gzip"})
        body = response.read()
        return json.loads(gzip.decompress(body) if response.headers["Content-Encoding"] else body)

    def discard(self, path):
        asked = time.monotonic()
        response = self.begin(path)
        count = len(response.read(1))
        self.longest_wait = max(self.longest_wait, time.monotonic() - asked)
        while piece := response.readinto(self.room):
            count += piece
        return count


class Image:
    """An image with one large layer."""

    mock, peer = Oci, "docker-registry"

    def __init__(self, registry, size):
        self.payloads = [registry.publish("lab/demo", os.urandom(size))]

    @staticmethod
    def pull(client, prefix):
        folder, accept = f"/v2{prefix}/lab/demo", f"{Oci.INDEX}, {Oci.MANIFEST}"
        chosen = client.document(f"{folder}/manifests/latest", accept)["manifests"][0]
        manifest = client.document(f"{folder}/manifests/{chosen['digest']}", accept)
        client.discard(f"{folder}/blobs/{manifest['config']['digest']}")
        return client.discard(f"{folder}/blobs/{manifest['layers'][0]['digest']}")


class Packages:
    """32 npm packages, each with 50 versions."""

    mock, peer = Npm, "verdaccio"
    names = [f"@lab/demo{number}" for number in range(32)]

    def __init__(self, registry, size):
        for name in self.names:
            for version in range(49):
                registry.publish(name, b"", f"0.{version}.0")
        self.payloads = [registry.publish(name, os.urandom(size // len(self.names)))
                         for name in self.names]

    def pull(self, client, prefix):
        packuments = [client.document(f"{prefix}/{name.replace('/', '%2f')}", "application/json")
                      for name in self.names]
        return sum(client.discard(urlsplit(packument["versions"]["1.0.0"]["dist"]["tarball"]).path)
                   for packument in packuments)


ROWS = {"oci": Image, "npm": Packages}


def start_mirror(name, registry):
    if name == "lfcd":
        return servers.serving(peers.lfcd, flags=[f"--registry=lab={registry.kind}:{registry.url}"])
    if not shutil.which(name):
        sys.exit(f"{name} is missing: docs/tested.md says how to install it")
    return servers.serving(lambda site: MIRRORS[name](site.root, site.port, registry.url))


def measure(mirror, row, prefix):
    def sent():
        return sum(payload.body_bytes for payload in row.payloads)

    clients = [Client(mirror.port) for _ in range(CLIENTS)]
    size = sum(payload.size for payload in row.payloads)
    mirror.await_rest()
    cpu, before, memory, began = mirror.cpu_seconds(), sent(), 0, time.monotonic()
    with ThreadPoolExecutor(CLIENTS) as pool:
        pulls = [pool.submit(row.pull, client, prefix) for client in clients]
        while wait(pulls, timeout=0.1).not_done:
            memory = max(memory, mirror.memory_bytes())
    seconds, memory = time.monotonic() - began, max(memory, mirror.memory_bytes())
    assert [pull.result() for pull in pulls] == [size] * CLIENTS
    mirror.await_rest()
    for client in clients:
        client.connection.close()
    return {"seconds": seconds, "origin": (sent() - before) / size,
            "first-ms": max(client.longest_wait for client in clients) * 1e3,
            "CPU-s": mirror.cpu_seconds() - cpu, "MiB": memory / MiB}


def run_row(kind, args):
    registry = kind.mock(Origin(), Origin("127.0.0.2"))
    row, samples = kind(registry, args.size * MiB), {}
    for number in range(args.rounds):
        for name in ("lfcd", kind.peer)[::-1 if number % 2 else 1]:
            with start_mirror(name, registry) as mirror:
                for turn in "cold", "warm":
                    samples.setdefault((turn, name), []).append(
                        measure(mirror, row, "/lab" if name == "lfcd" else ""))
    return {key: {figure: statistics.median(sample[figure] for sample in taken)
                  for figure in FIGURES} for key, taken in samples.items()}


def report(medians, peer):
    print(f"  {'':22}" + "".join(f"{figure:>10}" for figure in FIGURES))
    for turn in "cold", "warm":
        for name in "lfcd", peer:
            print(f"  {turn} {name:17}" + "".join(f"{medians[turn, name][figure]:10.{places}f}"
                                                  for figure, places in FIGURES.items()))
    targets = [("cold", figure, 1) for figure in FIGURES] + [("warm", "CPU-s", 1 / 3)]
    for turn, figure, limit in targets:
        ratio = medians[turn, "lfcd"][figure] / medians[turn, peer][figure]
        print(f"  lfcd's {turn} {figure} at most {limit:.2g} x {peer}: {ratio:.2f}, "
              f"{'met' if ratio <= limit else 'MISSED'}")
    memory = max(medians[turn, "lfcd"]["MiB"] for turn in ("cold", "warm"))
    print(f"  lfcd's MiB at most 100: {memory:.0f}, {'met' if memory <= 100 else 'MISSED'}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=servers.some_of(ROWS), default="all",
                        help=f"of {', '.join(ROWS)}; default: all")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--size", type=int, default=64, metavar="MIB", help="of what is pulled")
    args = parser.parse_args()
    if args.size < 1 or args.rounds < 1:
        parser.error("--size and --rounds must be positive")
    for name in args.rows:
        print(f"\n{name}: {ROWS[name].__doc__} {args.size} MiB in all.", flush=True)
        report(run_row(ROWS[name], args), ROWS[name].peer)


if __name__ == "__main__":
    main()
