"""lfcd as a plain HTTP/1.1 forward proxy (RFC 9110 and 9112)."""

import socket
import time

import twists
from client import request_bytes
from content import Content, KiB, MiB
from origin import Reply
from scene import Scene
from waiting import await_true
from wire import Broken, chunk_bytes

UNCACHEABLE = {"Cache-Control": "no-store"}


def echo(request):
    return Reply(body=request.body)


class Requests(Scene):
    def test_every_method_reaches_the_origin_with_its_body(self):
        route, client = self.origin.route("/echo", echo), self.connect()
        for method in "GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PROPFIND", "BREW":
            for body in None, b"", b"two\0lumps":
                response = client.get(route, method=method, body=body)
                self.assertEqual((response.status, response.body), (200, body or b""), method)
                self.assertEqual(route.requests[-1].method, method)

    def test_target_is_passed_on_byte_for_byte(self):
        client = self.connect()
        for target in ("/a/../b/./c", "//double//slash", "/%2e%2E/%2f%00%zz", "/caf\xc3\xa9\xff",
                       "/?", "/p?b=2&a=1&a=%31+1;x", "/{a}[b]|^`", "/~x/%7Ex", "/?" + "a&" * 900):
            client.get(self.origin.url(target))
            self.assertEqual(self.origin.requests[-1].target, target)

    def test_empty_path_is_the_root(self):
        self.get(self.origin.url(""))
        self.assertEqual(self.origin.requests[0].target, "/")

    def test_host_comes_from_the_url(self):
        self.get(self.origin.url("/"), {"Host": "other.example.org"})
        self.assertEqual(self.origin.requests[0]["Host"], self.origin.authority)

    def test_request_fields_are_neither_lost_nor_invented(self):
        route = self.origin.route("/echo", echo)
        fields = [("X-Twice", "1"), ("X-Empty", ""), ("X-Twice", "2"), ("Cookie", "a=1; b=2")]
        self.get(route, fields, method="POST", body=bytes(2 * MiB))
        seen = route.requests[0].fields
        self.assertEqual([pair for pair in seen if pair in fields], fields)
        for name in "Accept", "Accept-Encoding", "Content-Type", "Expect", "User-Agent":
            self.assertNotIn(name, seen)

    def test_hop_by_hop_fields_stop_here_in_both_directions(self):
        hops = {"Connection": "X-Hop", "X-Hop": "1", "Keep-Alive": "timeout=77",
                "Proxy-Connection": "keep-alive"}
        page = self.origin.offer("/page", 10, {**hops, "Proxy-Authenticate": "Basic"})
        response = self.download(page, {**hops, "Proxy-Authorization": "Basic eDp5", "TE": "gzip"})
        for name in "X-Hop", "Keep-Alive", "Proxy-Connection":
            self.assertNotIn(name, response.fields)
            self.assertNotIn(name, page.requests[0].fields)
        self.assertNotIn("Proxy-Authenticate", response.fields)
        self.assertNotIn("Proxy-Authorization", page.requests[0].fields)
        self.assertNotIn("TE", page.requests[0].fields)

    def test_via_grows_in_both_directions(self):
        page = self.origin.offer("/page", 10, {"Via": "1.1 edge"})
        response = self.download(page, {"Via": "1.1 home"})
        self.assertRegex(page.requests[0]["Via"], r"^1\.1 home, 1\.1 \S")
        self.assertRegex(response["Via"], r"^1\.1 edge, 1\.1 \S")

    def test_max_forwards_counts_down_and_stops_at_zero(self):
        route = self.origin.route("/echo", echo)
        self.get(route, {"Max-Forwards": 3}, method="OPTIONS")
        self.get(route, {"Max-Forwards": 0}, method="OPTIONS")
        self.assertEqual([request["Max-Forwards"] for request in route.requests], ["2"])

    def test_trace_that_ends_here_is_echoed_without_secrets(self):
        route = self.origin.route("/echo", echo)
        response = self.get(route, {"Max-Forwards": 0, "X-Mark": "kept", "Cookie": "secret",
                                    "Authorization": "secret", "Proxy-Authorization": "secret"},
                            method="TRACE")
        self.assertEqual((response["Content-Type"], route.requests), ("message/http", []))
        self.assertIn("X-Mark: kept\r\n", response.text)
        self.assertNotIn("secret", response.text)

    def test_ipv6_on_both_sides(self):
        try:
            origin = self.new_origin("::1")
        except OSError:
            self.skipTest("this machine has no IPv6 loopback")
        self.start(listen="[::1]:0")
        iso = origin.offer("/disk.iso", 2 * MiB)
        self.expect_miss(iso)
        self.expect_hit(iso)
        self.assertEqual(iso.requests[0]["Host"], origin.authority)


