"""filestats on FTP, BitTorrent, TLS, QUIC and unknown TCP."""

import contextlib
import ctypes
import hmac
import ssl
import struct

from content import Content
from filestats import SnifferTest, holed, sniff, whole
from packets import CLIENT, CLIENT6, RST, SERVER, SERVER6, Connection, download, udp

BODY, NOISE = Content(50000).bytes(), Content(5000, 1).bytes()
HTTPS = (SERVER[0], 443)


class FtpSession(Connection):
    def __init__(self, client=CLIENT, server=SERVER, port=21, **options):
        super().__init__(client, (server[0], port), **options)
        self.server.send(b"220-Welcome\r\n227 is just text here (1,2,3,4,5,6)\r\n220 Ready\r\n")
        self.say("USER alice", "331 Go on").say("PASS hunter2", "230 In")

    def say(self, command, answer):
        return self.exchange(command.encode() + b"\r\n", answer.encode() + b"\r\n")

    def passive(self):
        return Connection((self.client.address[0], 40001), (self.server.address[0], 5001),
                          self.wire)

    def active(self):
        return Connection((self.server.address[0], 20), (self.client.address[0], 5001), self.wire)

    def carry(self, command, data, sender, body, outcome=b"226 Done\r\n"):
        self.say(command, "150 Opening")
        sender.send(body)
        data.close()
        self.server.send(outcome)
        return self


