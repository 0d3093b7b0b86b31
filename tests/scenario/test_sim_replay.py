"""What lfcsim replay counts, and how it prints it."""

import csv
import json
import os
import random
from collections import OrderedDict
from unittest import mock

from simulator import MIB, SimulatorCase, csv_of, transfer

A, B = "http://a.example/file", "http://b.example/file"
EXACT = ["--block-size=0"]


def part(second, offset, length, size=8 * MIB, **members):
    return transfer(second, A, size, status=206, offset=offset, bytes=length, **members)


def plain_lru_hit_bytes(rows, capacity):
    cache, used, hit_bytes = OrderedDict(), 0, 0
    for _, _, name, size in rows:
        if name in cache:
            cache.move_to_end(name)
            hit_bytes += size
            continue
        while used + size > capacity:
            used -= cache.popitem(last=False)[1]
        cache[name] = size
        used += size
    return hit_bytes


class Counting(SimulatorCase):
    def test_shuffled_logs_are_merged_by_time(self):
        chance = random.Random(1)
        names = [int(chance.paretovariate(0.3)) % 999 for _ in range(60000)]
        rows = [(second, 1, name, MIB + name) for second, name in enumerate(names)]
        expected = plain_lru_hit_bytes(rows, 40 * MIB)
        chance.shuffle(rows)
        row = self.replay(csv_of(*rows[:25000]), csv_of(*rows[25000:50000]), policy="lru",
                          size="40M", options=["-"], stdin=csv_of(*rows[50000:]).encode())
        self.assert_row(row, requests=60000, hit_bytes=expected)

    def test_a_hash_tells_versions_apart(self):
        self.assert_row(self.replay(transfer(0, A, MIB, "x") + transfer(1, A, MIB, "y")), hits=0)

    def test_equal_files_are_each_fetched_but_stored_once(self):
        log = "".join(transfer(i, f"http://{i % 5}.example/file", MIB, "x") for i in range(10))
        self.assert_row(self.replay(log, policy="lru", size="2M"), hits=5, evictions=0)
        self.assert_row(self.replay(log, size="100%"), cache_bytes=MIB)

    def test_without_hashes_a_path_size_and_validator_stand_for_the_content(self):
        for validators, distinct in ("aaa", 1), ("aab", 2):
            log = "".join(transfer(i, f"{A}?token={i}", MIB, validator=validator)
                          for i, validator in enumerate(validators))
            self.assert_row(self.replay(log, size="100%"), hits=0, cache_bytes=distinct * MIB)

    def test_a_digest_in_the_path_cuts_the_download_of_a_stored_file_short(self):
        log = "".join(transfer(i, f"http://a.example/{i}/{'ab' * 32}", 100 * MIB) for i in range(2))
        self.assert_row(self.replay(log), saved_bytes=96 * MIB)
        (self.folder / "conf").write_text("check-claims = no\n")
        self.assert_row(self.replay(log, options=["-c", "conf"]), saved_bytes=0)

    def test_a_new_version_takes_the_room_of_the_old(self):
        log = (transfer(0, B, MIB) + transfer(1, A, MIB, validator="1") +
               transfer(2, A, MIB, validator="2") + transfer(3, B, MIB) +
               transfer(4, A, MIB, validator="1"))
        self.assert_row(self.replay(log, policy="lru", size="2M"), hits=1, evictions=0)

    def test_a_refused_file_is_shared_while_it_is_being_downloaded(self):
        log = "".join(transfer(second, A, 4 * MIB, duration=5) for second in (0, 1, 20))
        self.assert_row(self.replay(log, policy="lru", size="1M"), hits=1, origin_bytes=8 * MIB)

    def test_several_ranges_are_one_request(self):
        def parts(second, *ranges):
            return part(second, ranges[0][0], 9999, multipart=True, ranges=ranges)
        log = parts(0, [0, 10], [MIB, 20]) + parts(1, [5, 10], [2 * MIB, 1]) + \
            parts(2, [2 * MIB, 5], [MIB, 5], [9, 5])
        self.assert_row(self.replay(log), requests=3, hits=1, bytes=56, hit_bytes=25,
                        origin_bytes=3 * 65536)

    def test_without_a_hash_size_and_validator_tell_versions_apart(self):
        log = (transfer(0, A, MIB, validator="1") + transfer(1, A, MIB, validator="2") +
               transfer(2, A, MIB + 1, validator="2") + transfer(3, A, MIB + 1, validator="2"))
        self.assert_row(self.replay(log), requests=4, hits=1, hit_bytes=MIB + 1)

    def test_ranges_count_as_their_own_bytes(self):
        log = part(0, 0, 100) + part(1, 50, 100) + part(2, 20, 100) + transfer(3, A, 8 * MIB)
        self.assert_row(self.replay(log, options=EXACT), requests=4, hits=1, bytes=8 * MIB + 300,
                        hit_bytes=300, origin_bytes=8 * MIB)

    def test_random_ranges_against_a_set_of_bytes(self):
        chance, present, log, hit_bytes = random.Random(2), set(), "", 0
        for second in range(500):
            offset, length = chance.randrange(20000), chance.randrange(1, 120)
            log += part(second, offset, length)
            hit_bytes += len(present.intersection(range(offset, offset + length)))
            present.update(range(offset, offset + length))
        self.assert_row(self.replay(log, policy="lru", size="100%", options=EXACT),
                        cache_bytes=len(present), hit_bytes=hit_bytes, evictions=0)

    def test_blocks_round_ranges_outwards(self):
        row = self.replay(part(0, 65000, 1000) + part(1, 0, 10))
        self.assert_row(row, hits=1, origin_bytes=2 * 65536, saved_bytes=1010 - 2 * 65536)

    def test_a_broken_download_leaves_only_what_it_got(self):
        log = transfer(0, A, 4 * MIB, bytes=MIB, complete=False) + transfer(1, A, 4 * MIB)
        self.assert_row(self.replay(log), hits=0, hit_bytes=MIB)

    def test_min_size_and_percentages(self):
        log = csv_of((0, 1, "small", MIB - 1), (1, 1, "a", MIB), (2, 1, "a", MIB),
                     (3, 1, "b", 3 * MIB))
        self.assert_row(self.replay(log, size="25%"), requests=3, cache_bytes=MIB)
        self.assert_row(self.replay(log, size="100%", options=["--min-size=0"]), requests=4,
                        cache_bytes=5 * MIB - 1)
        self.assert_row(self.replay(log, options=["--min-size=1G"]), requests=0)
        self.assertIn("try --min-size 0", self.messages)

    def test_a_replace_attempt_may_evict_several(self):
        log = csv_of((0, 1, "a", MIB), (1, 1, "b", MIB), (2, 1, "c", 2 * MIB))
        self.assert_row(self.replay(log, policy="lru", size="2M"), evictions=2, replace_attempts=1)


