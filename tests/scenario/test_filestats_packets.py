"""filestats finds the same transfer under every link layer, and whatever befalls its segments."""

import random
import struct

from content import Content
from filestats import SnifferTest, holed, sniff, whole
from packets import (ACK, CLIENT6, ETHERNET, GRE, NULL, RAW, RST, SERVER6, SLL, SLL2, Connection,
                     download, ethernet, ethertype, fragments, get, head, ip, reply, udp)

BODY, OTHER = Content(20000).bytes(), Content(9000, 1).bytes()
MACS, VLAN, QINQ = b"\x02" * 12, b"\x81\x00\x00\x05", b"\x88\xa8\x00\x06"
A, B = "203.0.113.1", "203.0.113.2"


def gre(flags, kind, rest):
    return ip(A, B, GRE, struct.pack("!HH", flags, kind) + rest)


def pppoe(packet):
    kind = 0x21 if packet[0] >> 4 == 4 else 0x57
    return MACS + VLAN + b"\x88\x64" + struct.pack("!4H", 0x1100, 1, len(packet) + 2, kind) + packet


WRAPPINGS = {
    "raw": (RAW, lambda p: p),
    "ethernet with a trailer": (ETHERNET, lambda p: ethernet(p) + b"tail"),
    "null": (NULL, lambda p: b"\x02\0\0\0" + p),
    "sll": (SLL, lambda p: bytes(14) + ethertype(p) + p),
    "sll2": (SLL2, lambda p: ethertype(p) + bytes(18) + p),
    "vlans": (ETHERNET, lambda p: ethernet(p, QINQ + VLAN + VLAN)),
    "mpls": (ETHERNET, lambda p: MACS + b"\x88\x47\0\1\0\x40\0\2\1\x40" + p),
    "pseudowire": (ETHERNET, lambda p: MACS + b"\x88\x47\0\2\1\x40" + bytes(4) + ethernet(p)),
    "pppoe": (ETHERNET, pppoe),
    "ip in ip": (RAW, lambda p: ip(A, B, 4 if p[0] >> 4 == 4 else 41, p)),
    "gre": (RAW, lambda p: gre(0xA000, int.from_bytes(ethertype(p), "big"), bytes(8) + p)),
    "erspan 1": (RAW, lambda p: gre(0, 0x88BE, ethernet(p))),
    "erspan 2": (RAW, lambda p: gre(0x1000, 0x88BE, bytes(12) + ethernet(p))),
    "erspan 3": (RAW, lambda p: gre(0x1000, 0x22EB, bytes(15) + b"\1" + bytes(8) + ethernet(p))),
    "vxlan": (RAW, lambda p: udp((A, 1), (B, 4789), b"\x08" + bytes(7) + ethernet(p))),
    "vxlan-gpe": (RAW, lambda p: udp((A, 1), (B, 4790), b"\x0c\0\0\1" + bytes(4) + p)),
    "geneve": (RAW, lambda p: udp((A, 1), (B, 6081), b"\1\0\x65\x58" + bytes(8) + ethernet(p))),
    "gtp": (RAW, lambda p: udp((A, 1), (B, 2152), b"\x30\xff" + bytes(6) + p)),
    "gre in udp": (RAW, lambda p: udp((A, 1), (B, 4754), b"\x20\0\x65\x58keys" + ethernet(p))),
    "erspan in udp": (RAW, lambda p: udp((A, 1), (B, 4754),
                                         b"\x10\0\x88\xbe" + bytes(12) + ethernet(p))),
    "mpls in udp": (RAW, lambda p: udp((A, 1), (B, 6635), b"\0\1\1\x40" + p)),
    "gue": (RAW, lambda p: udp((A, 1), (B, 6080), b"\1\4" + bytes(6) + p)),
    "gue without a header": (RAW, lambda p: udp((A, 1), (B, 6080), p)),
    "tzsp": (RAW, lambda p: udp((A, 1), (B, 37008), b"\1\0\0\1\0\x29\2\1\1\1" + ethernet(p))),
    "hp erm": (RAW, lambda p: udp((A, 1), (B, 7932), bytes(12) + ethernet(p))),
    "juniper mirror": (RAW, lambda p: udp((A, 1), (B, 30030), bytes(8) + p)),
    "lisp": (RAW, lambda p: udp((A, 1), (B, 4341), bytes(8) + p)),
    "teredo": (RAW, lambda p: udp((A, 3544), (B, 1), p)),
    "l2tp": (RAW, lambda p: udp((A, 1701), (B, 1), b"\0\2\0\1\0\1\xff\3\0\x21" + p)),
    "l2tp with every option": (RAW, lambda p: udp((A, 1), (B, 1701),
                                                  b"\x4a\2" + bytes(10) + b"\0\1\0\0\x21" + p)),
    "capwap": (RAW, lambda p: udp((A, 5247), (B, 1), b"\0\x10\2" + bytes(5) + ethernet(p))),
    "nsh": (RAW, lambda p: udp((A, 1), (B, 4790),
                               b"\x0c\0\0\4" + bytes(4) + b"\0\2\2\1" + bytes(4) + p)),
    "eoip": (RAW, lambda p: gre(0x2001, 0x6400, bytes(4) + ethernet(p))),
    "vn-tag": (RAW, lambda p: gre(0, 0x8926, bytes(4) + b"\x08\0" + p)),
    "802.1br": (RAW, lambda p: gre(0, 0x893F, bytes(6) + b"\x08\0" + p)),
    "802.1ah": (RAW, lambda p: gre(0, 0x88E7, bytes(4) + ethernet(p))),
}


