"""Chromium, driven through its DevTools protocol. It can reach nothing but 127.0.0.1."""

import base64
import itertools
import json
import os
import subprocess
import tempfile

from waiting import PATIENCE, await_true

FLAGS = ["--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server", "--hide-scrollbars",
         "--disable-background-networking", "--disable-component-update",
         "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


class Browser:
    def __init__(self):
        self.profile = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self.process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 >&2', "sh", "chromium", *FLAGS,
             "--remote-debugging-pipe", f"--user-data-dir={self.profile.name}"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=0)
        self.numbers, self.unread, self.session = itertools.count(1), b"", {}
        tab = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **tab, flatten=True)

    def receive(self):
        while b"\0" not in self.unread:
            more = os.read(self.process.stdout.fileno(), 1 << 20)
            assert more, "chromium has ended"
            self.unread += more
        message, self.unread = self.unread.split(b"\0", 1)
        return json.loads(message)

    def call(self, method, **params):
        request = {"id": next(self.numbers), "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        while (answer := self.receive()).get("id") != request["id"]:
            continue
        assert "result" in answer, answer
        return answer["result"]

    def open(self, url, width):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=844,
                  deviceScaleFactor=1, mobile=False)
        self.call("Page.navigate", url=url)

    def evaluate(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def text(self, selector):
        """What the element shows, which is nothing if it is hidden."""
        return self.evaluate(f"(e => e?.checkVisibility() ? e.innerText : '')"
                             f"(document.querySelector({json.dumps(selector)}))")

    def await_text(self, selector, text):
        await_true(lambda: text in self.text(selector), f"{selector} to show {text!r}")

    def screenshot(self):
        return base64.b64decode(self.call("Page.captureScreenshot",
                                          captureBeyondViewport=True)["data"])

    def close(self):
        with self.process:
            self.process.terminate()
            self.process.wait(PATIENCE)
        self.profile.cleanup()
