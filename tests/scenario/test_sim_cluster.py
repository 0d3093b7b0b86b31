"""lfcsim replay --nodes, and the report's section on it."""

import csv
import json
import re
import unittest

from simulator import MIB, headlines_of, output_of, pick, rows_of, run, trace_of

OUTCOMES = "local_reads", "peer_reads", "cold_misses", "hot_misses"


def by_placement(arguments, trace):
    return {row["placement"]: row for row in rows_of("replay " + arguments, trace)}


class Placements(unittest.TestCase):
    def test_a_file_is_read_from_the_node_that_has_it(self):
        trace = trace_of([(1, "a"), (2, "a"), (2, "a"), (3, "a")])  # 1 and 3 share a node
        rows = by_placement("--nodes 2 --cache-size 1M", trace)
        self.assertEqual(pick(rows["none"], *OUTCOMES), (2, 0, 1, 1))
        self.assertEqual(pick(rows["d-lru"], *OUTCOMES), (2, 1, 1, 0))
        self.assertEqual(pick(rows["one-copy"], *OUTCOMES), (1, 2, 1, 0))
        self.assertEqual(pick(rows["d-lru"], "hits", "origin_bytes", "peer_bytes"), (3, MIB, MIB))
        self.assertEqual(pick(rows["d-lru"], "messages_to_directory", "messages_from_directory"),
                         (4, 2))
        self.assertAlmostEqual(rows["d-lru"]["mean_access_ms"], (2 * 0.02 + 0.2 + 5) / 4)

    def test_robinhood_moves_a_last_copy_onto_a_spare_one(self):
        trace = trace_of([(1, "rich"), (2, "rich"), (0, "last"), (0, "new"),
                          (1, "last"), (2, "rich")])
        rows = by_placement("--nodes 3 --cache-size 1M", trace)
        self.assertEqual(pick(rows["d-lru"], *OUTCOMES), (1, 1, 3, 1))
        self.assertEqual(pick(rows["robinhood"], *OUTCOMES, "forwards"), (2, 1, 3, 0, 1))

    def test_commonality_counts_files_and_accesses(self):
        trace = trace_of([(1, "a"), (2, "a"), (3, "a"), (1, "b"), (2, "b"), (1, "c"), (1, "c"),
                          (1, "d")])
        for clients, shares in {2: (2 / 4, 5 / 8), 3: (1 / 4, 3 / 8)}.items():
            row, = rows_of(f"replay --nodes 2 --placement none --cache-size 1M "
                           f"--commonality {clients}", trace)
            self.assertEqual(pick(row, "common_files", "common_accesses"), shares)

    def test_a_range_costs_only_its_own_blocks(self):
        trace = "".join(json.dumps(
            {"time": second, "protocol": "http", "client": f"192.0.2.{client}:1", "status": 206,
             "url": "http://example.org/a", "size": 100 * MIB, "offset": offset, "bytes": 2 * MIB})
            + "\n" for second, (client, offset) in enumerate([(1, 4 * MIB), (2, 5 * MIB)]))
        for chunk in "", "--chunk 1M":
            row, = rows_of(f"replay --nodes 2 --placement d-lru --cache-size 9M {chunk}", trace)
            self.assertEqual(pick(row, "origin_bytes", "peer_bytes", "hit_bytes", "hits"),
                             (3 * MIB, MIB, MIB, 0))

    def test_wrong_calls_say_what_is_wrong(self):
        for arguments, complaint in {
                "--nodes 0": "from 1 to 1000", "--nodes 1001": "from 1 to 1000",
                "--placement lac": "needs --nodes", "--chunk 1M": "needs --nodes",
                "--nodes 2 --placement robinhod": '"robinhood"',
                "--nodes 2 --placement lac --policy lfu": "needs the policy lru",
                "--nodes 2 --policy belady": "cannot run in a cluster",
                "--nodes 2 --group-size 2": "one cache"}.items():
            with self.subTest(arguments):
                result = run(f"replay {arguments} -")
                self.assertEqual(result.returncode, 2)
                self.assertIn(complaint, result.stderr)
        result = run("replay --nodes 2 --chunk 1 -", trace_of([(1, "a", 1 << 40)]))
        self.assertEqual((result.returncode, result.stdout), (1, ""))
        self.assertIn("larger --chunk", result.stderr)


