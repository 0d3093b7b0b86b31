"""An HTTP client that sends exactly what it is told to and forgives nothing in the answer."""

import io
import re
import socket
from urllib.parse import urlsplit

import wire
from waiting import PATIENCE
from wire import Broken, Fields


def request_bytes(url, headers=(), method="GET", body=None, version="1.1"):
    """A request for an absolute URL, a path, or anything that has a `url`."""
    target, fields = getattr(url, "url", url), Fields(headers)
    if "Host" not in fields:
        authority = target if method == "CONNECT" else urlsplit(target).netloc.split("@")[-1]
        fields.pairs.insert(0, ("Host", authority or "localhost"))
    if body is not None:
        fields["Content-Length"] = len(body)
    return wire.head_bytes(f"{method} {target} HTTP/{version}", fields) + (body or b"")


def byte_ranges(*ranges):
    """The Range field for (first, last) pairs."""
    return {"Range": "bytes=" + ",".join(f"{first}-{last}" for first, last in ranges)}


def parse_content_range(fields):
    match = re.fullmatch(r"bytes (\d+)-(\d+)/(\d+)", fields["Content-Range"] or "")
    assert match, f"no valid Content-Range in {fields}"
    first, last, size = map(int, match.groups())
    assert first <= last < size, f"impossible Content-Range in {fields}"
    return first, last, size


class Response:
    """A response whose head has arrived. Its body is read on demand, and may turn out Broken."""

    def __init__(self, connection, method):
        line = wire.read_line(connection.stream)
        match = re.fullmatch(r"HTTP/1\.[01] (\d{3}) [^\0\r]*", line)
        assert match, f"malformed status line {line[:80]!r}"
        self.connection, self.status = connection, int(match[1])
        self.fields = wire.read_fields(connection.stream)
        self.received = bytearray()
        if (method == "HEAD" or self.status < 200 or self.status in (204, 304)
                or (method, self.status) == ("CONNECT", 200)):
            self.pieces = iter(())
        else:
            self.pieces = wire.read_body(connection.stream, self.fields,
                                         unframed=wire.read_until_close(connection.stream))

    def await_bytes(self, count):
        """Read until at least `count` bytes of the body have come."""
        while len(self.received) < count:
            piece = next(self.pieces, None)
            assert piece, f"the body of {self} ended after {len(self.received)} bytes"
            self.received += piece
        return self

    def finish(self):
        for piece in self.pieces:
            self.received += piece
        return self

    @property
    def body(self):
        return self.finish().received

    @property
    def text(self):
        return self.body.decode()

    def parts(self):
        """The (first, last, size, data) of each range in a 206, multipart or not."""
        kind = self.fields["Content-Type"] or ""
        match = re.fullmatch(r'multipart/byteranges; ?boundary="?([^"]+)"?', kind)
        if not match:
            return [(*parse_content_range(self.fields), self.body)]
        assert "Content-Range" not in self.fields, "a multipart response has a Content-Range"
        stream, parts = io.BytesIO(self.body.removeprefix(b"\r\n") + b"\r\n"), []
        while (line := wire.read_line(stream)) == f"--{match[1]}":
            first, last, size = parse_content_range(wire.read_fields(stream))
            parts.append((first, last, size, stream.read(last - first + 1)))
            assert wire.read_line(stream) == "", "a part is longer than its Content-Range"
        assert line == f"--{match[1]}--", f"{line[:80]!r} stands where a boundary should"
        assert not stream.read().strip(), "bytes follow the last boundary"
        return parts

    def __getitem__(self, name):
        return self.fields[name]

    def __repr__(self):
        return f"<{self.status} {self.fields} {bytes(self.received[:200])}>"


class Connection:
    """A connection to (host, port) or to a Unix socket's path.

    `source` is the address to connect from. A small `window` keeps the kernel from taking in
    megabytes on behalf of a client that is meant to be slow.
    """

    def __init__(self, address, source=None, window=None):
        if isinstance(address, tuple):
            self.socket = socket.socket(socket.AF_INET6 if ":" in address[0] else socket.AF_INET)
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:
            self.socket, address = socket.socket(socket.AF_UNIX), str(address)
        self.socket.settimeout(PATIENCE)
        self.stream = self.socket.makefile("rb")
        try:
            if window:
                self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, window)
            if source:
                self.socket.bind((source, 0))
            self.socket.connect(address)
        except OSError:
            self.close()
            raise

    def secure(self, context, name, session=None):
        """Speak TLS from here on."""
        self.stream.close()
        self.socket = context.wrap_socket(self.socket, server_hostname=name, session=session,
                                          suppress_ragged_eofs=False)
        self.stream = self.socket.makefile("rb")
        return self

    def send(self, data):
        wire.receive(self.socket.sendall, data)
        return self

    def ask(self, url, headers=(), **request):
        """Send a request without waiting for the answer."""
        return self.send(request_bytes(url, headers, **request))

    def response(self, method="GET"):
        return Response(self, method)

    def begin(self, url, headers=(), method="GET", **request):
        """Send a request and read the head of the answer."""
        return self.ask(url, headers, method=method, **request).response(method)

    def get(self, url, headers=(), **request):
        """Send a request and read the whole answer."""
        return self.begin(url, headers, **request).finish()

    def read(self, count):
        return b"".join(wire.read_counted(self.stream, count))

    def await_close(self):
        """Wait for the other side to close or reset, and return what it sent until then."""
        rest = bytearray()
        try:
            for piece in wire.read_until_close(self.stream):
                rest += piece
        except Broken:
            pass
        return bytes(rest)

    def close(self):
        self.stream.close()
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