def is_from_server(packet):
    return packet[20:22] == b"\0\x50"


class Layers(SnifferTest):
    def test_every_wrapping_over_both_versions_of_ip(self):
        wire = download(BODY) + download(OTHER, client=CLIENT6, server=SERVER6)
        for name, (link, wrap) in WRAPPINGS.items():
            with self.subTest(name):
                self.expect(sniff([wrap(packet) for packet in wire], link=link),
                            whole(BODY, client="192.0.2.7:50000", server="198.51.100.1:80"),
                            whole(OTHER, client="[2001:db8::7]:50000", server="[2001:db8::1]:80"))

    def test_extension_headers(self):
        def extend(packet):
            headers = b"\x3c\0" + bytes(6) + b"\x06\1" + bytes(14)
            return ip(*(packet[at:at + 16] for at in (8, 24)), 0, headers + packet[40:])

        self.expect([extend(p) for p in download(BODY, client=CLIENT6, server=SERVER6)],
                    whole(BODY))

    def test_fragments_in_reverse(self):
        wire = download(BODY) + download(OTHER, client=CLIENT6, server=SERVER6)
        self.expect([piece for number, packet in enumerate(wire)
                     for piece in reversed(list(fragments(packet, 512, number)))],
                    whole(BODY), whole(OTHER))

    def test_a_fragment_left_over_is_not_joined_to_a_later_datagram_of_its_number(self):
        stale = list(fragments(download(OTHER)[5], 1024, 7))[1]
        others = [piece for number in range(1000, 2000)
                  for piece in fragments(ip("192.0.2.1", "192.0.2.2", 253, bytes(16)), 8, number)]
        wire = download(BODY)
        self.expect([stale, *others, *wire[:5], *fragments(wire[5], 1024, 7), *wire[6:]],
                    whole(BODY))

    def test_offloaded_segments_whose_length_is_left_zero(self):
        body = Content(200000).bytes()
        self.expect([p[:2] + b"\0\0" + p[4:] for p in download(body, mss=65000)], whole(body))


