#!/usr/bin/env python3
"""Measure lfcd's start, its memory and its pauses with a large index.

One real file is stored, and its rows are copied under other ids and keys. The copies have no bytes
on disk, which lfcd would notice only on opening them. The index is in the page cache.
"""

import argparse
import contextlib
import ctypes
import ctypes.util
import resource
import sqlite3
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "scenario"))

from content import MiB  # noqa: E402
from lfcd import Lfcd  # noqa: E402
from origin import Origin  # noqa: E402
from paths import program  # noqa: E402

MAX_SECONDS, MAX_BYTES_PER_FILE, MAX_PAUSE_MS = 1, 200, 50
LISTED_FILES = 200_000  # only so many get a true checksum, without which a name is passed over

# The copies are older than the real file, which is therefore the last that the loader reaches.
COPY_ROWS = """
    CREATE TEMP TABLE copies AS
        WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers LIMIT {count})
        SELECT n, random() AS hash FROM numbers;
    INSERT INTO blobs SELECT n, hash, bytes, last_used - 1 - abs(hash % 864000), standing, policy,
        hits, length, is_public, is_shared, hash, digest FROM (SELECT * FROM blobs), copies;
    INSERT INTO names SELECT n, hash, variant_hash, serial, checksum, key || n, variant, version,
        meta FROM (SELECT * FROM names), copies;
    INSERT INTO pages SELECT n, number, sums FROM (SELECT * FROM pages), copies;
    UPDATE names SET checksum = name_checksum(blob, {length}, serial, key, variant, version, meta)
        WHERE blob <= {listed};
"""

XXH3 = ctypes.CDLL(ctypes.util.find_library("xxhash")).XXH3_64bits_withSeed
XXH3.argtypes, XXH3.restype = (ctypes.c_char_p, ctypes.c_size_t, ctypes.c_int64), ctypes.c_int64


def name_checksum(blob, length, serial, key, variant, version, meta):
    checksum = 0
    for part in struct.pack("<3q", blob, length, serial), *map(str.encode, (key, variant, version)):
        checksum = XXH3(part, len(part), checksum)
    return XXH3(meta, len(meta), checksum)


def resident_bytes(lfcd: Lfcd) -> int:
    pages = int(Path(f"/proc/{lfcd.process.pid}/statm").read_text().split()[1])
    return pages * resource.getpagesize()


def slowest_ms(lfcd: Lfcd, url: str, command: list) -> float:
    """The slowest of the hits and requests for the status, which takes the store's lock, that are
    made while a command runs."""
    slowest = 0.0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process, lfcd.connect() as client:
        while process.poll() is None:
            began = time.monotonic()
            client.get(url, {"Range": "bytes=0-99"}).finish()
            lfcd.status()
            slowest = max(slowest, time.monotonic() - began)
            time.sleep(0.005)
    return 1000 * slowest


def measure_pauses(lfcd: Lfcd, url: str) -> dict[str, float]:
    """The scrub finds that the copies have no bytes, and so removes files too."""
    lfcctl = [program("lfcctl"), "--socket", lfcd.cache / "admin.sock"]
    lfcd.start(policy="auto")
    await_load(lfcd)
    pauses = {"nothing": slowest_ms(lfcd, url, ["sleep", "3"]),
              "listing": slowest_ms(lfcd, url, [*lfcctl, "list"]),
              "a change of policy": slowest_ms(lfcd, url, [*lfcctl, "policy", "lru"])}
    lfcd.restart(scrub_rate="100M")
    await_load(lfcd)
    pauses["scrubbing"] = slowest_ms(lfcd, url, ["sleep", "3"])
    return pauses


def await_load(lfcd: Lfcd) -> None:
    while not lfcd.status()["index_commits"]:
        time.sleep(0.02)


def measure_start(lfcd: Lfcd, url: str, files: int) -> tuple[float, float, int]:
    """Seconds to the end of the first hit and of the load, and the resident bytes then."""
    began = time.monotonic()
    lfcd.start()
    with lfcd.connect() as connection:
        response = connection.get(url)
    answered = time.monotonic()
    if "; hit" not in response["Cache-Status"] or len(response.body) != MiB:
        sys.exit(f"the first request was no hit: {response}")
    await_load(lfcd)
    loaded = time.monotonic()
    if lfcd.status()["objects"] != files:
        sys.exit(f"lfcd holds {lfcd.status()['objects']} files, not {files}")
    memory = resident_bytes(lfcd)
    lfcd.stop()
    return answered - began, loaded - began, memory


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=1_000_000)
    parser.add_argument("--policies", default="auto,lru", help="separated by commas")
    options = parser.parse_args()
    has_missed = False

    with contextlib.ExitStack() as stack:
        home = stack.enter_context(tempfile.TemporaryDirectory(prefix="lfcache-bench-"))
        url = stack.enter_context(contextlib.closing(Origin())).offer("/disk.iso", MiB).url
        lfcd = Lfcd(home, cache_size="1000T", scrub_rate=0, access_log=None)
        stack.callback(lfcd.stop)
        with lfcd.start().connect() as connection:
            connection.get(url)
        lfcd.stop()
        *_, baseline = measure_start(lfcd, url, 1)
        with contextlib.closing(sqlite3.connect(lfcd.cache / "index.db")) as index:
            index.create_function("name_checksum", 7, name_checksum)
            index.executescript("PRAGMA journal_mode = OFF; PRAGMA cache_size = -1000000;" +
                                COPY_ROWS.format(count=options.files - 1, length=MiB,
                                                 listed=LISTED_FILES))

        print(f"{options.files:,} files, an index of "
              f"{(lfcd.cache / 'index.db').stat().st_size // MiB} MiB")
        print(f"{'policy':14}{'first hit, s':>14}{'loaded, s':>14}{'bytes/file':>14}")
        for policy in options.policies.split(","):
            lfcd.options["policy"] = policy
            answered, loaded, memory = measure_start(lfcd, url, options.files)
            each = (memory - baseline) / options.files
            is_met = answered <= MAX_SECONDS and each <= MAX_BYTES_PER_FILE
            has_missed |= not is_met
            print(f"{policy:14}{answered:14.2f}{loaded:14.2f}{each:14.0f}"
                  f"  {'ok' if is_met else 'MISSED'}")
        for cause, pause in measure_pauses(lfcd, url).items():
            has_missed |= pause > MAX_PAUSE_MS
            print(f"longest pause during {cause}: {pause:.0f} ms"
                  f"  {'ok' if pause <= MAX_PAUSE_MS else 'MISSED'}")
    print(f"targets: {MAX_SECONDS} s to the first hit, {MAX_BYTES_PER_FILE} bytes a file, "
          f"pauses of {MAX_PAUSE_MS} ms")
    return int(has_missed)


if __name__ == "__main__":
    sys.exit(main())
