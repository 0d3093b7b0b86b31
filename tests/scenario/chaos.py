"""Seeded random requests and faults, for the property scenarios and the soak test."""

import contextlib
import os

import twists
from content import BLOCK


def random_offset(rng, size):
    """Anywhere in a file, but most often at the edge of a block."""
    edge = rng.randrange(size // BLOCK + 2) * BLOCK + rng.choice((-1, 0, 0, 1))
    return min(max(rng.choice((edge, edge, rng.randrange(size))), 0), size - 1)


def random_ranges(rng, size):
    """Up to three (first, last) ranges that do not touch, in any order. None means all."""
    offsets = sorted(random_offset(rng, size) for _ in range(2 * rng.choice((0, 1, 1, 1, 3))))
    ranges = []
    for first, last in zip(offsets[::2], offsets[1::2]):
        if not ranges or first > ranges[-1][1] + 1:
            ranges.append((first, last))
    rng.shuffle(ranges)
    return ranges


def random_twist(rng, size):
    return rng.choice((
        twists.cut_after(rng.randrange(size)), twists.cut_at(random_offset(rng, size)),
        twists.hang_up, twists.answer(503), twists.answer(429), twists.ignore_range,
        twists.shorten_range(rng.randrange(1, size)), twists.call_range_200,
        twists.shift_range(rng.randrange(-size, size)), twists.label_range(None)))


def flip_byte(path, offset):
    with open(path, "r+b") as file:
        if byte := os.pread(file.fileno(), 1, offset):
            os.pwrite(file.fileno(), bytes([byte[0] ^ 1]), offset)


def damage_a_blob(rng, lfcd, kinds=("alter", "truncate", "delete")):
    kind, which, where = rng.choice(kinds), rng.random(), rng.random()
    with contextlib.suppress(FileNotFoundError, IndexError):
        blobs = lfcd.blobs()
        blob = blobs[int(which * len(blobs))]
        offset = int(where * blob.stat().st_size)
        if kind == "alter":
            flip_byte(blob, offset)
        elif kind == "truncate":
            os.truncate(blob, offset)
        else:
            blob.unlink()
