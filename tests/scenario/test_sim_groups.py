"""lfcsim predict, replay --group-size, and the report's section on them."""

import gzip
import random
import re
import unittest

from paths import SHARED
from simulator import MIB, output_of, pick, rows_of, run, trace_of

SCORE = "accesses", "predictions", "correct"
LOOP = trace_of((1, file) for _ in range(6) for file in range(24))


def scores(requests, options=""):
    return {row["predictor"]: pick(row, *SCORE)
            for row in rows_of(f"predict {options}", trace_of(requests))}


def random_trace():
    draw = random.Random(1).randrange
    return trace_of((draw(4), draw(200)) for _ in range(5000))


class Predict(unittest.TestCase):
    def test_each_predictor_scores_by_its_definition(self):
        # After A come B C C C; after B and C always A.
        self.assertEqual(scores((1, file) for file in "ABACACACA"),
                         {"first": (9, 5, 2), "last": (9, 5, 4), "noah": (9, 5, 3),
                          "popular": (9, 2, 2)})

    def test_the_papers_worked_example(self):
        example = "ABCDBCDBDBDBCBCBCABABABAB"
        for options, guess in {"-j 3 -k 6": "A", "-j 4 -k 6": None, "-j 4 -k 9": "C"}.items():
            before = scores(((1, file) for file in example), options)["popular"]
            for following in "ACD":
                after = scores(((1, file) for file in example + following), options)["popular"]
                self.assertEqual((after[1] - before[1], after[2] - before[2]),
                                 (guess is not None, guess == following), options)

    def test_successors_hold_within_one_client(self):
        requests = [(1, "a"), (2, "x"), (1, "b"), (3, "a"), (2, "y"), (3, "b")]
        self.assertEqual(scores(requests, "--predictor last"), {"last": (6, 1, 1)})

    def test_wrong_calls_say_what_is_wrong(self):
        for arguments, complaint in {"predict --predictor noa": "noah", "predict -j 5": "quorum",
                                     "replay --group-size 11": "from 1 to 10",
                                     "replay --group-size 0": "from 1 to 10",
                                     "replay --group-probability 2": "from 0 to 1"}.items():
            result = run(arguments + " -")
            self.assertEqual(result.returncode, 2, arguments)
            self.assertIn(complaint, result.stderr)


class Groups(unittest.TestCase):
    def test_a_loop_that_does_not_fit_goes_from_no_hits_to_most(self):
        off, on = rows_of("replay --policy lru --cache-size 12M --group-size 1,5", LOOP)
        self.assertEqual(pick(off, "hits", "ahead_bytes"), (0, 0))
        self.assertGreater(on["hit_ratio"], 0.75)
        self.assertLessEqual(on["unused_bytes"], 4 * MIB)

    def test_under_every_policy_what_is_fetched_ahead_is_origin_traffic(self):
        for row in rows_of("replay --policy all --cache-size 12M --group-size 5", LOOP):
            self.assertEqual(row["origin_bytes"], row["demand_misses"] * MIB + row["ahead_bytes"])
            self.assertLessEqual(row["ahead_bytes"] - row["unused_bytes"], row["hit_bytes"])

    def test_random_requests_waste_almost_nothing(self):
        row, = rows_of("replay --policy lru --cache-size 20M --group-size 5", random_trace())
        self.assertLess(row["unused_bytes"], 0.025 * row["origin_bytes"])

    def test_groups_work_behind_clients_that_absorb_the_repeats(self):
        trace = trace_of((client, file) for client in range(6) for file in range(24)
                         for _ in range(2))
        off, on = rows_of("replay --policy lru --cache-size 12M --filter-size 2M --group-size 1,5",
                          trace)
        self.assertEqual(pick(off, "filtered_requests", "requests", "hits"), (144, 144, 0))
        self.assertGreater(on["hit_ratio"], 0.5)

    def test_on_cran_the_trade_beats_a_quick_models(self):
        path = SHARED / "traces" / "cran-large.csv.gz"
        if not path.exists():
            self.skipTest(f"{path} is absent")
        off, on = rows_of("replay --policy lru --cache-size 1% --group-size 1,5",
                          gzip.decompress(path.read_bytes()).decode())
        self.assertLess(on["demand_misses"], 0.945 * off["demand_misses"])
        self.assertLess(on["origin_bytes"], 1.10 * off["origin_bytes"])


class Report(unittest.TestCase):
    def page(self, trace):
        return output_of("report --policy lru --cache-size 12M -o - -", trace)

    def test_the_verdict_follows_the_log(self):
        self.assertRegex(self.page(LOOP), r"(?s)Turn groups on.*group-size = \d")
        self.assertIn("Leave groups off", self.page(random_trace()))

    def test_files_are_sorted_by_successor_entropy(self):
        # a has four equally likely successors, or two bits; each of them has one.
        page = self.page(trace_of((1, file) for file in "abacadaea" + "bacadaea"))
        table = page.partition("<title>Predictability histogram")[2].partition("</table>")[0]
        self.assertEqual(re.findall(r">(\d+)(?=</td>)", table), list("40100000"))
        self.assertIn("Cache-frequency plot", page)