class Ftp(SnifferTest):
    def test_all_four_modes(self):
        for ends, command, answer, host in (
                ((CLIENT, SERVER), "PASV", "227 Passive (198,51,100,1,19,137)", SERVER[0]),
                ((CLIENT, SERVER), "pasv", "227 =10,0,0,1,19,137", SERVER[0]),  # behind NAT
                ((CLIENT, SERVER), "PORT 192,0,2,7,19,137", "200 OK", SERVER[0]),
                ((CLIENT6, SERVER6), "EPSV", "229 Extended (|||5001|)", "[2001:db8::1]"),
                ((CLIENT6, SERVER6), "EPRT |2|2001:db8::7|5001|", "200 OK", "[2001:db8::1]")):
            for mss in 3, 1460:
                ftp = FtpSession(*ends, mss=mss).say(command, answer)
                data = ftp.active() if answer == "200 OK" else ftp.passive()
                ftp.carry("RETR a.iso", data, data.client if answer == "200 OK" else data.server,
                          BODY)
                log = sniff(ftp.close())
                self.expect(log, whole(BODY, protocol="ftp", url=f"ftp://{host}/a.iso", size=50000))
                self.assertNotRegex(log.text, "alice|hunter2")

    def test_directories_and_a_restart(self):
        ftp = FtpSession(port=2121).say("PWD", '257 "/pub" is here').say("CWD x/y", "250 OK")
        ftp.say("CWD nowhere", "550 No").say("CDUP", "250 OK").say("MKD /z", '257 "/z" made')
        ftp.say("SIZE a #1", "213 50000").say("MDTM a #1", "213 20240101000000")
        data = ftp.say("EPSV", "229 (|||5001|)").passive()
        ftp.say("REST 49000", "350 OK").carry("RETR a #1", data, data.server, BODY[49000:])
        self.expect(sniff(ftp.close(), "--min-size=40000"),
                    whole(BODY[49000:], url="ftp://198.51.100.1:2121/pub/x/a%20%231", offset=49000,
                          size=50000, validator="20240101000000"))

    def test_one_file_by_http_and_ftp_has_one_hash(self):
        ftp = FtpSession().say("EPSV", "229 (|||5001|)")
        data = ftp.passive()
        ftp.say("RETR gone", "550 No").carry("STOR up", data, data.client, BODY)
        self.expect(ftp.close() + download(BODY),
                    whole(BODY, url="ftp://198.51.100.1/up", upload=True), whole(BODY))

    def test_a_transfer_that_fails_or_is_cut_off_has_no_hash(self):
        ftp = FtpSession().say("EPSV", "229 (|||5001|)")
        data = ftp.passive()
        ftp.carry("RETR a", data, data.server, BODY, b"426 Aborted\r\n")
        self.expect(ftp.close(), holed(BODY, url="ftp://198.51.100.1/a", size=None))
        ftp = FtpSession().say("EPSV", "229 (|||5001|)")
        data = ftp.passive()
        ftp.say("RETR a", "150 Opening (90000 bytes)")
        data.server.send(BODY)
        data.client.signal(RST)
        self.expect(ftp.close(), holed(BODY, url="ftp://198.51.100.1/a", size=90000))

    def test_the_directory_outlasts_a_long_download(self):
        ftp = FtpSession().say("CWD /pub", "250 OK")
        for name in "ab":
            data = ftp.say("EPSV", "229 (|||5001|)").passive()
            ftp.carry(f"RETR {name}", data, data.server, BODY)
        wire = ftp.close()
        self.expect(sniff(wire, times=[n * 50 * 10**6 for n in range(len(wire))]),
                    *(whole(BODY, url=f"ftp://198.51.100.1/pub/{name}") for name in "ab"))

    def test_lost_replies_do_not_rename_the_file_before(self):
        ftp = FtpSession().say("EPSV", "229 (|||5001|)")
        data = ftp.passive()
        ftp.carry("RETR a", data, data.server, BODY, b"").client.send(b"EPSV\r\n")
        ftp.server.send(b"226 Done\r\n229 (|||5002|)\r\n", seen=False)
        self.expect(ftp.say("RETR b", "150 Opening").close(),
                    whole(BODY, url="ftp://198.51.100.1/a"))

    def test_what_a_lost_command_has_changed_is_not_guessed(self):
        ftp = FtpSession()
        for command, answer in (b"CWD /pub\r\n", b"250 OK\r\n"), (b"REST 9\r\n", b"350 OK\r\n"):
            ftp.client.send(command, seen=False)
            ftp.server.send(answer)
        for name in "../a", "/b":
            data = ftp.say("EPSV", "229 (|||5001|)").passive()
            ftp.carry(f"RETR {name}", data, data.server, BODY)
        self.expect(ftp.close(), whole(BODY, None, protocol="ftp", offset=None, size=None),
                    whole(BODY, url="ftp://198.51.100.1/b", offset=0))

    def test_any_one_lost_packet_of_the_control_connection_spares_the_hash(self):
        ftp = FtpSession().say("CWD /pub", "250 OK").say("TYPE I", "200 OK")
        data = ftp.say("EPSV", "229 (|||5001|)").passive()
        wire = ftp.carry("RETR a", data, data.server, BODY).say("QUIT", "221 Bye").close()
        for lost in wire:
            if b"\0\x15" in (lost[20:22], lost[22:24]) and b"229 " not in lost:
                url = None if lost[40:44] in (b"CWD ", b"RETR") else "ftp://198.51.100.1/pub/a"
                with self.subTest(lost=lost[40:]):
                    self.expect([packet for packet in wire if packet is not lost],
                                whole(BODY, url=url, protocol="ftp"))

    def test_commands_captured_before_the_replies_that_they_follow(self):
        ftp = FtpSession()
        start = len(ftp.wire)
        ftp.say("CWD a", "250 OK").say("CWD no", "550 No").say("CWD b", "250 OK")
        ftp.say("EPSV", "229 (|||5001|)").say("RETR c", "150 Opening")
        ftp.wire[start:] = ftp.wire[start::2] + ftp.wire[start + 1::2]
        data = ftp.passive()
        data.server.send(BODY)
        self.expect(data.close(), whole(BODY, url="ftp://198.51.100.1/a/b/c"))

    def test_the_tail_of_a_file_is_not_taken_for_all_of_it(self):
        ftp = FtpSession().say("EPSV", "229 (|||5001|)").say("RETR a", "150 Opening")
        start = len(ftp.wire)
        ftp.passive().exchange(b"", BODY).close()
        ftp.wire.insert(start, ftp.wire.pop(start + 4))
        self.expect(ftp.close(), holed(BODY, url="ftp://198.51.100.1/a"))

    def test_mail_is_not_taken_for_ftp(self):
        link = Connection().exchange(b"USER alice\r\n", b"+OK\r\n").exchange(b"RETR 1\r\n", BODY)
        self.expect(link.close(), {"protocol": "tcp", "bytes": len(BODY)})