class Uploads(Scene):
    def test_upload_is_streamed_not_collected(self):
        upload = Content(8 * MiB)

        def store(request):
            request.received += next(request.pieces)
            return Reply(201, body=b"%d" % len(request.body))

        route, client = self.origin.route("/inbox", store), self.connect()
        client.ask(route, {"Content-Length": upload.size}, method="PUT").send(upload.bytes(0, KiB))
        await_true(lambda: route.requests and route.requests[0].received, "the first bytes")
        response = client.send(upload.bytes(KiB)).response()
        self.assertEqual((response.status, int(response.body)), (201, upload.size))
        upload.check(route.requests[0].body)

    def test_chunked_upload(self):
        upload, route, client = Content(MiB + 1), self.origin.route("/echo", echo), self.connect()
        client.ask(route, {"Transfer-Encoding": "chunked"}, method="POST")
        for piece in *upload.pieces(), b"":
            client.send(chunk_bytes(piece))
        self.expect_whole(client.response(), upload)

    def test_client_that_expects_100_continue_gets_it(self):
        route, client = self.origin.route("/echo", echo), self.connect()
        interim = client.begin(route, {"Expect": "100-continue", "Content-Length": 3}, "PUT")
        self.assertEqual(interim.status, 100)
        self.assertEqual(client.send(b"tea").response().body, b"tea")

    def test_abandoned_upload_never_looks_complete(self):
        route, client = self.origin.route("/echo", echo), self.connect()
        client.ask(route, {"Transfer-Encoding": "chunked"}, method="POST").send(chunk_bytes(b"ha"))
        await_true(lambda: route.requests and route.requests[0].received, "the first chunk")
        client.close()
        await_true(lambda: route.idle, "the origin's connection to close")
        self.assertIsNone(route.requests[0].status)

    def test_origin_may_refuse_an_upload_before_it_has_all_of_it(self):
        def refuse(request):
            Reply(413, body=b"too much").send(request)
            request.stream.read()

        route = self.origin.route("/inbox", refuse)
        response = self.get(route, method="PUT", body=bytes(4 * MiB))
        self.assertEqual((response.status, response.body), (413, b"too much"))

    def test_refusal_reaches_a_client_that_goes_on_uploading_for_seconds(self):
        route = self.origin.route("/inbox", lambda request: Reply(413).send(request))
        client = self.connect().ask(route, {"Content-Length": 32 * KiB}, method="PUT")
        for _ in range(32):
            client.send(bytes(KiB))
            time.sleep(0.1)
        self.assertEqual(client.response().status, 413)


