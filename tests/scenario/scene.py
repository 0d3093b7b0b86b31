"""The base class of lfcd's scenarios: an origin, a proxy, clients, and checks on every byte."""

import functools
import tempfile
import threading
import unittest
from pathlib import Path

from client import byte_ranges
from lfcd import Lfcd
from origin import Origin
from wire import Broken

# Or a busy machine's disk could be taken for a sick one, and a hit become a miss.
PATIENT = {"disk_timeout": "10m"}


class Scene(unittest.TestCase):
    """`self.lfcd` starts on first use, with the class's `options`, unless start() came first.

    Whatever a scene opens is closed after the test, which fails if an lfcd ends badly.
    """

    options = {}
    starting = threading.Lock()

    def setUp(self):
        home = tempfile.TemporaryDirectory(prefix="lfcache-")
        self.addCleanup(home.cleanup)
        self.home = Path(home.name)
        self.origin = self.new_origin()
        self.transcript = []  # what every lfcd has said, which tap.py shows after a failure

    def new_origin(self, *where, **how):
        origin = Origin(*where, **how)
        self.addCleanup(origin.close)
        return origin

    def new_lfcd(self, name, **options):
        """Another lfcd, not yet started."""
        lfcd = Lfcd(self.home / name, **{**PATIENT, **self.options, **options})
        lfcd.transcript = self.transcript
        self.addCleanup(lfcd.stop)
        return lfcd

    def start(self, **options):
        self.lfcd = self.new_lfcd("lfcd", **options).start()
        return self.lfcd

    @functools.cached_property
    def lfcd(self):
        with self.starting:  # several of a test's threads may be the first to ask
            return vars(self).get("lfcd") or self.start()

    # Clients. `via` is another lfcd to ask; the rest is as for client.request_bytes().

    def connect(self, via=None, **how):
        connection = (via or self.lfcd).connect(**how)
        self.addCleanup(connection.close)
        return connection

    def begin(self, url, headers=(), via=None, **request):
        """A response of which only the head has been read."""
        return self.connect(via).begin(url, headers, **request)

    def get(self, url, headers=(), via=None, **request):
        """A whole response, on a connection of its own."""
        with (via or self.lfcd).connect() as connection:
            return connection.get(url, headers, **request)

    def download(self, file, headers=(), **request):
        """Get all of the origin's current version."""
        return self.expect_whole(self.get(file, headers, **request), file.content)

    def download_ranges(self, file, *ranges, **request):
        """Get exactly these (first, last) ranges of the origin's current version."""
        response = self.get(file, byte_ranges(*ranges), **request)
        return self.expect_ranges(response, file.content, *ranges)

    def try_download(self, file, *ranges):
        """Ask for a file, or ranges of it, that may fail visibly. Returns whether it arrived.

        Every byte that does arrive must be of the one version that the response names.
        """
        response = None
        try:
            with self.lfcd.connect() as connection:
                response = connection.begin(file, byte_ranges(*ranges) if ranges else ())
                response.finish()
        except (Broken, ConnectionError):
            if response and response.status == 200:
                file.version_named_by(response).check(response.received)
            elif response and response.status == 206 and len(ranges) == 1:
                file.version_named_by(response).check(response.received, ranges[0][0])
            return False
        if response.status == 429 or response.status >= 500:
            return False
        self.expect_answer(response, file.version_named_by(response), *ranges)
        return True

    # Checks

    def expect_whole(self, response, content):
        self.assertEqual(response.status, 200, response)
        content.check(response.body)
        self.assertEqual(len(response.body), content.size)
        return response

    def expect_ranges(self, response, content, *ranges):
        self.assertEqual(response.status, 206, response)
        parts = response.parts()
        self.assertEqual([(first, last, size, len(data)) for first, last, size, data in parts],
                         [(first, last, content.size, last - first + 1) for first, last in ranges])
        for first, _, _, data in parts:
            content.check(data, first)
        return response

    def expect_answer(self, response, content, *ranges):
        """The ranges, or else the whole content, which HTTP always allows."""
        if ranges and response.status != 200:
            return self.expect_ranges(response, content, *ranges)
        return self.expect_whole(response, content)

    def expect_error(self, response, status, cause):
        """An answer of lfcd's own, whose text matches the pattern `cause`."""
        self.assertEqual(response.status, status, response.finish())
        self.assertRegex(response["Content-Type"], "^text/plain")
        self.assertRegex(response.text, f"(?i){cause}")

    def expect_hit(self, file, headers=(), **request):
        """The whole file arrives without a word to its origin."""
        asked = len(file.requests)
        response = self.download(file, headers, **request)
        self.assertEqual(file.requests[asked:], [], f"{file.path} was not a hit")
        return response

    def expect_miss(self, file, headers=(), **request):
        """The whole file arrives, and all of it from its origin."""
        sent = file.body_bytes
        response = self.download(file, headers, **request)
        self.assertEqual(file.body_bytes - sent, file.size, f"{file.path} was not a miss")
        return response
