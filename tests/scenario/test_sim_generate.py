"""lfcsim generate."""

import csv
from collections import Counter

from simulator import MIB, SimulatorCase


class Generate(SimulatorCase):
    def test_campus_has_the_papers_totals(self):
        for seed in "1", "77":
            rows = list(csv.reader(self.lfcsim("generate", "campus", "--seed", seed).splitlines()))
            self.assertEqual(rows.pop(0), ["time", "client", "object", "size"])
            sizes = {name: int(size) for _, _, name, size in rows}
            times = [int(row[0]) for row in rows]
            self.assertEqual((len(rows), len(sizes)), (130866, 62530))
            self.assertAlmostEqual(sum(int(row[3]) for row in rows) / 2**30, 380.81, places=6)
            self.assertAlmostEqual(sum(sizes.values()) / 2**30, 205.86, places=6)
            self.assertGreaterEqual(min(sizes.values()), MIB)
            self.assertEqual(times, sorted(times))
            self.assertEqual(len({time // 86400 for time in times}), 10)
            self.assertTrue(all(name.startswith("synthetic-") for name in sizes))

    def test_the_seed_decides(self):
        first, again, other = (self.lfcsim("generate", "zipf", "--requests=50", "--seed", seed)
                               for seed in "556")
        self.assertEqual(first, again)
        self.assertNotEqual(first, other)

    def test_zipf_follows_its_law(self):
        trace = self.lfcsim("generate", "zipf", "--requests=25000", "--files=4", "--skew=1",
                            "--clients=3")
        rows = list(csv.DictReader(trace.splitlines()))
        counts = Counter(row["object"] for row in rows)
        for rank in 1, 2, 3, 4:
            self.assertAlmostEqual(counts[f"synthetic-{rank}"], 12000 / rank, delta=300)
        self.assertEqual({row["client"] for row in rows}, {"1", "2", "3"})
        self.assert_row(self.replay(trace), requests=25000, hits=24996)

    def test_wrong_calls_are_explained(self):
        for arguments, cause in [([], "name one kind"), (["campos"], "campus"),
                                 (["campus", "--files=5"], "only --seed"),
                                 (["zipf", "--files=0"], "at least 1"),
                                 (["zipf", "--files=999999999999"], "limit")]:
            self.assertEqual(self.lfcsim("generate", *arguments, status=2), "")
            self.assertIn(cause, self.messages)
