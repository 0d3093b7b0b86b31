"""tls-listen: what lfcd serves, over TLS with the site's own certificates."""

import ssl
import subprocess

from certificates import make_certificate
from client import Connection, byte_ranges, request_bytes
from content import Content, KiB, MiB
from origin import Reply
from scene import Scene
from test_tunnels import echo_until_close

NAME, OTHER = "cache.example.org", "other.example.net"


class TlsListening(Scene):
    def setUp(self):
        super().setUp()
        self.certificate = make_certificate(self.home / "site.crt", NAME)
        self.options = {"tls_listen": "127.0.0.1:0", "tls_cert": self.certificate,
                        "tls_key": self.home / "site.key", "connect_port": self.origin.port,
                        "mirror": "files=" + self.origin.url("/")}

    def trusting(self, certificate=None):
        return ssl.create_default_context(cafile=certificate or self.certificate)

    def secure(self, context=None, name=NAME, session=None, **how):
        connection = Connection(self.lfcd.addresses[1], **how)
        self.addCleanup(connection.close)
        return connection.secure(context or self.trusting(), name, session)


class Serving(TlsListening):
    def test_misses_hits_and_ranges_reach_a_slow_client(self):
        iso, client = self.origin.offer("/disk.iso", 6 * MiB + 1), self.secure(window=16 * KiB)
        for _ in "cold", "warm":
            self.expect_whole(client.get("/files/disk.iso"), iso.content)
        ranges = (1, 70000), (5 * MiB, 6 * MiB)
        response = client.get("/files/disk.iso", byte_ranges(*ranges))
        self.expect_ranges(response, iso.content, *ranges)
        self.expect_hit(iso)
        self.assertEqual(iso.body_bytes, iso.size)

    def test_uploads_and_pipelines(self):
        echo = self.origin.route("/echo",
                                 lambda request: Reply(body=request.body, framing="chunked"))
        client, large = self.secure(), Content(2 * MiB).bytes()
        self.assertTrue(client.get(echo, method="POST", body=large).body == large)
        client.send(b"".join(request_bytes(echo, method="PUT", body=b"%d" % n) for n in range(9)))
        self.assertEqual([int(client.response().body) for _ in range(9)], list(range(9)))

    def test_body_that_ends_by_closing_ends_in_good_order(self):
        page = self.origin.offer("/page", 3 * MiB, {"Cache-Control": "private"}, framing="chunked")
        self.expect_whole(self.secure().get(page, version="1.0"), page.content)

    def test_idle_connection_is_closed_in_good_order(self):
        self.start(client_timeout="2s")
        client = self.secure()
        self.assertEqual(client.get(self.origin.offer("/page", KiB)).status, 200)
        self.assertEqual(client.socket.recv(1), b"")

    def test_tunnel(self):
        self.origin.route("/echo", echo_until_close)
        tunnel = self.secure().begin(self.origin.authority, method="CONNECT").connection
        tunnel.ask("/echo")
        for data in (Content(100 * KiB + n).bytes() for n in range(8)):
            self.assertTrue(tunnel.send(data).read(len(data)) == data)

    def test_curl(self):
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        port = self.lfcd.addresses[1][1]
        iso.content.check(subprocess.run(
            ["curl", "-fsS", "--noproxy", "*", "--cacert", self.certificate, "--resolve",
             f"{NAME}:{port}:127.0.0.1", f"https://{NAME}:{port}/files/disk.iso"],
            check=True, capture_output=True).stdout)
        self.assertEqual(self.lfcd.await_records(1)[0]["bytes"], iso.size)

    def test_plain_http_and_silence_are_dropped(self):
        self.start(client_timeout="300ms")
        for opening in request_bytes("/files/a"), b"", b"\x16\x03\x01":
            with Connection(self.lfcd.addresses[1]) as client:
                self.assertNotIn(b"HTTP", client.send(opening).await_close())
        self.assertEqual(self.origin.requests, [])


class Handshakes(TlsListening):
    def test_both_versions_resume_even_after_a_reload(self):
        for version in ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3:
            context = self.trusting()
            context.minimum_version = context.maximum_version = version
            first = self.secure(context)
            first.get("/absent")
            self.reload()
            second = self.secure(context, session=first.socket.session)
            self.assertTrue(second.socket.session_reused)

    def test_name_chooses_the_certificate(self):
        other = make_certificate(self.home / "other.crt", "*.example.net")
        self.start(tls_cert=[self.certificate, other],
                   tls_key=[self.home / "site.key", self.home / "other.key"])
        self.assertEqual(self.secure(self.trusting(other), OTHER).get("/absent").status, 404)
        nameless = self.trusting()
        nameless.check_hostname = False
        self.assertEqual(self.secure(nameless, None).get("/absent").status, 404)

    def reload(self):
        count = self.lfcd.messages.count("reloaded")
        self.lfcd.reload()
        self.lfcd.await_that(lambda: self.lfcd.messages.count("reloaded") > count, "a reload")

    def test_reload_takes_a_new_certificate_and_keeps_the_old_over_a_bad_one(self):
        early = self.secure()
        make_certificate(self.certificate, NAME)
        self.reload()
        renewed = self.trusting()
        self.certificate.write_text("half a file")
        self.reload()
        self.lfcd.await_message("certificates stay as they were.*site.crt")
        self.assertEqual([client.get("/absent").status for client in (early, self.secure(renewed))],
                         [404, 404])

    def test_one_file_may_hold_both_with_any_line_ends(self):
        both = self.home / "both.pem"
        text = "A note\n" + (self.home / "site.key").read_text() + self.certificate.read_text()
        both.write_bytes(text.replace("\n", "\r\n").encode())
        self.start(tls_cert=both, tls_key=None)
        self.assertEqual(self.secure().get("/absent").status, 404)

    def test_mistakes_are_named(self):
        make_certificate(self.home / "other.crt", OTHER)
        for options, cause in (({"tls_cert": None, "tls_key": None}, "needs a certificate"),
                               ({"tls_cert": self.home / "absent"}, "absent"),
                               ({"tls_cert": self.home / "site.key"}, "not a chain"),
                               ({"tls_key": None}, "no private key"),
                               ({"tls_key": self.home / "other.key"}, "does not belong"),
                               ({"tls_key": [self.home / "site.key"] * 2}, "pairs")):
            for check in None, "yes":
                self.assertIn(cause, self.new_lfcd("bad", check=check, **options).refusal().stderr)
