"""A scripted DNS server on loopback.

    dns.records["files.example.org"] = ["127.0.0.1", "::1"]     # or SILENT, or FAILING
"""

import contextlib
import socket
import struct
import threading

from origin import authority

SILENT, FAILING = object(), object()
FAMILIES = {1: socket.AF_INET, 28: socket.AF_INET6}  # by record type
SERVFAIL, NXDOMAIN = 2, 3


class NameServer:
    """`questions` lists the names whose IPv4 addresses it was asked for."""

    def __init__(self, host="127.0.0.1", port=0):
        self.socket = socket.socket(FAMILIES[28 if ":" in host else 1], socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self.socket.bind((host, port))
        self.authority = authority(self.socket.getsockname())
        self.records, self.questions, self.ttl = {}, [], 3600
        self.thread = threading.Thread(target=self.serve, daemon=True)
        self.thread.start()

    def serve(self):
        while (received := self.socket.recvfrom(4096))[0]:
            if reply := self.reply_to(received[0]):
                with contextlib.suppress(OSError):
                    self.socket.sendto(reply, received[1])

    def reply_to(self, query):
        labels, at = [], 12
        while length := query[at]:
            labels.append(query[at + 1:at + 1 + length].decode().lower())
            at += 1 + length
        name, kind = ".".join(labels), int.from_bytes(query[at + 1:at + 3], "big")
        found, ttl = self.records.get(name), self.ttl
        if kind == 1:
            self.questions.append(name)
        if found is SILENT:
            return None
        code = SERVFAIL if found is FAILING else NXDOMAIN if found is None else 0
        addresses = [socket.inet_pton(FAMILIES[kind], text) for text in ([] if code else found)
                     if (":" in text) == (kind == 28)]
        return (query[:2] + struct.pack("!5H", 0x8180 | code, 1, len(addresses), 0, 0)
                + query[12:at + 5]
                + b"".join(struct.pack("!3HIH", 0xc00c, kind, 1, ttl, len(address)) + address
                           for address in addresses))

    def close(self):
        with contextlib.suppress(OSError):  # it is not connected, but this wakes the thread
            self.socket.shutdown(socket.SHUT_RDWR)
        self.thread.join()
        self.socket.close()
