#!/usr/bin/env python3
"""Measure the share of a hit's CPU time that lfcd spends under locks that its threads share.

That share bounds how far hits scale with cores. A first run gives the CPU time of a hit, and a
second, with lock_timer.c preloaded, the time for which each lock is held.
"""

import argparse
import contextlib
import re
import signal
import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "scenario"))

from content import KiB, MiB  # noqa: E402
from lfcd import Lfcd  # noqa: E402
from origin import Origin  # noqa: E402
from paths import program  # noqa: E402
from waiting import in_parallel  # noqa: E402

CLIENTS, FILES, MAX_PERCENT = 8, 16, 2


def cpu_ns(lfcd):
    return sum(int(path.read_text().split()[0])
               for path in Path(f"/proc/{lfcd.process.pid}/task").glob("*/schedstat"))


def hit(lfcd, files, count):
    def run(client):
        with lfcd.connect() as connection:
            for number in range(count // CLIENTS):
                connection.get(files[(client + number) % len(files)]).finish()

    in_parallel(run, range(CLIENTS))


def measure(lfcd, files, count):
    """Nanoseconds of CPU for a hit; and for each shared lock, its uses and nanoseconds a hit."""
    lfcd.wrapper = []
    hit(lfcd.start(), files, CLIENTS * FILES)
    before = cpu_ns(lfcd)
    hit(lfcd, files, count)
    each = (cpu_ns(lfcd) - before) / count

    lfcd.wrapper = ["env", f"LD_PRELOAD={program('tests/bench/lock_timer.so')}"]
    hit(lfcd.restart(), files, CLIENTS * FILES)
    lfcd.process.send_signal(signal.SIGWINCH)
    hit(lfcd, files, count)
    lfcd.process.send_signal(signal.SIGWINCH)
    lfcd.stop()
    return each, [(int(uses) / count, int(ns) / count)
                  for uses, ns in re.findall(r"shared lock: (\d+) (\d+)", lfcd.messages)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hits", type=int, default=8000)
    options = parser.parse_args()
    has_missed = False

    print(f"{'file':10}{'CPU a hit, us':>16}{'busiest lock':>16}{'its uses a hit':>16}"
          f"{'all shared locks':>18}")
    for size in MiB, 4 * KiB:
        with contextlib.ExitStack() as stack:
            home = stack.enter_context(tempfile.TemporaryDirectory(prefix="lfcache-bench-"))
            origin = stack.enter_context(contextlib.closing(Origin()))
            lfcd = Lfcd(home, min_size=0, access_log=None, scrub_rate=0)
            stack.callback(lfcd.stop)
            each, locks = measure(lfcd, [origin.offer(f"/{n}", size) for n in range(FILES)],
                                  options.hits)
        uses, busiest = max(locks, key=lambda lock: lock[1])
        is_met = 100 * busiest / each < MAX_PERCENT or size < MiB
        has_missed |= not is_met
        verdict = "" if size < MiB else "ok" if is_met else "MISSED"
        print(f"{size // KiB:6} KiB{each / 1000:16.0f}{busiest / each:16.2%}{uses:16.3f}"
              f"{sum(ns for _, ns in locks) / each:18.2%}  {verdict}")
    print(f"target: under {MAX_PERCENT}% under any one lock, for the smallest file that "
          "is stored by default")
    return int(has_missed)


if __name__ == "__main__":
    sys.exit(main())
