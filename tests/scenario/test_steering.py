"""Bringing clients to lfcd without interception: tls-relay and the proxy script."""

import socket
import ssl
import struct

from content import MiB
from scene import Scene
from waiting import PATIENCE

RULES = """[rule games]
hosts = *.cdn.example.org cdn.example.org one.example.org edge*.example.net
"""


class SteeringScene(Scene):
    def setUp(self):
        super().setUp()
        (self.home / "games.rules").write_text(RULES)
        self.options = {"rules": self.home / "games.rules",
                        "host": ["one.example.org=127.0.0.1", "other.example.org=127.0.0.1"]}


def client_hello(name):
    sent = ssl.MemoryBIO()
    session = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).wrap_bio(ssl.MemoryBIO(), sent, False, name)
    try:
        session.do_handshake()
    except ssl.SSLWantReadError:
        pass
    return sent.read()


def in_small_records(hello):
    body = hello[5:]
    return b"".join(hello[:3] + struct.pack(">H", len(body[at:at + 40])) + body[at:at + 40]
                    for at in range(0, len(body), 40))


class TlsRelay(SteeringScene):
    def setUp(self):
        super().setUp()
        self.site = socket.create_server(("127.0.0.1", 0))
        self.addCleanup(self.site.close)
        self.site.settimeout(PATIENCE)
        self.options |= {"tls_relay": "127.0.0.1:0", "tls_relay_port": self.site.getsockname()[1]}

    def dial(self):
        self.lfcd.addresses[0] = self.lfcd.addresses[-1]
        return self.connect()

    def test_listed_host_is_relayed_untouched_however_its_hello_is_cut(self):
        whole = client_hello("ONE.example.org")
        for hello in whole, in_small_records(whole):
            client = self.dial().send(hello[:9]).send(hello[9:])
            with self.site.accept()[0] as server:
                self.assertEqual(server.recv(len(hello), socket.MSG_WAITALL), hello)
                server.sendall(b"\x16 from the site")
            self.assertEqual(client.await_close(), b"\x16 from the site")
            client.close()
        record = self.lfcd.await_records(2)[0]
        self.assertEqual((record["protocol"], record["result"]), ("tls", "tunnel"))

    def test_everything_else_is_closed_without_a_word(self):
        for opening in client_hello("other.example.org"), b"GET / HTTP/1.1\r\n\r\n":
            self.assertEqual(self.dial().send(opening).await_close(), b"")
        self.lfcd.restart(allow="192.0.2.0/24")
        self.assertEqual(self.dial().send(client_hello("one.example.org")).await_close(), b"")
        self.site.setblocking(False)
        self.assertRaises(BlockingIOError, self.site.accept)


class Http(SteeringScene):
    def test_any_host_but_lfcds_own_is_served_as_if_lfcd_were_its_origin(self):
        iso = self.origin.offer("/disk.iso", MiB)
        for _ in range(2):
            response = self.get(iso.path, {"Host": f"one.example.org:{self.origin.port}"})
            self.expect_whole(response, iso.content)
        self.assertEqual(len(iso.requests), 1)
        self.expect_whole(self.get(iso.path, {"Host": f"other.example.org:{self.origin.port}"}),
                          iso.content)
        self.expect_error(self.get(iso.path, {"Host": "other.example.org:3128"}), 404, "rule")
        self.assertEqual(len(iso.requests), 2)

    def test_proxy_script_names_the_address_that_was_reached_and_not_the_clients_text(self):
        for path in "/proxy.pac", "/wpad.dat?x":
            response = self.get(path, {"Host": "wpad.example.org"})
            self.assertEqual(response["Content-Type"], "application/x-ns-proxy-autoconfig")
            self.assertIn('"PROXY %s:%d; DIRECT"' % self.lfcd.address, response.text)
