#!/usr/bin/env python3
"""Measure lfcsim replay beside awk, and report beside replay, on synthetic traces in $TMPDIR.

Times are wall-clock medians of interleaved rounds, and memory is the peak resident set. The files
are equally popular, which is the worst case for the processor's caches and touches all of them.
"""

import argparse
import json
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "scenario"))

from paths import program  # noqa: E402

LFCSIM = program("lfcsim")
REPORT_REQUESTS = 10_000, 240_000, 5_000_000
SMALL_SHARE = 4  # the trace that shows how time grows is this many times smaller


def generate(path: Path, requests: int, skew: float = 0) -> str:
    with open(path, "wb") as file:
        subprocess.run([LFCSIM, "generate", "zipf", f"--skew={skew}", f"--requests={requests}",
                        f"--files={requests // 10}"], stdout=file, check=True)
    return str(path)


def replay(policy: str, trace: str) -> list[str]:
    return [LFCSIM, "replay", "--policy", policy, "--cache-size=20%", trace]


def every_policy() -> list[str]:
    output = subprocess.check_output([*replay("all", "-"), "--format=json"], input=b"0,1,a,2000000")
    return [row["policy"] for row in json.loads(output)]


def measure(command: list[str]) -> tuple[float, float, float]:
    """Seconds, MiB and CPU seconds. A child of this script would count the script's memory, hence
    time(1)."""
    started, spent = time.monotonic(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(["time", "--format=%M", *command], stdout=subprocess.DEVNULL,
                          stderr=subprocess.PIPE, check=True)
    return (time.monotonic() - started, int(done.stderr.split()[-1]) / 1024,
            sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - spent)


def compare_report(folder: str, most_requests: int) -> None:
    """The ratio is at its worst just below the length at which the report begins to sample."""
    for requests in sorted({min(count, most_requests) for count in REPORT_REQUESTS}):
        trace = generate(Path(folder, "report.csv"), requests, skew=0.8)
        replayed = measure([LFCSIM, "replay", "--policy=all", trace])
        seconds, memory, cpu = measure([LFCSIM, "report", "-o", "-", trace])
        verdict(f"a report on {requests:,} requests ({seconds:.1f} s, {memory:.0f} MiB), in the "
                "CPU of replay --policy all", cpu / replayed[2], 4)


def verdict(claim: str, value: float, limit: float) -> None:
    print(f"  {claim}: {value:.1f}, {'within' if value <= limit else 'OVER'} the target of {limit}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=10_000_000, help="ten for each file")
    parser.add_argument("--policies", type=lambda text: text.split(","), default=every_policy())
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    if args.requests < 1000 or args.rounds < 1:
        parser.error("--requests must be at least 1000, and --rounds positive")
    if not shutil.which("time"):
        sys.exit("this benchmark needs GNU time, from the package \"time\"")

    policies = list(dict.fromkeys(["lru", *args.policies]))
    with tempfile.TemporaryDirectory() as folder:
        trace = generate(Path(folder, "trace.csv"), args.requests)
        small = generate(Path(folder, "small.csv"), args.requests // SMALL_SHARE)
        commands = {"awk": ["awk", "-F,", "{s+=$4}", trace], "lru, small": replay("lru", small),
                    **{policy: replay(policy, trace) for policy in policies}}
        rounds = [{name: measure(command) for name, command in commands.items()}
                  for _ in range(args.rounds)]

    seconds = {name: statistics.median(each[name][0] for each in rounds) for name in commands}
    memory = {name: max(each[name][1] for each in rounds) for name in commands}
    print(f"{args.requests:,} requests\n{'':14} {'seconds':>8} {'x lru':>6} {'MiB':>6}")
    for name in commands:
        print(f"{name:14} {seconds[name]:8.2f} {seconds[name] / seconds['lru']:6.1f} "
              f"{memory[name]:6.0f}")
    slowest = max(policies, key=seconds.__getitem__)
    verdict("lru's time, in awk's", seconds["lru"] / seconds["awk"], 3)
    verdict("lru's MiB", memory["lru"], 150)
    verdict(f"the slowest ({slowest}), in lru's time", seconds[slowest] / seconds["lru"], 10)
    verdict("lru's time per request, in that of the small trace",
            seconds["lru"] / seconds["lru, small"] / SMALL_SHARE, 1.5)
    with tempfile.TemporaryDirectory() as folder:
        compare_report(folder, args.requests)


if __name__ == "__main__":
    main()
