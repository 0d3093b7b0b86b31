"""File contents of any size that cost nothing to make, to send or to check."""

import hashlib
import random
import zlib

KiB, MiB, GiB = 1 << 10, 1 << 20, 1 << 30
BLOCK = 64 * KiB  # the unit in which lfcd stores, checks and fetches
PIECE = 256 * KiB

# Every content is a rotation of one ring of random bytes, repeated. The ring's length is prime,
# so bytes that are misplaced by whole blocks, or by 2^32, never look right.
RING_BYTES = 4194301
RING = random.Random(0).randbytes(RING_BYTES)
RING += RING[:PIECE]


class Content:
    """`size` bytes that depend only on `seed`."""

    def __init__(self, size, seed=0):
        self.size = size
        self.rotation = zlib.crc32(repr(seed).encode())

    def piece(self, start, stop):
        """The bytes from `start` to `stop`, which are at most PIECE apart."""
        at = (self.rotation + start) % RING_BYTES
        return memoryview(RING)[at:at + stop - start]

    def pieces(self, start=0, stop=None):
        stop = self.size if stop is None else stop
        return (self.piece(at, min(at + PIECE, stop)) for at in range(start, stop, PIECE))

    def bytes(self, start=0, stop=None):
        return b"".join(self.pieces(start, stop))

    def sha256(self):
        return hashlib.sha256(self.bytes()).hexdigest()

    def check(self, data, start=0):
        """Fail unless `data` is what stands at offset `start`."""
        if start + len(data) > self.size:
            raise AssertionError(f"{len(data)} bytes at {start} overrun a file of {self.size}")
        at = 0
        for piece in self.pieces(start, start + len(data)):
            if not data.startswith(piece, at):
                wrong = next(i for i, byte in enumerate(piece) if data[at + i] != byte)
                raise AssertionError(f"wrong byte at offset {start + at + wrong}")
            at += len(piece)


class Literal(Content):
    """Content that is spelled out."""

    def __init__(self, data):
        super().__init__(len(data))
        self.data = data

    def piece(self, start, stop):
        return memoryview(self.data)[start:stop]


def as_content(value, seed=0):
    """Content from a size, from bytes, or as it is."""
    if isinstance(value, int):
        return Content(value, seed)
    return Literal(value) if isinstance(value, bytes) else value