class Segments(SnifferTest):
    def test_any_mix_of_reordering_repeats_and_overlap_across_the_wrap(self):
        wire = []
        for seed in range(60):
            rng = random.Random(seed)
            link = Connection(("192.0.2.7", 1024 + seed), seq=2**32 - rng.randrange(25000),
                              mss=rng.choice([97, 536, 1460]))
            link.client.send(get("/file"))
            start, data = link.server.seq, reply(BODY)
            link.server.send(data)
            for at in rng.sample(range(len(data)), 8):
                link.wire.insert(rng.randrange(4, len(link.wire)),
                                 link.server.packet(ACK, start + at, data[at:at + 2000]))
            packets = link.close()
            order = sorted(range(len(packets)), key=lambda i: i + (i > 1) * rng.uniform(0, 6))
            wire += [packets[i] for i in order]
        self.expect(wire, *[whole(BODY)] * 60)

    def test_a_handshake_that_is_missing_reordered_or_late(self):
        syn, answer, ack, *rest = download(BODY)
        for wire in (rest, [answer, syn, ack, *rest], [rest[0], syn, answer, *rest[1:]],
                     [*rest[:3], syn, answer, *rest[3:]]):
            self.expect(wire, whole(BODY, client="192.0.2.7:50000"))

    def test_a_capture_that_begins_with_a_keep_alive_probe(self):
        link = Connection()
        link.wire[:] = [link.server.packet(ACK, link.server.seq - 1)]
        self.expect(link.exchange(get("/file"), reply(BODY)).close(), whole(BODY))

    def test_a_reply_captured_before_its_request(self):
        wire = download(BODY)
        wire.insert(6, wire.pop(3))
        self.expect(wire, whole(BODY))

    def test_ports_used_again_with_or_without_a_close(self):
        for seq in (1000, 5000, 2**31):
            self.expect(download(BODY) + download(OTHER, "/b", seq=seq),
                        whole(BODY), whole(OTHER, "/b"))
        self.expect(download(BODY)[:8] + download(OTHER, "/b", seq=90000),
                    {"complete": False, "size": len(BODY)}, whole(OTHER, "/b"))

    def test_every_packet_seen_twice(self):
        self.expect([p for packet in download(BODY) for p in (packet, packet)], whole(BODY))

    def test_only_the_servers_side(self):
        link = Connection().exchange(get("/a"), reply(BODY))
        link.exchange(get("/h", method="HEAD"), head("Content-Length: 5000"))
        wire = link.exchange(get("/b"), reply(OTHER)).close()
        self.expect(list(filter(is_from_server, wire)), whole(BODY, None), whole(OTHER, None))

    def test_only_the_clients_side_gives_sizes_with_their_heads(self):
        wire = Connection().exchange(get("/a"), reply(BODY)).exchange(get("/b"),
                                                                      reply(OTHER)).close()
        self.expect([packet for packet in wire if not is_from_server(packet)],
                    holed(reply(BODY), "/a"), holed(reply(OTHER), "/b"))

    def test_a_reset_breaks_a_transfer_off(self):
        link = Connection().exchange(get("/file"), head() + BODY)
        link.client.signal(RST)
        self.expect(link.wire, holed(BODY))

    def test_a_hole_of_more_than_the_sequence_space(self):
        link = Connection().exchange(get("/file"), head(f"Content-Length: {5 << 30}"))
        for _ in range(5 << 5):
            link.server.seq += 32 << 20
            link.client.signal(ACK)
        self.expect(link.exchange(get("/b"), reply(OTHER)).close(),
                    {"bytes": 5 << 30, "missing": 5 << 30}, whole(OTHER, "/b"))

    def test_the_idlest_flows_are_shed_at_the_memory_limit(self):
        busy = download(BODY, mss=100)
        wire = []
        for index, packet in enumerate(busy):
            wire.append(packet)
            wire += [ip(0x0A000000 + index * 250 + n, B, 6, busy[0][20:]) for n in range(250)]
        log = sniff(wire, "--memory-limit=8M", "--workers=1")
        self.expect(log, whole(BODY))
        self.assertGreater(log.total("shed_flows"), 10000)
        self.assertIn("raise --memory-limit", log.messages)

    def test_damaged_packets_never_stop_it(self):
        rng, wire = random.Random(1), []
        for _, wrap in (pair for pair in WRAPPINGS.values() if pair[0] == RAW):
            for packet in download(BODY, mss=200) * 5:
                damaged = bytearray(wrap(packet))
                damaged[rng.randrange(min(len(damaged), 120))] = rng.randrange(256)
                wire.append(bytes(damaged[:rng.choice([9999, 9999, rng.randrange(100)])]))
        log = sniff(wire + download(OTHER, client=("192.0.77.77", 7777)))
        self.assertIn(whole(OTHER)["sha256"], log.text)
        self.assertEqual(log.total("packets"), len(wire) + len(download(OTHER)))