class AnyWorkload(unittest.TestCase):
    def test_one_node_is_one_cache(self):
        trace = output_of("generate zipf --requests 3000 --files 300")
        for policy in "lru", "auto", "gdsf", "static":
            alone, = rows_of(f"replay --policy {policy} --cache-size 10%", trace)
            node, = rows_of(f"replay --policy {policy} --cache-size 10% --nodes 1 "
                            "--placement robinhood", trace)
            self.assertEqual({column: node[column] for column in alone}, alone)

    def test_every_pair_accounts_for_every_read_and_repeats_itself(self):
        trace = output_of("generate campus")[:60000].rpartition("\n")[0]
        trace += "\n" + trace.partition("\n")[2].replace("\n9783", "\n9785")  # and on a later day
        arguments = "replay --nodes 5 --policy all --cache-size 3%"
        rows = rows_of(arguments, trace)
        self.assertEqual(len({row["placement"] for row in rows}), 13)
        for row in rows:
            self.assertEqual(sum(pick(row, *OUTCOMES)), row["reads"], row)
            self.assertEqual(row["local_reads"] + row["peer_reads"], row["hits"], row)
            self.assertGreaterEqual(row["origin_bytes"], row["bytes"] - row["hit_bytes"], row)
        self.assertEqual(rows, rows_of(arguments, trace))
        self.assertNotEqual(rows, rows_of(arguments + " --seed 2", trace))

    def test_a_thousand_nodes_fetch_each_file_once(self):
        trace = trace_of((client, (client + turn) % 50) for turn in range(3)
                         for client in range(1000))
        for row in rows_of("replay --nodes 1000 --placement robinhood,gms --cache-size 2M", trace):
            self.assertEqual(pick(row, "cold_misses", "hot_misses"), (50, 0))


class Blast(unittest.TestCase):
    def test_it_has_the_papers_dimensions(self):
        rows = list(csv.DictReader(output_of("generate blast --seed 7").splitlines()))
        sizes = {row["object"]: int(row["size"]) for row in rows}.values()
        self.assertEqual((len(rows), len({row["client"] for row in rows})), (10000, 100))
        self.assertEqual((len(sizes), sum(sizes), min(sizes), max(sizes)),
                         (382, 7714 * MIB, 259, 187 * MIB))

    def test_hot_misses_match_a_plain_model(self):
        rows = rows_of("replay --nodes 100 --chunk 1M --min-size 0 --cache-size 0.5%,1.1% "
                       "--placement d-lru,c-lru-r,n-chance,robinhood", output_of("generate blast"))
        for row, rate in zip(rows, (0.61, 0.59, 0.54, 0.47, 0.35, 0.30, 0.22, 0), strict=True):
            self.assertAlmostEqual(row["hot_miss_ratio"], rate, delta=0.03, msg=row["placement"])


class Report(unittest.TestCase):
    def page(self, requests):
        return output_of("report --policy lru --nodes 4 -o - -", trace_of(requests))

    def test_cooperation_pays_only_if_clients_share_files(self):
        shared = self.page((client, file) for file in range(40) for client in range(8)
                           for file in (file, file // 4))
        self.assertIn("Cooperation would pay", shared)
        self.assertIn("Misses by total cache size and placement", shared)
        self.assertIn("Cooperation would not pay", self.page(
            (client, f"{client}-{turn % 5}") for turn in range(20) for client in range(8)))
        self.assertIn("do not tell clients apart", self.page([(0, "a"), (0, "a")]))

    def test_the_layouts_have_equal_disk_and_one_of_them_is_the_pages_own(self):
        page = self.page((client, file) for file in range(40) for client in range(8))
        saved, _, disk, _ = headlines_of(page)
        rows = re.findall(r"<td>(?:One cache|Nodes .*?)</td><td.*?>(.*?)</td><td.*?>(.*?)</td>",
                          page)
        self.assertEqual([row[0] for row in rows], [disk] * 3)
        self.assertEqual(rows[0][1], saved)

    def test_unasked_it_appears_only_if_one_machine_will_not_do(self):
        loop = [(client, file) for client in range(8) for file in range(40)]
        for size, appears in (1 << 30, False), (1 << 42, True):
            self.assertEqual("Several nodes" in output_of("report -o - -", trace_of(loop, size)),
                             appears)
