"""HTTP/1.1 message syntax, read strictly, for both the client and the origin."""

import re
import ssl

from content import PIECE

FIELD_LINE = re.compile(r"([-!#$%&'*+.^_`|~0-9A-Za-z]+):[ \t]*([^\0\r\n]*?)[ \t]*")


class Broken(AssertionError):
    """The other side closed or reset the connection before its message was complete."""


class Fields:
    """Header fields in order. Names ignore case; a missing field is None, and None removes one."""

    def __init__(self, fields=()):
        pairs = fields.items() if isinstance(fields, dict) else fields
        self.pairs = [(name, str(value)) for name, value in pairs if value is not None]

    def all(self, name):
        return [value for key, value in self.pairs if key.lower() == name.lower()]

    def update(self, fields):
        for name, value in fields.items():
            self[name] = value

    def __getitem__(self, name):
        return ", ".join(self.all(name)) if name in self else None

    def __setitem__(self, name, value):
        self.pairs = [pair for pair in self.pairs if pair[0].lower() != name.lower()]
        self.pairs += Fields({name: value}).pairs

    def __contains__(self, name):
        return bool(self.all(name))

    def __iter__(self):
        return iter(self.pairs)

    def __repr__(self):
        return repr(self.pairs)


def head_bytes(first_line, fields):
    lines = [first_line, *(f"{name}: {value}" for name, value in fields), "", ""]
    return "\r\n".join(lines).encode("latin-1")


def chunk_bytes(data):
    """One chunk of a chunked body; that of no data is the last."""
    return b"%x\r\n%b\r\n" % (len(data), data)


def receive(read, count):
    try:
        return read(count)
    except (ConnectionError, ssl.SSLEOFError) as error:
        raise Broken(f"the connection broke: {error}") from None


def read_line(stream):
    line = receive(stream.readline, -1)
    if not line.endswith(b"\n"):
        raise Broken(f"the connection closed after {line[:80]!r}")
    assert line.endswith(b"\r\n"), f"a line ends in a bare LF: {line[:80]!r}"
    return line[:-2].decode("latin-1")


def read_fields(stream):
    pairs = []
    while line := read_line(stream):
        match = FIELD_LINE.fullmatch(line)
        assert match, f"malformed field line {line[:80]!r}"
        pairs.append(match.groups())
    return Fields(pairs)


def read_counted(stream, count):
    while count:
        piece = receive(stream.read1, min(count, PIECE))
        if not piece:
            raise Broken(f"the connection closed {count} bytes early")
        count -= len(piece)
        yield piece


def read_chunked(stream):
    while True:
        line = read_line(stream)
        assert re.fullmatch("[0-9A-Fa-f]+", line), f"malformed chunk size {line[:80]!r}"
        if not (size := int(line, 16)):
            break
        yield from read_counted(stream, size)
        assert read_line(stream) == "", "a chunk is longer than it says"
    read_fields(stream)


def read_until_close(stream):
    while piece := receive(stream.read1, PIECE):
        yield piece


def read_body(stream, fields, unframed):
    """The pieces of a body as they arrive; `unframed` if the fields do not give its end."""
    length, coding = fields["Content-Length"], fields["Transfer-Encoding"]
    if coding is not None:
        assert coding == "chunked" and length is None, f"ambiguous framing: {fields}"
        return read_chunked(stream)
    if length is not None:
        assert length.isdigit(), f"malformed Content-Length {length!r}"
        return read_counted(stream, int(length))
    return unframed
