"""Requests that are ambiguous, malformed or too much: each is refused, and lfcd carries on."""

import contextlib
import os
import resource

from client import byte_ranges, request_bytes
from content import KiB, MiB
from origin import Reply
from scene import Scene
from wire import Broken


class Framing(Scene):
    def send_raw(self, text):
        """Send `text` with {url} and {host} filled in, and behind it a request for /next."""
        text = text.format(url=self.origin.url("/page"), host=f"Host: {self.origin.authority}")
        return self.connect().send(text.encode("latin-1") + request_bytes(self.origin.url("/next")))

    def test_ambiguous_framing_is_refused_and_nothing_behind_it_is_read(self):
        post, chunks = "POST {url} HTTP/1.1\r\n{host}\r\n", "\r\n\r\n1\r\nx\r\n0\r\n\r\n"
        for cause, text in (
                ("Content-Length", post + "Content-Length: 11\r\nTransfer-Encoding: chunked"
                 + chunks),
                ("Content-Length", post + "Content-Length: 0\r\nContent-Length: 1\r\n\r\nx"),
                ("Content-Length", post + "Content-Length: 1\r\ncontent-length: 1\r\n\r\nx"),
                ("Transfer-Encoding", post + "Transfer-Encoding: gzip, chunked" + chunks),
                ("Transfer-Encoding", post + "Transfer-Encoding: identity" + chunks),
                ("Transfer-Encoding", post + "Transfer-Encoding: chunked\r\n"
                 "Transfer-Encoding: chunked" + chunks),
                ("Transfer-Encoding", "POST {url} HTTP/1.0\r\nConnection: keep-alive\r\n"
                 "Transfer-Encoding: chunked" + chunks),
                ("Host", post + "{host}\r\n\r\n"),
                ("Host", "GET {url} HTTP/1.1\r\n\r\n"),
                ("name", post + "Transfer-Encoding : chunked" + chunks),
                ("name", post + "X(y): 1\r\n\r\n"),
                ("X-Note", post + "X-Note: a\rContent-Length: 1\r\n\r\nx"),
                ("target|URL", "GET {url}\rx HTTP/1.1\r\n{host}\r\n\r\n"),
                ("target|URL", "GET {url} x HTTP/1.1\r\n{host}\r\n\r\n")):
            with self.subTest(text):
                client = self.send_raw(text)
                self.expect_error(client.response(), 400, cause)
                self.assertEqual(client.await_close(), b"")
        self.assertEqual(self.origin.requests, [])

    def test_lengths_that_are_no_numbers(self):
        for length in "-1", "+1", "1, 1", "0x1", "", "1" * 30:
            with self.subTest(length):
                client = self.send_raw(
                    "POST {url} HTTP/1.1\r\n{host}\r\nContent-Length: %s\r\n\r\nx" % length)
                self.assertIn(client.response().status, (400, 413))
                self.assertNotIn(b"no such file", client.await_close())
        self.assertEqual(self.origin.requests, [])

    def test_folded_or_cut_lines_never_frame_a_body_at_the_origin(self):
        for fields in ("X-Note: a\r\n Content-Length: 5", "Transfer-: chunked\r\n Encoding",
                       "Content-: 5\r\n Length", "X-Note: a\0\r\nX-Other: b", ": a\r\nX-Note: b",
                       "X-Note: a\nX-Other: b"):
            with self.subTest(fields):
                client = self.send_raw("GET {url} HTTP/1.1\r\n{host}\r\n%s\r\n\r\n" % fields)
                self.assertIn(client.response().status, (400, 404))
        self.assertEqual([request for request in self.origin.requests if request.received], [])

    def test_broken_chunk_never_completes_an_upload(self):
        route = self.origin.route("/page", lambda request: Reply(body=request.body))
        for chunks in "zz\r\n", "1\r\nxyz\r\n0\r\n\r\n", "f" * 20 + "\r\n":
            client = self.send_raw(
                "POST {url} HTTP/1.1\r\n{host}\r\nTransfer-Encoding: chunked\r\n\r\n" + chunks)
            self.assertRegex(client.await_close(), rb"^(HTTP/1.1 4(00|13) |$)")
        self.assertEqual([request for request in route.requests if request.status], [])

    def test_targets_that_name_nothing(self):
        for target, method in (("http://", "GET"), ("http:///page", "GET"), ("page", "GET"),
                               ("http://[::1/", "GET"), ("http://127.0.0.1:99999/", "GET"),
                               ("http://127.0.0.1:x/", "GET"), (f"file://{self.home}", "GET"),
                               (f"gopher://{self.origin.authority}/", "GET"),
                               ("127.0.0.1", "CONNECT"), ("/page", "CONNECT")):
            with self.subTest(target):
                client = self.connect().send(
                    f"{method} {target} HTTP/1.1\r\nHost: example.org\r\n\r\n".encode())
                self.expect_error(client.response(), 400, r"\w+ \w+")

    def test_what_is_not_http_is_dropped(self):
        for noise in b"\x16\x03\x01\x02\x00\x01\r\n\r\n", b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n":
            self.assertNotIn(b" 200 ", self.connect().send(noise).await_close())
        self.download(self.origin.offer("/page", KiB))