class Responses(Scene):
    def test_statuses_pass_and_leave_the_connection_usable(self):
        route = self.origin.route("/status", lambda request: Reply(
            int(request["X-Status"]), {"Location": "/elsewhere"}, b"as asked"))
        client = self.connect()
        for status in 200, 204, 301, 302, 304, 401, 404, 418, 500, 503, 599:
            response = client.get(route, {"X-Status": status})
            self.assertEqual((response.status, response.body, response["Location"]),
                             (status, b"" if status in (204, 304) else b"as asked", "/elsewhere"))
            self.assertRegex(response["Cache-Status"], "^lfcache; fwd=")
        self.assertEqual(len(self.origin.requests), 11)

    def test_response_fields_keep_their_order_and_their_repeats(self):
        fields = [("Set-Cookie", "a=1"), ("X-Empty", ""), ("Set-Cookie", "b=2"),
                  ("X-Long", "x" * 20000), ("Date", "Sun, 09 Sep 2001 01:46:40 GMT")]
        response = self.get(self.origin.route("/page", lambda _: Reply(200, fields)))
        self.assertEqual([pair for pair in response.fields if pair in fields], fields)

    def test_head_gives_the_length_and_no_body_whether_cold_warm_or_chunked(self):
        iso, client = self.origin.offer("/disk.iso", 2 * MiB), self.connect()
        feed = self.origin.offer("/feed", KiB, framing="chunked")
        for _ in "cold", "warm":
            self.assertEqual(client.get(iso, method="HEAD")["Content-Length"], str(iso.size))
            self.expect_whole(client.get(iso), iso.content)
        self.assertEqual(client.get(feed, method="HEAD").status, 200)
        self.expect_whole(client.get(feed), feed.content)
        self.assertEqual([request.method for request in iso.requests], ["HEAD", "GET"])

    def test_every_framing_at_every_size(self):
        client = self.connect()
        for framing in "length", "chunked", "close":
            for size in 0, 1, 100 * KiB, MiB - 1, MiB, 3 * MiB + 1:
                for kind, headers in ("public", {}), ("private", UNCACHEABLE):
                    file = self.origin.offer(f"/{framing}/{size}/{kind}", size, headers,
                                             framing=framing)
                    self.expect_whole(client.get(file), file.content)

    def test_event_stream_is_not_held_back(self):
        for name, headers in ("/public", {}), ("/private", UNCACHEABLE):
            feed = self.origin.offer(name, 100, headers, framing="chunked")
            gate = feed.pause_at(10)
            response = self.begin(feed).await_bytes(10)
            gate.open()
            self.expect_whole(response, feed.content)

    def test_interim_response_does_not_disturb_the_final_one(self):
        def hint(request):
            request.socket.sendall(b"HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n")
            return Reply(body=b"page")

        client = self.connect()
        response = client.begin(self.origin.route("/page", hint))
        if response.status == 103:
            response = client.response()
        self.assertEqual((response.status, response.body, response["Link"]), (200, b"page", None))

    def test_slow_reader_holds_back_an_uncacheable_stream(self):
        video = self.origin.offer("/video", 96 * MiB, UNCACHEABLE)
        response = self.connect(window=64 * KiB).begin(video).await_bytes(MiB)
        for _ in range(3):
            self.download(self.origin.offer("/other", 8 * MiB, UNCACHEABLE))
        self.assertLess(self.lfcd.status()["bytes_from_origin"] - 24 * MiB, 12 * MiB)
        self.assertEqual(self.lfcd.blobs(), [])
        response.connection.close()
        await_true(lambda: video.idle, "lfcd to hang up on the origin too")


class Connections(Scene):
    def test_both_connections_are_kept_alive(self):
        page, client = self.origin.offer("/page", KiB, UNCACHEABLE), self.connect()
        for _ in range(5):
            self.expect_whole(client.get(page), page.content)
        self.assertEqual(len({request.peer for request in page.requests}), 1)

    def test_second_request_may_begin_before_with_or_after_the_first_reply(self):
        first, second = (self.origin.offer(path, KiB, UNCACHEABLE) for path in ("/1", "/2"))
        request = request_bytes(second)
        for early in 0, 1, len(request) - 1, len(request):
            with self.subTest(early=early):
                client = self.connect().send(request_bytes(first) + request[:early])
                self.expect_whole(client.response(), first.content)
                self.expect_whole(client.send(request[early:]).response(), second.content)

    def test_client_that_leaves_after_one_reply_is_closed(self):
        page, client = self.origin.offer("/page", KiB), self.connect()
        self.expect_whole(client.get(page), page.content)
        client.socket.shutdown(socket.SHUT_WR)
        self.assertEqual(client.await_close(), b"")

    def test_connection_close_is_honoured(self):
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        for _ in "cold", "warm":
            response = self.expect_whole(self.begin(iso, {"Connection": "close"}), iso.content)
            self.assertEqual(response.connection.await_close(), b"")

    def test_ten_pipelined_requests_come_back_in_order(self):
        slow, hit = self.origin.offer("/slow", 3 * MiB), self.origin.offer("/hit", 2 * MiB)
        small, absent = self.origin.offer("/small", 300), self.origin.url("/absent")
        self.download(hit)
        gate = slow.pause_at(MiB)
        requests = [request_bytes(slow), request_bytes(hit), request_bytes(absent),
                    request_bytes(hit, {"If-None-Match": '"v0"'}), request_bytes(small)]
        client = self.connect().send(b"".join(requests * 2))
        gate.await_arrival()
        gate.open()
        for _ in range(2):
            self.expect_whole(client.response(), slow.content)
            self.expect_whole(client.response(), hit.content)
            self.assertEqual(client.response().finish().status, 404)
            self.assertEqual(client.response().status, 304)
            self.expect_whole(client.response(), small.content)
        self.assertEqual((len(slow.requests), len(hit.requests)), (1, 1))

    def test_http_1_0_client_never_sees_chunks(self):
        for size in KiB, 2 * MiB:
            file = self.origin.offer(f"/{size}", size, framing="chunked")
            for _ in "cold", "warm":
                client = self.connect().send(f"GET {file.url} HTTP/1.0\r\n\r\n".encode())
                response = self.expect_whole(client.response(), file.content)
                self.assertNotIn("Transfer-Encoding", response.fields)
                self.assertEqual(client.await_close(), b"")

    def test_http_1_0_client_may_ask_for_keep_alive(self):
        iso, client = self.origin.offer("/disk.iso", 2 * MiB), self.connect()
        for _ in "cold", "warm":
            response = client.get(iso, {"Connection": "keep-alive"}, version="1.0")
            self.expect_whole(response, iso.content)
            self.assertEqual(response["Connection"].lower(), "keep-alive")


