"""Ways for a reply to go wrong, to be given to a route's twist() or always()."""

import time

from origin import Hangup, Reply


def hang_up(_reply=None):
    """Close the connection instead of answering."""
    raise Hangup


def cut_at(offset):
    """Close the connection just before the byte at this offset of the file."""
    return lambda reply: reply.events.append((offset, hang_up))


def cut_after(count):
    """Close the connection after this many bytes of the reply's body."""
    return lambda reply: reply.events.append((reply.start + count, hang_up))


def trickle(step, seconds):
    """Rest for `seconds` before every `step` bytes."""
    def change(reply):
        reply.events += [(offset, lambda: time.sleep(seconds))
                         for offset in range(reply.start, reply.stop, step)]
    return change


def answer(status, headers=(), body=b"something went wrong\n"):
    """Send this instead."""
    return lambda reply: vars(reply).update(vars(Reply(status, headers, body)))


def ignore_range(reply):
    if reply.status == 206:
        reply.status, reply.start, reply.stop = 200, 0, reply.content.size
        reply.fields["Content-Range"] = None


def shift_range(distance):
    """Send another range than was asked for, and say so truthfully."""
    def change(reply):
        if reply.status == 206:
            last = reply.content.size - 1
            reply.select(*(min(max(at + distance, 0), last)
                           for at in (reply.start, reply.stop - 1)))
    return change


def shorten_range(count):
    """Send at most `count` bytes of a range, and say so truthfully."""
    def change(reply):
        if reply.status == 206:
            reply.select(reply.start, min(reply.stop, reply.start + count) - 1)
    return change


def label_range(text):
    """Send the right range under this Content-Range, or under none."""
    def change(reply):
        if reply.status == 206:
            reply.fields["Content-Range"] = text and text.format(
                first=reply.start, last=reply.stop - 1, size=reply.content.size)
    return change


def call_range_200(reply):
    """Send the range, with its Content-Range if it has one, as a 200."""
    if reply.status == 206:
        reply.status = 200
