"""Runs lfcsim on traces that a test spells out."""

import json
import subprocess

from paths import program

MIB = 1 << 20


def trace_of(requests, size=MIB):
    """CSV of (client, file) or (client, file, size), a second apart."""
    return "time,client,object,size\n" + "".join(
        f"{second},{client},{file},{sized[0] if sized else size}\n"
        for second, (client, file, *sized) in enumerate(requests))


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