class Sizes(Scene):
    def test_what_real_clients_send_passes(self):
        iso = self.origin.offer("/disk.iso", MiB)
        for headers in ({"Cookie": "; ".join(f"c{n}={'x' * 1000}" for n in range(33))},
                        {"Cookie": "; ".join(f"c{n}=1" for n in range(300))},
                        {f"X-{n}": n for n in range(490)}):
            self.download(iso, {**headers, "Cache-Control": "no-cache"})
            self.assertEqual({name: iso.requests[-1][name] for name in headers},
                             {name: str(value) for name, value in headers.items()})
        self.expect_whole(self.get(iso.url + "?signature=" + "x" * 16000), iso.content)
        self.download_ranges(iso, *[(n, n) for n in range(0, 2000, 2)])

    def test_past_a_limit_the_answer_names_it(self):
        iso = self.origin.offer("/disk.iso", MiB)
        self.expect_error(self.get(iso, {"X-Long": "x" * 49 * KiB}), 431, "48 KiB|49152")
        self.expect_error(self.get(iso, {f"X-{n}": n for n in range(501)}), 431, "500")
        self.expect_error(self.get(iso.url + "?" + "x" * 16 * KiB), 414, "16 KiB|16384")
        self.expect_error(self.get(iso, byte_ranges(*[(n, n) for n in range(0, 2002, 2)])),
                          400, "1,?000 ranges")
        self.assertEqual(self.origin.requests, [])

    def test_trailers_have_the_limit_of_a_head(self):
        echo = self.origin.route("/echo", lambda request: Reply(body=request.body))
        head = request_bytes(echo, {"Transfer-Encoding": "chunked"}, "POST") + b"1\r\nx\r\n0\r\n"
        self.assertEqual(self.connect().send(head + b"A: " + b"x" * 47 * KiB + b"\r\n\r\n")
                         .response().body, b"x")
        self.expect_error(self.connect().send(head + b"A: " + b"x" * 49 * KiB).response(),
                          431, "trailers.*48 KiB")

    def test_endless_head_is_cut_off(self):
        for start in b"GET http://example.org/", b"GET / HTTP/1.1\r\nX-Long: ":
            client = self.connect().send(start)
            with self.assertRaises(Broken):
                for _ in range(64):
                    client.send(b"x" * MiB)


