"""Runs filestats on a capture and reads its log."""

import hashlib
import json
import subprocess
import unittest

from packets import pcap
from paths import program
from waiting import PATIENCE


def sha256(data):
    return hashlib.sha256(data).hexdigest()


class Log:
    def __init__(self, text, messages="", status=0):
        self.text, self.messages, self.status = text, messages, status
        records = [json.loads(line) for line in text.splitlines()]
        self.transfers, self.totals, self.hosts = (
            [record for record in records if record.get("record") == kind]
            for kind in (None, "totals", "host"))

    def total(self, name):
        return sum(record[name] for record in self.totals)


def run(*arguments, capture=b"", **options):
    done = subprocess.run([program("filestats"), *map(str, arguments)], input=capture,
                          capture_output=True, timeout=PATIENCE, **options)
    return Log(done.stdout.decode(), done.stderr.decode(), done.returncode)


def sniff(wire, *arguments, **format):
    log = run("--min-size=1", "-r", "-", *arguments, capture=pcap(wire, **format))
    assert log.status == 0, log.messages
    return log


def whole(body, path="/file", **members):
    """What is logged for an HTTP body that was seen in full."""
    return {"url": path and "http://example.org" + path, "bytes": len(body), "complete": True,
            "sha256": sha256(body), **members}


def holed(body, path="/file", **members):
    return whole(body, path, complete=False, sha256=None, **members)


class SnifferTest(unittest.TestCase):
    maxDiff = None

    def expect(self, log, *wanted):
        """The transfers are these, in the members given. None stands for one that is left out."""
        transfers = (log if isinstance(log, Log) else sniff(log)).transfers
        self.assertEqual([{name: got.get(name) for name in want}
                          for got, want in zip(transfers, wanted)] + transfers[len(wanted):],
                         list(wanted))
