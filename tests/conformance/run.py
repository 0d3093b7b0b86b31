#!/usr/bin/env python3
"""Run the npm package http-cache-tests through lfcd and other proxies, on loopback.

As in the suite's own reports, a test passes only if those that it depends on pass too. Its
Surrogate-Control tests are for gateways that act for an origin, and are counted apart. The exit
status is 0 if lfcd passes more of each kind than every peer, none of the tests that RFC 9111
contradicts, and 90% of the other required ones.
"""

import argparse
import json
import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path += [str(HERE.parent / "bench"), str(HERE.parent / "scenario")]

import servers  # noqa: E402
from paths import BUILD  # noqa: E402

VERSION = "0.4.5"
KINDS = ("required", "optimal", "surrogate")
# These expect an invalid or repeated Age to make a response stale, against section 5.1.
CONTRADICTED = {f"age-parse-{name}" for name in (
    "nonnumeric", "negative", "float", "parameter", "numeric-parameter", "dup-0", "dup-0-twoline",
    "dup-old", "prefix-twoline")}
NODE = shutil.which("node")


def install_suite():
    prefix = BUILD / "conformance" / VERSION
    suite = prefix / "node_modules/http-cache-tests"
    if not NODE or not (suite.exists() or shutil.which("npm")):
        sys.exit("Node.js or npm is missing: run ./quickstart packages nodejs npm")
    if not suite.exists():
        prefix.mkdir(parents=True, exist_ok=True)
        subprocess.run(["npm", "install", "--prefix", prefix, "--no-package-lock", "--no-audit",
                        "--no-fund", "--ignore-scripts", f"http-cache-tests@{VERSION}"], check=True)
    return suite


def run_suite(suite, name, only):
    def origin_command(site):
        return [NODE, HERE / "origin.mjs", suite, str(site.port)]

    flags = ["--min-size", "0"] if name == "lfcd" else []
    with servers.serving(origin_command) as origin, \
            servers.proxy(name, origin.port, flags) as proxy:
        command = [NODE, HERE / "client.mjs", suite, str(origin.port), str(proxy.port), only]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def failure(tests, name):
    needed = [need for need in tests[name]["needs"] if need in tests and failure(tests, need)]
    return f"depends on {needed[0]}" if needed else tests[name]["failure"]


def judge(report):
    """By kind, each test's id and why it failed, or None."""
    tests = {test["id"]: test for test in json.loads(report)}
    verdicts = {kind: {} for kind in KINDS}
    for name, test in tests.items():
        if test["kind"] != "check":
            kind = "surrogate" if test["group"] == "surrogate-control" else test["kind"]
            verdicts[kind][name] = failure(tests, name)
    return verdicts


def passed(verdicts):
    return sum(why is None for why in verdicts.values())


def meets_target(results):
    own = results["lfcd"]
    required = own["required"]
    return (all(required[name] for name in CONTRADICTED) and
            passed(required) >= 0.9 * (len(required) - len(CONTRADICTED)) and
            all(passed(own[kind]) > passed(other[kind]) for kind in ("required", "optimal")
                for other in results.values() if other is not own))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", type=servers.some_of(["lfcd", "ats", "squid"]),
                        default="lfcd,ats", help="of lfcd, ats, squid; the first one's failures "
                        "are listed (default: %(default)s)")
    parser.add_argument("--test", metavar="ID", default="", help="show one test's messages")
    args = parser.parse_args()
    suite = install_suite()
    if args.test:
        print(run_suite(suite, args.peers[0], args.test))
        return 0

    results = {name: judge(run_suite(suite, name, "")) for name in args.peers}
    for kind in ("required", "optimal"):
        for name, why in results[args.peers[0]][kind].items():
            if why:
                print(f"{args.peers[0]} fails {kind} {name}: {why}")
    print(f"\n{'':8}" + "".join(f"{kind:>12}" for kind in KINDS))
    for name, verdicts in results.items():
        cells = (f"{passed(verdicts[kind])}/{len(verdicts[kind])}" for kind in KINDS)
        print(f"{name:8}" + "".join(f"{cell:>12}" for cell in cells))
    return "lfcd" in results and not meets_target(results)


if __name__ == "__main__":
    sys.exit(main())