class Crowding(Scene):
    def setUp(self):
        super().setUp()
        self.page = self.origin.offer("/page", KiB)

    def admitted(self, source="127.0.0.1"):
        """A connection that has been served, or None if it was turned away."""
        with contextlib.suppress(Broken, ConnectionError):
            response = self.connect(source=source).get(self.page)
            if response.status == 200:
                return response.connection
            self.assertIn(response.status, (429, 503), response)
            response.connection.close()
        return None

    def test_limit_on_all_connections(self):
        self.start(max_connections=8)
        clients = [self.admitted(f"127.0.0.{n}") for n in range(1, 11)]
        self.assertEqual([bool(client) for client in clients], [True] * 8 + [False] * 2)
        self.expect_whole(clients[0].get(self.page), self.page.content)
        clients[0].close()
        self.lfcd.await_that(self.admitted, "the freed place to be used")

    def test_limit_on_one_client_leaves_room_for_others(self):
        self.start(max_client_connections=4)
        clients = [self.admitted() for _ in range(6)]
        self.assertEqual([bool(client) for client in clients], [True] * 4 + [False] * 2)
        self.assertTrue(self.admitted("127.0.0.2"))
        clients[0].close()
        self.lfcd.await_that(self.admitted, "the freed place to be used")

    def test_out_of_descriptors_lfcd_sheds_load_and_recovers(self):
        stored, running = (self.origin.offer(path, 2 * MiB) for path in ("/stored", "/running"))
        self.download(stored)
        gate = running.pause_at(MiB)
        response, pid = self.begin(running).await_bytes(MiB), self.lfcd.process.pid
        most = len(os.listdir(f"/proc/{pid}/fd")) + 20
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (most, most))
        early = [self.admitted() for _ in range(2)]
        crowd = [self.connect() for _ in range(60)]
        self.lfcd.await_message("(?i)descriptors|too many open files")
        for client, file in zip(early, (stored, self.origin.offer("/cold", 2 * MiB))):
            with contextlib.suppress(Broken):
                answer = client.get(file)
                if answer.status not in (502, 503):
                    self.expect_whole(answer, file.content)
        gate.open()
        self.expect_whole(response, running.content)
        for client in crowd:
            client.close()
        self.lfcd.await_that(self.admitted, "lfcd to recover")
        self.expect_hit(stored)
        self.assertLess(self.lfcd.messages.count("\n"), 20, self.lfcd.messages)


class Text(Scene):
    def test_error_page_that_quotes_the_request_is_plain_printable_text(self):
        for target in "http://<script>/", "<b>\x9b2J://x/", "http://a%0d%0aX-Planted:1/":
            response = self.get(target, {"Host": "example.org"})
            self.expect_error(response, 400, r"\w+ \w+")
            self.assertEqual(response["X-Content-Type-Options"], "nosniff")
            self.assertNotIn("X-Planted", response.fields)
            self.assertTrue(response.text.replace("\n", "").isprintable(), response.text)

    def test_origin_cannot_plant_a_field_with_control_characters(self):
        # RFC 9112, section 2.2, also lets a bare CR be refused, as the newest libcurl does.
        for start, statuses in ((b"OK\rX-Planted: 1\r\nX-Note: a\rX-Planted: 2", (200, 502)),
                                (b"OK\r\nX-Folded: a\r\n X-Planted: 3\r\nBad Name: 4", (200,))):
            reply = (b"HTTP/1.1 200 %s\r\nCache-Control: max-age=100\r\nContent-Length: %d\r\n\r\n"
                     % (start, MiB) + bytes(MiB))
            route = self.origin.route(f"/{len(statuses)}",
                                      lambda request: request.socket.sendall(reply))
            for _ in "cold", "warm":
                response = self.get(route)
                self.assertIn(response.status, statuses)
                self.assertIsNone(response["X-Planted"])

    def test_bytes_past_an_origins_length_are_not_the_next_response(self):
        ok = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n"
        route = self.origin.route("/", lambda request: request.socket.sendall(
            ok + b"ok" + ok + b"no"))
        page, client = self.origin.offer("/page", KiB), self.connect()
        self.assertEqual(client.get(route).body, b"ok")
        self.expect_whole(client.get(page), page.content)
