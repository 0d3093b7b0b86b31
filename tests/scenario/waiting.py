"""Waiting for things to happen. Only a test that is failing ever runs out of patience."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

PATIENCE = float(os.environ.get("LFCACHE_PATIENCE", 60))


def await_true(condition, what):
    """Poll `condition` until it gives something true, and return that."""
    deadline, pause = time.monotonic() + PATIENCE, 0.001
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what}")
        time.sleep(pause)
        pause = min(pause * 2, 0.025)
    return result


def in_parallel(function, items):
    """Call `function` on all the items at once, and return the results in order."""
    items = list(items)
    with ThreadPoolExecutor(len(items)) as pool:
        return list(pool.map(function, items))


class Gate:
    """A place where an origin's replies stand still until the test lets them go on."""

    def __init__(self):
        self.reached, self.opened = threading.Event(), threading.Event()

    def hold(self):
        self.reached.set()
        self.opened.wait()

    def await_arrival(self):
        await_true(self.reached.is_set, "the origin to reach its pause")

    def open(self):
        self.opened.set()

    def open_when(self, condition):
        """Open in the background, for a test that is busy running a client."""
        def watch():
            await_true(condition, "the condition that opens a gate")
            self.open()

        threading.Thread(target=watch, daemon=True).start()