INFO_HASH = bytes(range(20))
HANDSHAKE = b"\x13BitTorrent protocol" + bytes(8) + INFO_HASH + b"p" * 20
BITFIELD = b"\0\0\0\3\5\xff\xff" + bytes(4)


def pieces(count):
    return b"".join(struct.pack("!IBII", 16393, 7, index, 16384) + BODY[:16384]
                    for index in range(count))


def torrent(count, **members):
    return {"protocol": "bittorrent", "url": INFO_HASH.hex(), "bytes": count * 16384,
            "complete": True, **members}


class BitTorrent(SnifferTest):
    def test_pieces_in_both_directions(self):
        for mss in 11, 1460:
            link = Connection(mss=mss).exchange(HANDSHAKE, HANDSHAKE + BITFIELD + pieces(2))
            link.client.send(pieces(1))
            self.expect(link.close(), torrent(1, server="192.0.2.7:50000"),
                        torrent(2, server="198.51.100.1:80"))

    def test_a_plain_handshake_after_an_obfuscated_one(self):
        link = Connection().exchange(NOISE[:400], NOISE[400:900])
        link.exchange(NOISE[900:1300], NOISE[1300:1500] + HANDSHAKE + pieces(3))
        link.client.send(BITFIELD + pieces(1))
        self.expect(link.close(), torrent(1), torrent(3))

    def test_a_hole_over_headers(self):
        link = Connection().exchange(HANDSHAKE, HANDSHAKE)
        link.server.send_with_hole(pieces(6), 16000, 40000)
        self.expect(link.close(), torrent(6, complete=False))


def client_hello(name):
    """A real one, made long by a list of protocols."""
    context, out = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ssl.MemoryBIO()
    context.check_hostname = False
    context.set_alpn_protocols(["x" * 200] * 9)
    with contextlib.suppress(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), out, server_hostname=name).do_handshake()
    return out.read()[5:]


def records(kind, data, size):
    parts = (data[at:at + size] for at in range(0, len(data), size))
    return b"".join(struct.pack("!BHH", kind, 0x303, len(part)) + part for part in parts)


class Tls(SnifferTest):
    DATA = records(23, BODY, 16384)

    def test_a_hello_that_spans_records_and_packets(self):
        for record_bytes, mss in (16384, 1460), (50, 1460), (16384, 3):
            hello = records(22, client_hello("CDN.example.org"), record_bytes)
            link = Connection(mss=mss).exchange(hello, self.DATA)
            self.expect(link.close(), {"protocol": "tls", "url": "cdn.example.org", "sha256": None,
                                       "bytes": len(self.DATA), "bytes_up": len(hello)})

    def test_without_a_name_or_a_beginning(self):
        wire = Connection(server=HTTPS).exchange(records(22, client_hello(None), 9999),
                                                 self.DATA).close()
        for part in wire, wire[5:]:
            self.expect(part, {"protocol": "tls", "url": None, "bytes": len(self.DATA)})

    def test_through_a_proxy(self):
        link = Connection().exchange(b"CONNECT 192.0.2.9:443 HTTP/1.1\r\n\r\n",
                                     b"HTTP/1.1 200 \r\n\r\n")
        link.exchange(records(22, client_hello("example.org"), 9999), self.DATA)
        self.expect(link.close(),
                    {"protocol": "tls", "url": "example.org", "bytes": len(self.DATA)})

    def test_anything_else_is_logged_by_size(self):
        self.expect(Connection().exchange(b"hello", BODY).close(),
                    {"protocol": "tcp", "url": None, "bytes": len(BODY), "bytes_up": 5})


