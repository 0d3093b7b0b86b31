"""Clients whose habits are unusual, but which HTTP allows or servers forgive."""

import socket

from client import request_bytes
from content import KiB, MiB
from origin import Reply
from scene import Scene


class OddClients(Scene):
    def setUp(self):
        super().setUp()
        self.echo = self.origin.route("/echo", lambda request: Reply(body=request.body))

    def test_empty_line_before_a_request(self):
        post, client = request_bytes(self.echo, method="POST", body=b"text"), self.connect()
        client.send(b"\r\n" + post + b"\r\n" + post + b"\r\n")
        self.assertEqual([client.response().body for _ in range(2)], [b"text"] * 2)
        self.assertEqual(client.send(post).response().body, b"text")

    def test_lines_that_end_in_a_bare_line_feed(self):
        request = request_bytes(self.echo, {"Empty": "", "Padded": "\t a \t"})
        self.assertEqual(self.connect().send(request.replace(b"\r", b"")).response().status, 200)
        self.assertEqual([self.echo.requests[0][name] for name in ("Empty", "Padded")], ["", "a"])

    def test_blanks_around_a_length_or_a_coding(self):
        for field, body in ((b"Content-Length:\t4 ", b"text"),
                            (b"Transfer-Encoding:  Chunked\t", b"4\r\ntext\r\n0\r\n\r\n")):
            head = request_bytes(self.echo, method="POST")[:-2] + field + b"\r\n\r\n"
            self.assertEqual(self.connect().send(head + body).response().body, b"text")

    def test_request_that_arrives_byte_by_byte(self):
        client = self.connect()
        head = request_bytes(self.echo, {"Transfer-Encoding": "chunked"}, method="POST")
        for byte in head + b"2;name=value\r\nte\r\n02\r\nxt\r\n0\r\nSum: 1\r\n\r\n":
            client.send(bytes([byte]))
        self.assertEqual(client.response().body, b"text")
        self.assertEqual(client.get(self.echo).status, 200)

    def test_thousands_of_query_arguments(self):
        query = "?" + "&".join(f"i={n}" for n in range(2200))
        self.assertEqual(self.get(self.echo.url + query).status, 200)
        self.assertEqual(self.echo.requests[0].target, "/echo" + query)

    def test_thousands_of_cookies(self):
        cookies = "; ".join(f"c{n}=1" for n in range(3800))
        self.assertGreater(len(cookies), 32 * KiB)
        self.assertEqual(self.get(self.echo, {"Cookie": cookies}).status, 200)
        self.assertEqual(self.echo.requests[0].fields.all("Cookie"), [cookies])

    def test_long_pipeline_of_large_requests(self):
        client, padding = self.connect(), {"Cookie": "c=" + "x" * 20 * KiB}
        bodies = [b"%d" % n * 1000 for n in range(12)]
        client.send(b"".join(request_bytes(self.echo, padding, "PUT", body) for body in bodies))
        self.assertEqual([client.response().body for _ in bodies], bodies)

    def test_client_that_shuts_its_sending_side_after_a_pipeline(self):
        file, client = self.origin.offer("/file", 2 * MiB), self.connect()
        client.send(request_bytes(file) * 3).socket.shutdown(socket.SHUT_WR)
        for _ in range(3):
            self.expect_whole(client.response(), file.content)

    def test_options_without_a_path_is_about_the_server(self):
        for path in "", "/":
            self.get(self.origin.url(path), method="OPTIONS")
        self.assertEqual([request.target for request in self.origin.requests], ["*", "/"])

    def test_only_if_cached_holds_for_requests_that_pass_the_cache(self):
        headers = {"Cache-Control": "only-if-cached", "Authorization": "Bearer a"}
        self.expect_error(self.get(self.echo, headers), 504, "only-if-cached")
        self.assertEqual(self.origin.requests, [])

    def test_login_in_the_url_with_an_at_sign(self):
        url = self.echo.url.replace("//", "//me@example.org:p%40ss@")
        self.assertEqual(self.get(url).status, 200)
        self.assertEqual(self.echo.requests[0]["Authorization"],
                         "Basic bWVAZXhhbXBsZS5vcmc6cEBzcw==")

    def test_client_that_takes_lfcd_for_a_server_leaves_no_token_in_the_log(self):
        self.expect_error(self.get("/file?token=secret"), 404, "this is a proxy")
        self.assertNotIn("secret", str(self.lfcd.await_records(1)))
