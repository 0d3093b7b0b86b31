"""Run one unittest module and report in TAP:  tap.py FILE [PART-OF-A-TEST-NAME...]"""

import contextlib
import importlib
import sys
import time
import unittest
from pathlib import Path


def cases(suite):
    for item in suite:
        if isinstance(item, unittest.TestSuite):
            yield from cases(item)
        else:
            yield item


class TapResult(unittest.TestResult):
    count = 0
    started = time.monotonic()

    def startTest(self, test):
        super().startTest(test)
        self.started = time.monotonic()

    def report(self, verdict, test, directive="", error=None):
        self.count += 1
        print(f"{verdict} {self.count} - {test.id()}{directive}")
        print(f"# {time.monotonic() - self.started:.2f} s")
        if error:
            said = "".join(getattr(getattr(test, "test_case", test), "transcript", [])[-30:])
            for line in (self._exc_info_to_string(error, test) + said).splitlines():
                print(f"# {line}")
        sys.stdout.flush()

    def addSuccess(self, test):
        self.report("ok", test)

    def addSkip(self, test, reason):
        self.report("ok", test, f" # SKIP {reason}")

    def addError(self, test, err):
        super().addError(test, err)
        self.report("not ok", test, error=err)

    addFailure = addError

    def addSubTest(self, test, subtest, err):
        if err:
            self.addError(subtest, err)


def main():
    path, wanted = Path(sys.argv[1]).resolve(), sys.argv[2:] or [""]
    sys.path.insert(0, str(path.parent))
    if path.parent.name == "scenario":
        # Or a file that runs beside this one could take a port that is free for a moment.
        with contextlib.suppress(unittest.SkipTest):
            importlib.import_module("namespaces").enter_private_network()
    found = unittest.defaultTestLoader.loadTestsFromModule(importlib.import_module(path.stem))
    result = TapResult()
    unittest.TestSuite(c for c in cases(found) if any(w in c.id() for w in wanted)).run(result)
    print(f"1..{result.count}")
    return 0 if result.wasSuccessful() else 1


if __name__ == "__main__":
    sys.exit(main())
