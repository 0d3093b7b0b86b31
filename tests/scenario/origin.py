"""A scripted origin server on loopback that keeps count of what it is asked and what it sends.

    iso = origin.offer("/disk.iso", 3 * GiB)      # a well-behaved file, with validators and ranges
    iso.twist(twists.cut_after(MiB))              # ... whose next reply goes wrong
    origin.route("/echo", lambda request: Reply(body=request.body))
"""

import contextlib
import itertools
import math
import re
import socket
import threading
from email.utils import formatdate

import wire
from content import PIECE, as_content
from waiting import Gate
from wire import Broken, Fields


class Hangup(Exception):
    """Raised in a handler or an event, it closes the origin's connection there and then."""


def authority(address):
    host, port = address[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Request:
    """What an origin was asked. A handler that returns no Reply speaks on `socket` itself."""

    def __init__(self, connection, stream):
        self.socket, self.stream, self.peer = connection, stream, connection.getpeername()
        self.method, self.target, self.version = wire.read_line(stream).split(" ")
        self.path = re.sub(r"^https?://[^/]*|\?.*", "", self.target)
        self.fields = wire.read_fields(stream)
        self.pieces = wire.read_body(stream, self.fields, unframed=iter(()))
        self.received = bytearray()
        self.status = None  # of the reply
        self.bytes_sent = 0  # of the reply's body; counted before the other side can have them
        self.ended = False

    @property
    def body(self):
        for piece in self.pieces:
            self.received += piece
        return bytes(self.received)

    def __getitem__(self, name):
        return self.fields[name]

    def __repr__(self):
        return f"<{self.method} {self.target} {self['Range']}: {self.status}, {self.bytes_sent} B>"


class Reply:
    """A response that carries `content` from `start` to `stop`.

    `framing` is "length", "chunked" or "close". Each of `events` is (offset, function), and is
    called just before the byte at that offset of the content is sent.
    """

    def __init__(self, status=200, headers=(), body=b"", framing="length"):
        self.status, self.fields, self.framing = status, Fields(headers), framing
        self.content = as_content(body)
        self.start, self.stop = 0, self.content.size
        self.events = []

    def select(self, first, last):
        self.status, self.start, self.stop = 206, first, last + 1
        self.fields["Content-Range"] = f"bytes {first}-{last}/{self.content.size}"

    def head(self):
        implied = {"Date": formatdate(usegmt=True)}
        if self.status not in (204, 304):
            implied |= {"length": {"Content-Length": self.stop - self.start},
                        "chunked": {"Transfer-Encoding": "chunked"},
                        "close": {"Connection": "close"}}[self.framing]
        added = [(name, value) for name, value in implied.items() if name not in self.fields]
        return wire.head_bytes(f"HTTP/1.1 {self.status} Scripted", [*self.fields, *added])

    def send(self, request):
        request.status = self.status
        request.socket.sendall(self.head())
        if request.method != "HEAD" and self.status not in (204, 304):
            self.send_body(request)
        if self.framing == "close":
            raise Hangup

    def send_body(self, request):
        at, chunked = self.start, self.framing == "chunked"
        while at < self.stop:
            for event in [event for offset, event in self.events if offset == at]:
                event()
            stop = min(at + PIECE, self.stop, *(offset for offset, _ in self.events if offset > at))
            piece = self.content.piece(at, stop)
            request.bytes_sent += len(piece)
            request.socket.sendall(wire.chunk_bytes(piece) if chunked else piece)
            at = stop
        if chunked:
            request.socket.sendall(wire.chunk_bytes(b""))


class Tally:
    """Something that keeps its `requests`."""

    @property
    def body_bytes(self):
        return sum(request.bytes_sent for request in self.requests)

    @property
    def idle(self):
        return all(request.ended for request in self.requests)


class Route(Tally):
    """A path on an origin, answered by `handler(request)`."""

    def __init__(self, origin, path, handler):
        self.origin, self.path, self.url = origin, path, origin.url(path)
        self.handler, self.requests, self.twists = handler, [], []
        self.lock = threading.Lock()

    def twist(self, change, times=1):
        """Pass the next replies through `change(reply)`; see twists.py."""
        with self.lock:
            self.twists.append([change, times])

    def always(self, change):
        self.twist(change, math.inf)

    def behave(self):
        with self.lock:
            self.twists.clear()

    def pause_at(self, offset, times=math.inf):
        """Hold replies just before the byte at `offset`, until the returned gate is opened."""
        gate = self.origin.gate()
        self.twist(lambda reply: reply.events.append((offset, gate.hold)), times)
        return gate

    def pause_before_head(self, times=math.inf):
        gate = self.origin.gate()
        self.twist(lambda reply: gate.hold(), times)
        return gate

    def answer(self, request):
        with self.lock:
            self.requests.append(request)
            changes = [change for change, _ in self.twists]
            self.twists = [[change, times - 1] for change, times in self.twists if times > 1]
        reply = self.handler(request)
        for change in changes:
            change(reply)
        return reply


class File(Route):
    """A file as a good server offers it, except that several ranges at once get all of it.

    `headers` add to or replace the usual ones; None removes one.
    """

    def __init__(self, origin, path, content, headers=None, framing="length"):
        super().__init__(origin, path, self.reply_to)
        self.headers, self.framing = dict(headers or {}), framing
        self.obeys_if_range = True
        self.versions = []
        self.replace(content)

    def replace(self, content=None):
        """Publish a new version, by default of the same length."""
        seed = (self.path, len(self.versions))
        self.versions.append(as_content(self.size if content is None else content, seed))

    @property
    def content(self):
        return self.versions[-1]

    @property
    def size(self):
        return self.content.size

    def fields(self, version=None):
        version = len(self.versions) - 1 if version is None else version
        fields = Fields({"Content-Type": "application/octet-stream", "Accept-Ranges": "bytes",
                         "Cache-Control": "max-age=3600", "ETag": f'"v{version}"',
                         "Last-Modified": formatdate(1e9 + 60 * version, usegmt=True)})
        fields.update(self.headers)
        return fields

    def version_named_by(self, response):
        """The content that goes with a response's validators."""
        names = "ETag", "Last-Modified"
        for version, content in enumerate(self.versions):
            if all(response[name] == self.fields(version)[name] for name in names):
                return content
        raise AssertionError(f"{response} names no version of {self.path}")

    def reply_to(self, request):
        version = len(self.versions) - 1
        reply = Reply(200, self.fields(version), self.versions[version], self.framing)
        tag, date = reply.fields["ETag"], reply.fields["Last-Modified"]
        if request.method not in ("GET", "HEAD"):
            return Reply(204)
        if "If-None-Match" in request.fields:
            unchanged = tag in request["If-None-Match"].split(", ")
        else:
            unchanged = date and date == request["If-Modified-Since"]
        if unchanged:
            reply.status = 304
        elif request["If-Range"] in (None, tag, date) or not self.obeys_if_range:
            return apply_range(reply, request["Range"] or "")
        return reply


def apply_range(reply, field):
    size = reply.content.size
    if match := re.fullmatch(r"bytes=(\d+)-(\d*)", field):
        first, last = int(match[1]), min(int(match[2] or size), size - 1)
    elif match := re.fullmatch(r"bytes=-(\d+)", field):
        first, last = max(size - int(match[1]), 0), size - 1
    else:
        return reply
    if first > last:
        return Reply(416, {"Content-Range": f"bytes */{size}"})
    reply.select(first, last)
    return reply


def port_free_on_every_address():
    """Tests open the same port on a second address, where another test's client may have had it."""
    with socket.socket() as probe:
        probe.bind(("", 0))
        return probe.getsockname()[1]


def open_listener(host, port):
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if not port:
        with contextlib.suppress(OSError):  # unless another has taken it meanwhile
            return open_listener(host, port_free_on_every_address())
    return socket.create_server((host, port), family=family, backlog=4096)


class Origin(Tally):
    """A server with a thread per connection. `tls` is a server-side ssl.SSLContext."""

    def __init__(self, host="127.0.0.1", port=0, tls=None):
        self.listener = open_listener(host, port)
        self.address = self.host, self.port = self.listener.getsockname()[:2]
        self.authority, self.tls = authority(self.address), tls
        self.routes, self.requests, self.connections = {}, [], set()
        self.gates, self.errors = [], []
        threading.Thread(target=self.accept, daemon=True).start()

    def url(self, path, host=None):
        """The URL of `path`, perhaps under a name that lfcd is told resolves to this origin."""
        scheme = "https" if self.tls else "http"
        return f"{scheme}://{authority((host or self.host, self.port))}{path}"

    def offer(self, path, content, headers=None, **how):
        """Serve a File whose `content` is a size, bytes or a Content."""
        self.routes[path] = File(self, path, content, headers, **how)
        return self.routes[path]

    def route(self, path, handler):
        self.routes[path] = Route(self, path, handler)
        return self.routes[path]

    def gate(self):
        self.gates.append(gate := Gate())
        return gate

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self.listener.accept()
                threading.Thread(target=self.converse, args=[connection], daemon=True).start()

    def converse(self, connection):
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self.tls:
                connection = self.tls.wrap_socket(connection, server_side=True)
            self.connections.add(connection)
            with connection.makefile("rb") as stream:
                for count in itertools.count():
                    self.serve(Request(connection, stream), reused=count > 0)
        except (Hangup, Broken, OSError):
            pass
        except Exception as error:
            self.errors.append(error)
        finally:
            self.connections.discard(connection)
            connection.close()

    def serve(self, request, reused):
        request.reused = reused
        self.requests.append(request)
        try:
            route = self.routes.get(request.path)
            reply = route.answer(request) if route else Reply(404, body=b"no such file\n")
            if not reply:
                raise Hangup
            for piece in request.pieces:
                request.received += piece
            reply.send(request)
        finally:
            request.ended = True

    def close(self):
        """Stop serving, and raise whatever went wrong in a handler or in parsing a request."""
        for each in [self.listener, *self.connections.copy()]:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        self.listener.close()
        for gate in self.gates:
            gate.open()
        if self.errors:
            raise self.errors.pop()