class CommandLine(SimulatorCase):
    LOG = csv_of((0, 1, "a", MIB), (1, 1, "a", MIB))

    def test_formats_agree_and_have_a_row_for_each_run(self):
        table, text, objects = (
            self.lfcsim("replay", "--policy=default,lru", "--cache-size=1.5g, 10 GiB",
                        f"--format={name}", logs=[self.LOG]) for name in ("table", "csv", "json"))
        rows = list(csv.DictReader(text.splitlines()))
        self.assertEqual([(row["policy"], int(row["cache_bytes"])) for row in rows],
                         [(name, size) for size in (3 << 29, 10 << 30) for name in ("auto", "lru")])
        self.assertEqual([row["hit_bytes"] for row in json.loads(objects)], [MIB] * 4)
        self.assertEqual(table.split("\n")[0].split(), list(rows[0]))
        self.assertEqual(table.count("50.0%"), 12)

    def test_requests_beyond_memory_wait_in_a_scratch_file(self):
        # Offsets and durations this large make each request take much room.
        log = csv_of(*((i, 1, i % 7, 1 << 47, 1 << 46, 1 << 43, 1 << 29) for i in range(350000)),
                     header="time,client,object,size,offset,bytes,duration")
        self.assert_row(self.replay(log, size="100%"), requests=350000, hits=350000 - 7)
        with mock.patch.dict(os.environ, TMPDIR=str(self.folder / "absent")):
            self.lfcsim("replay", logs=[log], status=1)
        self.assertRegex(self.messages, "scratch file in .*absent.*TMPDIR")

    def test_wrong_calls_are_explained(self):
        for option, cause in [("--policy=lur", '"lru"'), ("--cache-size=5 parsecs", "parsecs"),
                              ("--cache-size=x%", "percentage"), ("--format=xml", "csv"),
                              ("--polcy=lru", "policy")]:
            self.lfcsim("replay", option, logs=[self.LOG], status=2)
            self.assertIn(cause, self.messages)
        self.lfcsim("replay", status=2)
        self.assertIn("needs a log", self.messages)
        self.lfcsim("reprot", status=2)
        self.assertIn('"report"', self.messages)
