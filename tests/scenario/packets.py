"""Builds packets, connections and capture files, with no network involved.

A packet is an IP datagram as bytes. Checksums are left zero, as offloading leaves them wrong.
"""

import ipaddress
import struct

FIN, SYN, RST, ACK = 0x01, 0x02, 0x04, 0x10
TCP, UDP, GRE = 6, 17, 47
NULL, ETHERNET, RAW, SLL, SLL2 = 0, 1, 101, 113, 276
START = 1_700_000_000
CLIENT, SERVER = ("192.0.2.7", 50000), ("198.51.100.1", 80)
CLIENT6, SERVER6 = ("2001:db8::7", 50000), ("2001:db8::1", 80)


def ip(source, destination, protocol, payload, fragment=0):
    hosts = ipaddress.ip_address(source).packed + ipaddress.ip_address(destination).packed
    if len(hosts) == 8:
        return struct.pack("!HHHHBBH", 0x4500, 20 + len(payload), 1, fragment, 64, protocol,
                           0) + hosts + payload
    return struct.pack("!IHBB", 6 << 28, len(payload), protocol, 64) + hosts + payload


def udp(source, destination, payload):
    header = struct.pack("!4H", source[1], destination[1], 8 + len(payload), 0)
    return ip(source[0], destination[0], UDP, header + payload)


def ethertype(packet):
    return b"\x08\x00" if packet[0] >> 4 == 4 else b"\x86\xdd"


def ethernet(packet, tags=b""):
    return b"\x02" * 12 + tags + ethertype(packet) + packet


def fragments(packet, size, number):
    """The packet in pieces of `size` bytes, a multiple of 8."""
    start = 20 if packet[0] >> 4 == 4 else 40
    for at in range(0, len(packet) - start, size):
        piece, more = packet[start + at:start + at + size], start + at + size < len(packet)
        if start == 20:
            fields = struct.pack("!3H", 20 + len(piece), number, more << 13 | at // 8)
            yield packet[:2] + fields + packet[8:20] + piece
        else:
            yield (packet[:4] + struct.pack("!HB", 8 + len(piece), 44) + packet[7:40]
                   + struct.pack("!BxHI", packet[6], at | more, number) + piece)


class End:
    """One end of a connection. What it sends is appended to `wire`, unless it is not `seen`."""

    def __init__(self, address, wire, seq, mss):
        self.address, self.wire, self.seq, self.mss = address, wire, seq, mss
        self.peer = None

    def packet(self, flags, seq, payload=b""):
        header = struct.pack("!HHIIBBHI", self.address[1], self.peer.address[1], seq % 2**32,
                             self.peer.seq % 2**32 if flags & ACK else 0, 5 << 4, flags, 65535, 0)
        return ip(self.address[0], self.peer.address[0], TCP, header + payload)

    def signal(self, flags):
        self.wire.append(self.packet(flags, self.seq))
        self.seq += bool(flags & (SYN | FIN))

    def send(self, data, seen=True):
        for at in range(0, len(data) if seen else 0, self.mss):
            self.wire.append(self.packet(ACK, self.seq + at, data[at:at + self.mss]))
        self.seq += len(data)

    def send_with_hole(self, data, start, stop):
        self.send(data[:start])
        self.send(data[start:stop], seen=False)
        self.send(data[stop:])


class Connection:
    def __init__(self, client=CLIENT, server=SERVER, wire=None, seq=1000, mss=1460):
        self.wire = [] if wire is None else wire
        self.client = End(client, self.wire, seq, mss)
        self.server = End(server, self.wire, seq + 777, mss)
        self.client.peer, self.server.peer = self.server, self.client
        self.client.signal(SYN)
        self.server.signal(SYN | ACK)
        self.client.signal(ACK)

    def exchange(self, request, reply):
        self.client.send(request)
        self.server.send(reply)
        return self

    def close(self):
        self.server.signal(FIN | ACK)
        self.client.signal(FIN | ACK)
        self.server.signal(ACK)
        return self.wire


def get(path, *fields, method="GET"):
    return "\r\n".join([f"{method} {path} HTTP/1.1", "Host: example.org", *fields, "\r\n"]).encode()


def head(*fields, status=200):
    return "\r\n".join([f"HTTP/1.1 {status} Reason", *fields, "\r\n"]).encode()


def reply(body, *fields, status=200):
    return head(f"Content-Length: {len(body)}", *fields, status=status) + body


def chunked(body, size, extension=b"", trailer=b""):
    parts = (body[at:at + size] for at in range(0, len(body), size))
    return (b"".join(b"%x%s\r\n%s\r\n" % (len(part), extension, part) for part in parts)
            + b"0\r\n" + trailer + b"\r\n")


def download(body, path="/file", **options):
    return Connection(**options).exchange(get(path), reply(body)).close()


def pcap_header(link=RAW, snap=262144):
    return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, snap, link)


def pcap_record(microseconds, frame, snap=262144):
    seconds, rest = divmod(microseconds, 10**6)
    return struct.pack("<4I", START + seconds, rest, min(len(frame), snap),
                       len(frame)) + frame[:snap]


def pcap(frames, link=RAW, snap=262144, times=None):
    """`times` are in microseconds, and by default 10 apart."""
    times = times or range(0, 10 * len(frames), 10)
    return pcap_header(link, snap) + b"".join(pcap_record(*pair, snap)
                                              for pair in zip(times, frames))


def pcapng(frames, links=(RAW,), order="<", digits=6):
    """The interfaces take turns."""
    def block(kind, layout, *fields, rest=b""):
        body = struct.pack(order + layout, *fields) + rest + bytes(-len(rest) % 4)
        length = struct.pack(order + "I", 12 + len(body))
        return struct.pack(order + "I", kind) + length + body + length

    blocks = [block(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1)]
    blocks += [block(1, "HxxIHHB3x", link, 70000 + link, 9, 1, digits) for link in links]
    for index, frame in enumerate(frames):
        ticks = (START * 10**6 + 10 * index) * 10**(digits - 6)
        blocks.append(block(6, "5I", index % len(links), *divmod(ticks, 2**32), len(frame),
                            len(frame), rest=frame))
    return b"".join(blocks + [block(5, "3I", 0, 0, 0)])