class Timeouts(Scene):
    def test_transfers_that_keep_moving_outlast_every_timeout(self):
        self.start(client_timeout="2s", origin_timeout="2s")
        files = [self.origin.offer("/public", MiB), self.origin.offer("/private", MiB, UNCACHEABLE)]
        for file in files:
            file.always(twists.trickle(32 * KiB, 0.1))
        responses = [self.begin(file) for file in files]
        route = self.origin.route("/echo", echo)
        uploader = self.connect().ask(route, {"Content-Length": 32}, method="PUT")
        for _ in range(32):
            time.sleep(0.1)
            uploader.send(b"x")
        self.assertEqual(uploader.response().body, b"x" * 32)
        for file, response in zip(files, responses):
            self.expect_whole(response, file.content)
            self.assertEqual(len(file.requests), 1)

    def test_idle_clients_are_let_go(self):
        self.start(client_timeout="2s")
        iso = self.origin.offer("/disk.iso", 32 * MiB)
        silent, halting = self.connect(), self.connect().send(b"GET http://")
        not_reading = self.connect(window=4 * KiB).begin(iso)
        answered = self.connect().get(self.origin.offer("/page", KiB)).connection
        self.assertEqual(silent.await_close(), b"")
        self.assertEqual(answered.await_close(), b"")
        self.assertNotIn(b" 200 ", halting.await_close())
        self.lfcd.await_records(2)
        self.assertRaises(Broken, not_reading.finish)

    def test_silent_origin_is_a_504(self):
        self.start(origin_timeout="300ms")
        page = self.origin.offer("/page", KiB)
        page.pause_before_head()
        self.expect_error(self.get(page), 504, "time|silent|nothing")

    def test_origin_that_never_accepts_is_a_504(self):
        self.start(connect_timeout="300ms")
        with socket.create_server(("127.0.0.1", 0), backlog=0) as full:
            with socket.create_connection(full.getsockname()):
                self.expect_error(self.get("http://%s:%d/" % full.getsockname()), 504, "time")


class Failures(Scene):
    def test_refused_connection_is_a_502_that_says_so(self):
        with socket.socket() as closed:
            closed.bind(("127.0.0.1", 0))
            response = self.get("http://%s:%d/" % closed.getsockname())
        self.expect_error(response, 502, "refused|connect")
        self.assertIn("127.0.0.1", response.text)

    def test_nonsense_from_an_origin_is_a_502(self):
        ok = b"HTTP/1.1 200 OK\r\n"
        for nonsense in (b"", b"SSH-2.0-server\r\n", ok + b"Content-Le",
                         ok + b"Content-Length: 2\r\nContent-Length: 4\r\n\r\nbody",
                         ok + b"Content-Length: -4\r\n\r\nbody",
                         ok + b"Content-Length:\r\n\r\nbody",
                         ok + b"X-Long: " + b"x" * MiB + b"\r\n\r\n"):
            with self.subTest(nonsense[:60]):
                route = self.origin.route("/", lambda request: request.socket.sendall(nonsense))
                self.expect_error(self.get(route), 502, r"\w+ \w+")
        self.download(self.origin.offer("/page", KiB))
