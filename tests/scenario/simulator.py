"""Runs lfcsim on logs that a test writes."""

import hashlib
import json
import re
import subprocess
import tempfile
import unittest
from pathlib import Path

from paths import program

MIB = 1 << 20
NOON = 1706788800  # 2024-02-01 12:00:00 UTC


def csv_of(*rows, header="time,client,object,size"):
    return "".join(line + "\n" for line in [header, *(",".join(map(str, row)) for row in rows)])


def transfer(second, url, size, content=None, **members):
    """A line of filestats's log. Files with equal `content` have equal hashes."""
    record = {"time": NOON + second, "protocol": "http", "client": "192.0.2.1:5000", "url": url,
              "status": 200, "bytes": size, "size": size, "complete": True, **members}
    if content:
        record["sha256"] = hashlib.sha256(content.encode()).hexdigest()
    return json.dumps(record) + "\n"


def trace_of(requests, size=MIB):
    """CSV of (client, file) or (client, file, size), a second apart."""
    return csv_of(*((second, client, file, *(sized or [size]))
                    for second, (client, file, *sized) in enumerate(requests)))


def run(arguments, trace=""):
    return subprocess.run([program("lfcsim"), *arguments.split()], input=trace, text=True,
                          capture_output=True)


def output_of(arguments, trace=""):
    result = run(arguments, trace)
    assert result.returncode == 0, result.stderr
    return result.stdout


def rows_of(arguments, trace):
    return json.loads(output_of(f"{arguments} --format json -", trace))


def pick(row, *columns):
    return tuple(row[column] for column in columns)


def lancache_line(second, service, host, target, size, ranges=None):
    return (f'[{service}] 192.0.2.1 / - - - [01/Feb/2024:12:00:{second:02} +0000] "GET {target} '
            f'HTTP/1.1" {206 if ranges else 200} {size} "-" "-" "MISS" "{host}" '
            f'"{"bytes=" + ranges if ranges else "-"}"\n')


def headlines_of(page):
    """The saving, its share, the disk and the confidence."""
    return re.findall(r"<div><b>(.*?)</b>", page)


class SimulatorCase(unittest.TestCase):
    def setUp(self):
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.folder = Path(scratch.name)

    def lfcsim(self, *arguments, logs=(), status=0, stdin=b""):
        """Saves the logs as log0, log1... and names them after the arguments."""
        for i, log in enumerate(logs):
            (self.folder / f"log{i}").write_bytes(log.encode() if isinstance(log, str) else log)
        done = subprocess.run(
            [program("lfcsim"), *arguments, *(f"log{i}" for i in range(len(logs)))],
            cwd=self.folder, input=stdin, capture_output=True, timeout=120)
        self.messages = done.stderr.decode(errors="replace")
        self.assertEqual(done.returncode, status, self.messages)
        return done.stdout.decode()

    def replay(self, *logs, policy="infinite", size="1G", options=(), stdin=b""):
        row, = json.loads(self.lfcsim("replay", "--format=json", "--policy", policy,
                                      "--cache-size", size, *options, logs=logs, stdin=stdin))
        return row

    def assert_row(self, row, **expected):
        self.assertEqual({name: row[name] for name in expected}, expected)
