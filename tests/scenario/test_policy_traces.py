"""The policies on public traces, against a plain model's counts and libCacheSim's."""

import csv
import functools
import statistics
import subprocess
import unittest

from paths import SHARED, program

TRACES = SHARED / "traces"
# libCacheSim's name: ours, and how far the hit ratios may differ.
COUNTERPARTS = {"LRU": ("lru", 0), "FIFO": ("fifo", 0), "LFU": ("lfu", 0), "Sieve": ("sieve", 0),
                "Belady": ("belady", 0), "GDSF": ("gdsf", 0.002), "Size": ("largest-size", 0.002)}


def rows_of(name):
    with open(TRACES / name, newline="") as file:
        return list(csv.DictReader(file))


def replay(trace, policies, sizes, *options):
    """Rows by policy and cache size."""
    output = subprocess.run(
        [program("lfcsim"), "replay", "--format=csv", "--min-size=0", *options,
         "--policy=" + ",".join(policies), "--cache-size=" + ",".join(sizes),
         TRACES / f"{trace}.csv.gz"], check=True, stdout=subprocess.PIPE, text=True).stdout
    return {(row["policy"], row["cache_bytes"]): row for row in csv.DictReader(output.splitlines())}


@functools.cache
def replay_at_reference_sizes(trace):
    return replay(trace, ["auto", *(name for name, _ in COUNTERPARTS.values())],
                  {row["cache_bytes"] for row in rows_of("reference.csv") if row["trace"] == trace})


def byte_hit_percents():
    """By policy, then by trace and size: libCacheSim's policies without foresight, and auto."""
    percents = {"auto": {}}
    for row in rows_of("reference.csv"):
        case = row["trace"], row["cache_bytes"]
        ours = replay_at_reference_sizes(row["trace"])["auto", row["cache_bytes"]]
        percents["auto"][case] = 100 * int(ours["hit_bytes"]) / int(ours["bytes"])
        if not row["policy"].startswith("Belady"):
            percents.setdefault(row["policy"], {})[case] = \
                100 - 100 * int(row["miss_bytes"]) / int(row["request_bytes"])
    return percents


@unittest.skipUnless(TRACES.is_dir(), f"the public traces are not in {TRACES}")
class PublicTraces(unittest.TestCase):
    def test_campus_policies_give_the_models_counts(self):
        groups = {}
        for row in rows_of("expected.csv"):
            groups.setdefault((row["trace"], row["cache_bytes"], row["threshold"]), []).append(row)
        self.assertTrue(groups)
        for (trace, size, threshold), rows in groups.items():
            ours = replay(trace, [row["policy"] for row in rows], [size], "--threshold", threshold)
            for row in rows:
                slack = 0.002 if row["policy"] == "gdsf" else 0
                for column in "requests", "hits", "hit_bytes":
                    self.assertAlmostEqual(int(ours[row["policy"], size][column]), int(row[column]),
                                           delta=slack * int(row[column]), msg=(column, row))

    def test_counts_agree_with_libcachesim(self):
        rows = [row for row in rows_of("reference.csv") if row["policy"] in COUNTERPARTS]
        self.assertTrue(rows)
        for row in rows:
            policy, slack = COUNTERPARTS[row["policy"]]
            ours = replay_at_reference_sizes(row["trace"])[policy, row["cache_bytes"]]
            for hits, total, misses in (("hits", "requests", "misses"),
                                        ("hit_bytes", "request_bytes", "miss_bytes")):
                self.assertAlmostEqual(int(ours[hits]), int(row[total]) - int(row[misses]),
                                       delta=slack * int(row[total]), msg=(hits, row))

    def test_auto_is_near_the_best_on_a_mirrors_traffic(self):
        percents = byte_hit_percents()
        cases = [case for case in percents["auto"] if case[0] == "cran-large"]
        self.assertEqual(len(cases), 3)
        for case in cases:
            best = max(by_case[case] for by_case in percents.values())
            self.assertGreaterEqual(percents["auto"][case], best - 0.3, case)

    def test_auto_is_the_best_on_average_and_never_far_below_lru(self):
        percents = byte_hit_percents()
        self.assertEqual(max(percents, key=lambda name: statistics.mean(percents[name].values())),
                         "auto")
        for case, lru in percents["LRU"].items():
            self.assertGreaterEqual(percents["auto"][case], lru - 1, case)