def encrypt(mode, key, nonce, text, header=b""):
    """AES-128 from libcrypto: the ciphertext, and for GCM its tag."""
    crypto = ctypes.CDLL("libcrypto.so.3")
    cipher = getattr(crypto, "EVP_aes_128_" + mode)
    cipher.restype = crypto.EVP_CIPHER_CTX_new.restype = ctypes.c_void_p
    context = ctypes.c_void_p(crypto.EVP_CIPHER_CTX_new())
    out, tag = ctypes.create_string_buffer(len(text)), ctypes.create_string_buffer(16)
    length = ctypes.byref(ctypes.c_int())
    crypto.EVP_EncryptInit(context, ctypes.c_void_p(cipher()), key, nonce)
    crypto.EVP_EncryptUpdate(context, None, length, header, len(header))
    crypto.EVP_EncryptUpdate(context, out, length, text, len(text))
    if mode == "gcm":
        crypto.EVP_EncryptFinal(context, tag, length)
        crypto.EVP_CIPHER_CTX_ctrl(context, 0x10, 16, tag)
    crypto.EVP_CIPHER_CTX_free(context)
    return out.raw + tag.raw


QUIC_1 = (1, 0xC0, b"quic", "38762cf7f55934b34d179ae6a4c80cadccbb7f0a")
QUIC_2 = (0x6B3343CF, 0xD0, b"quicv2", "0dede3def700a6db819381be6e269dcbf9bd2ed9")


def initial(version, number, frames, destination=b"original"):
    def expand(secret, label, size):
        info = struct.pack("!HB", size, 6 + len(label)) + b"tls13 " + label + b"\0\1"
        return hmac.digest(secret, info, "sha256")[:size]

    code, first, label, salt = version
    secret = expand(hmac.digest(bytes.fromhex(salt), b"original", "sha256"), b"client in", 32)
    nonce = expand(secret, label + b" iv", 12)
    middle = (struct.pack("!IB", code, len(destination)) + destination
              + struct.pack("!xxH", 0x4000 | len(frames) + 17))
    sealed = encrypt("gcm", expand(secret, label + b" key", 16), nonce[:11]
                     + bytes([nonce[11] ^ number]),
                     frames, bytes([first]) + middle + bytes([number]))
    mask = encrypt("ecb", expand(secret, label + b" hp", 16), None, sealed[3:19])
    return bytes([first ^ mask[0] & 15]) + middle + bytes([number ^ mask[1]]) + sealed


class Quic(SnifferTest):
    def test_a_hello_in_shuffled_pieces_in_both_versions(self):
        hello = client_hello("video.example.org")

        def piece(start, stop):
            return struct.pack("!BHH", 6, 0x4000 | start,
                               0x4000 | len(hello[start:stop])) + hello[start:stop]

        for version in QUIC_1, QUIC_2:
            client, server = (CLIENT[0], 2000), (SERVER[0], 8443)
            sent = [initial(version, 0, piece(1200, 9999) + b"\1\0\0" + piece(0, 60)),
                    initial(version, 1, b"\2\0\0\0\0" + piece(60, 1200), b"server's")]
            wire = [udp(client, server, packet) for packet in sent]
            self.expect(wire + [udp(server, client, b"\x40" + NOISE[:1199])] * 10,
                        {"protocol": "quic", "url": "video.example.org", "bytes": 12000,
                         "client": "192.0.2.7:2000", "bytes_up": len(b"".join(sent))})

    def test_without_its_beginning_only_on_its_usual_port(self):
        self.expect([udp(HTTPS, CLIENT, b"\x40" * 900),
                     udp((SERVER[0], 53), CLIENT, b"\x40" * 500)],
                    {"protocol": "quic", "url": None, "bytes": 900})
