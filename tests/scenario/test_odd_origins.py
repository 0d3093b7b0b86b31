"""Origins whose habits are unusual, but which work for a client that asks them directly."""

import contextlib
import threading
from email.utils import formatdate

import twists
import wire
from client import byte_ranges
from content import BLOCK, KiB, MiB
from origin import Hangup, Reply
from registries import Pypi
from registry_scene import RegistryScene
from scene import Scene

NO_VALIDATOR = {"ETag": None, "Last-Modified": None}


class OddScene(Scene):
    def offer(self, size=2 * MiB, headers=None, **how):
        return self.origin.offer(f"/file{len(self.origin.routes)}", size, headers, **how)


class ContentRange(OddScene):
    def test_pages_of_a_list_are_passed_on(self):
        self.start(min_size=0)

        def page(request):
            items = (request["Range"] or "items=0-9").removeprefix("items=")
            return Reply(status, {"Content-Range": f"items {items}/99",
                                  "Cache-Control": "max-age=60"}, items.encode())

        for status in 200, 206:
            listing = self.origin.route(f"/list{status}", page)
            for asked, items in ("items=10-19", "10-19"), ("20-29", "20-29"), (None, "0-9"):
                response = self.get(listing, {"Range": asked})
                self.assertEqual((response.status, response["Content-Range"], response.text),
                                 (status, f"items {items}/99", items))

    def test_whole_file_with_a_needless_content_range_is_stored(self):
        size = 2 * MiB
        for label in f"bytes 0-{size - 1}/{size}", f"bytes 0-{size}/{size}", "nonsense":
            with self.subTest(label):
                file = self.offer(size, {"Content-Range": label})
                self.download(file)
                self.expect_hit(file)
                self.download_ranges(file, (1, 2), (6, 7))

    def test_whole_file_that_is_called_206(self):
        for size in KiB, 2 * MiB:
            file = self.offer(size)
            file.always(lambda reply: reply.select(0, reply.content.size - 1))
            self.assertIsNone(self.download(file)["Content-Range"])
        self.expect_hit(file)

    def test_equals_sign_in_content_range(self):
        file = self.offer()
        file.always(twists.label_range("bytes={first}-{last}/{size}"))
        self.download_ranges(file, (MiB, MiB + 9))
        self.assertEqual(file.body_bytes, BLOCK)

    def test_range_of_a_file_that_is_still_growing(self):
        file = self.offer()
        file.always(twists.label_range("bytes {first}-{last}/*"))
        response = self.get(file, byte_ranges((100, 199)))
        self.assertEqual((response.status, response["Content-Range"], response.body),
                         (206, "bytes 100-199/*", file.content.piece(100, 200)))

    def test_origin_that_refuses_a_range_that_ends_past_the_file(self):
        def strict(request):
            if int(request["Range"].split("-")[-1]) >= file.size:
                return Reply(416, {"Content-Range": f"bytes */{file.size}"})
            return file.reply_to(request)

        for size in 5000, 2 * MiB + 5000:
            file = self.offer(size)
            file.handler = strict
            self.download_ranges(file, (size - 100, size - 1))


class Resuming(OddScene):
    def test_206_that_omits_what_if_range_implies(self):
        """RFC 9110, section 15.3.7, recommends that."""
        def terse(request):
            reply = file.reply_to(request)
            if reply.status == 206 and request["If-Range"]:
                reply.fields.update(dict.fromkeys(
                    ["Last-Modified", "Content-Type", "Content-Encoding"]))
            return reply

        for headers in {"ETag": None}, {"Content-Encoding": "gzip"}:
            with self.subTest(headers):
                file = self.offer(headers=headers)
                file.handler = terse
                file.twist(twists.cut_at(MiB))
                self.download(file)
                self.expect_hit(file)

        file = self.offer(headers={"Content-Encoding": "gzip"})
        file.handler = terse
        response = self.get(file, {"Range": "bytes=0-", "If-Range": '"v0"'})
        self.expect_ranges(response, file.content, (0, file.size - 1))
        self.assertEqual(self.download(file)["Content-Encoding"], "gzip")

    def test_unlabelled_fragment_never_continues_a_file(self):
        def fragment(reply):
            if reply.status == 206:
                reply.status, reply.framing = 200, later
                reply.fields["Content-Range"] = None

        for first in "chunked", "length":
            for later in "chunked", "length":
                with self.subTest(first=first, later=later):
                    file = self.offer(4 * MiB, framing=first)
                    file.twist(twists.cut_at(MiB + BLOCK))
                    file.always(fragment)
                    self.download(file)
                    self.expect_hit(file)

    def test_a_garbled_range_now_and_then_does_not_cost_the_whole_file(self):
        def now_and_then(reply):
            if len(file.requests) % 2 == 0:
                twists.label_range("bytes nonsense")(reply)
            twists.cut_after(MiB // 2)(reply)

        file = self.offer()
        file.always(now_and_then)
        self.download(file)
        self.assertEqual([request.status for request in file.requests], [200] + [206] * 6)

    def test_origin_that_is_away_for_a_second(self):
        file = self.offer()
        gate = file.pause_at(MiB, times=1)
        file.twist(twists.cut_at(MiB))
        response = self.begin(file).await_bytes(MiB)
        file.twist(twists.answer(503), times=4)
        gate.open()
        self.expect_whole(response, file.content)

    def test_abandoned_file_without_a_validator_is_fetched_anew(self):
        self.start(fill_grace=0)
        file = self.offer(4 * MiB, NO_VALIDATOR)
        gate = file.pause_at(2 * MiB, times=1)
        self.begin(file).await_bytes(2 * MiB).connection.socket.shutdown(2)
        self.lfcd.await_records(1)
        self.lfcd.await_that(lambda: not file.requests[0].socket.recv(1), "the fill to stop")
        gate.open()
        self.download(file)

    def test_download_outlives_the_request_that_began_it(self):
        """It must use nothing of that request's, which only a sanitizer can tell."""
        self.start(fill_grace="1m", mirror="files=" + self.origin.url("/"))
        for count, headers in enumerate((NO_VALIDATOR, None)):
            file = self.offer(headers=headers)
            gate = file.pause_at(MiB)
            self.origin.route(f"/moved{count}", lambda _: Reply(301, {"Location": file.url}))
            self.begin(f"/files/moved{count}").await_bytes(MiB).connection.socket.shutdown(2)
            self.lfcd.await_records(2 * count + 1)
            gate.open()
            self.expect_whole(self.get(f"/files/moved{count}"), file.content)
            self.assertEqual(len(file.requests), 1)


class Relayed(OddScene):
    """Files that are not stored are resumed too."""

    PRIVATE = {"Cache-Control": "private"}

    def test_chunks_that_run_past_their_range_are_dropped(self):
        file, client = self.offer(framing="chunked"), self.connect()
        file.twist(lambda reply: setattr(reply, "stop", MiB))
        for _ in "with a surplus", "without":
            response = client.get(file, {"Authorization": "Basic eDp5", **byte_ranges((0, 9))})
            self.expect_ranges(response, file.content, (0, 9))

    def test_cuts_go_unnoticed(self):
        for size, headers, login in ((500 * KiB, {}, None), (2 * MiB, self.PRIVATE, None),
                                     (2 * MiB, {"ETag": None}, "Bearer a")):
            file = self.offer(size, headers)
            file.always(twists.cut_after(size // 7))
            self.download(file, {"Authorization": login})
            self.assertEqual(file.body_bytes, size)
            self.assertEqual({request["Authorization"] for request in file.requests}, {login})
            self.download_ranges(file, (70001, size - 70001))

    def test_stall_at_an_origin_that_then_ignores_range(self):
        self.start(stall_timeout="300ms")
        file = self.offer(headers=self.PRIVATE)
        file.pause_at(MiB, times=1)
        file.always(twists.ignore_range)
        self.download(file)

    def test_rest_of_another_version_or_place_is_never_added(self):
        def bare_fragment(reply):
            twists.label_range(None)(reply)
            twists.call_range_200(reply)

        for garble in None, bare_fragment, twists.shift_range(7):
            file = self.offer(headers=self.PRIVATE)
            file.obeys_if_range = False
            gate = file.pause_at(MiB, times=1)
            file.twist(twists.cut_at(MiB))
            response = self.begin(file).await_bytes(MiB)
            file.always(garble) if garble else file.replace()
            gate.open()
            self.assertRaises(wire.Broken, response.finish)
            file.versions[0].check(response.received)
            self.assertLess(len(file.requests), 7)


class Revalidation(OddScene):
    def test_file_that_was_put_back_to_an_older_one(self):
        """Most servers answer 304 if their file is no newer than the date in the request."""
        file = self.offer(headers={"ETag": None, "Cache-Control": "no-cache"})
        self.download(file)
        file.replace()
        file.headers["Last-Modified"] = formatdate(5e8, usegmt=True)
        file.handler = lambda request: (Reply(304, file.fields()) if request["If-Modified-Since"]
                                        else file.reply_to(request))
        self.download(file)

    def test_head_that_shows_a_new_version_ends_the_old_one(self):
        file = self.offer()
        self.download(file)
        self.get(file, {"Cache-Control": "no-cache"}, method="HEAD")
        self.expect_hit(file)
        file.replace()
        self.get(file, {"Cache-Control": "no-cache"}, method="HEAD")
        self.download(file)


class Connections(OddScene):
    def test_put_is_repeated_when_a_kept_connection_turns_out_closed(self):
        def store(request):
            body = request.body
            if request.reused and request.method == "PUT":
                raise Hangup
            return Reply(body=body)

        route, client = self.origin.route("/note", store), self.connect()
        for body in b"short", bytes(range(256)) * 200, bytes(range(256)) * 4000:
            client.get(route)
            response = client.get(route, method="PUT", body=body)
            self.assertEqual((response.status, response.body), (200, body))

    def test_connection_that_logged_in_serves_nobody_else(self):
        self.start(workers=1)
        page = self.offer(KiB)
        for scheme in "NTLM", "negotiate":
            self.download(page, {"Authorization": f"{scheme} dG9rZW4="})
            self.download(page)
            self.assertNotEqual(page.requests[-1].peer, page.requests[-2].peer)

    def test_parent_that_wants_a_login_is_a_502(self):
        self.start(parent=self.origin.url(""))
        self.origin.route("/", lambda _: Reply(407, {"Proxy-Authenticate": "Basic realm=a"}))
        self.expect_error(self.get("http://files.example.org/"), 502, "parent.*login")


class Syntax(OddScene):
    def speak(self, text):
        return self.origin.route(f"/raw{len(self.origin.routes)}",
                                 lambda request: request.socket.sendall(text))

    def test_heads_that_clients_accept(self):
        ok = b"HTTP/1.1 200 OK\r\n"
        for text in (b"HTTP/1.1 200\r\nContent-Length: 4\r\n\r\nbody",
                     b"HTTP/1.0 200 OK\nContent-Length: 4\n\nbody",
                     b"HTTP/1.0 200 OK\r\n\r\nbody",
                     ok + b"Content-Length: 4, 4\r\nContent-Length: 4\r\n\r\nbody",
                     ok + b"Content-Length: 004 \r\nX: a\r\n b\r\n\r\nbody",
                     ok + b"Content-Length : 4\r\n\r\nbody",
                     ok + b"Transfer-Encoding: identity\r\nContent-Length: 4\r\n\r\nbody",
                     ok + b"Content-Length: 9\r\nTransfer-Encoding: Chunked\r\n\r\n"
                     b"4;name=value\r\nbody\r\n0\r\nTrailer: x\r\n\r\n",
                     ok + b"Transfer-Encoding: chunked\r\n\r\n2\nbo\n2\r\r\ndy\r\r\n0\n\n",
                     b"HTTP/1.1 100 Continue\r\n\r\n" + ok + b"Content-Length: 4\r\n\r\nbody"):
            with self.subTest(text):
                response = self.get(self.speak(text))
                self.assertEqual((response.status, response.body), (200, b"body"))

    def test_garbage_that_begins_with_a_zero_is_not_the_last_chunk(self):
        self.start(min_size=0)
        for garbage in b"0x4\r\nrest\r\n0\r\n\r\n", b"0 rest", b"0\rrest", b"00\0\0":
            with self.subTest(garbage):
                route = self.speak(b"HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\n"
                                   b"Transfer-Encoding: chunked\r\n\r\n2\r\nok\r\n" + garbage)
                with contextlib.suppress(wire.Broken):
                    self.expect_error(self.get(route), 502, "chunks are malformed")

    def test_endless_lists_in_a_head_cost_no_time(self):
        file = self.offer(headers={"Vary": ",".join(f"x{n}" for n in range(12000))})
        self.assertRegex(self.download(file)["Cache-Status"], "detail=vary-star")
        many = self.speak(b"HTTP/1.1 200 OK\r\n" + b"a:\r\n" * 1001 + b"\r\n")
        self.expect_error(self.get(many), 502, "more than 1000 fields")

    def test_tiny_chunks_reach_a_slow_client_whole(self):
        pieces = [b"%07d" % n for n in range(60000)]
        route = self.speak(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
                           + b"".join(map(wire.chunk_bytes, [*pieces, b""])))
        self.assertEqual(self.connect(window=2 * KiB).get(route).body, b"".join(pieces))

    def test_origin_that_answers_while_it_reads(self):
        def echo(request):
            request.socket.sendall(Reply(framing="chunked").head())
            for piece in request.pieces:
                request.socket.sendall(wire.chunk_bytes(piece))
            request.socket.sendall(wire.chunk_bytes(b""))

        client, body = self.connect(), bytes(range(256)) * 32 * KiB
        sender = threading.Thread(target=client.ask, args=[self.origin.route("/echo", echo)],
                                  kwargs={"method": "POST", "body": body})
        sender.start()
        self.assertTrue(client.response().body == body)
        sender.join()


class ChunkedIndex(RegistryScene):
    def test_answer_to_head_does_not_take_the_place_of_a_broken_download(self):
        self.mirror(Pypi, workers=1)
        self.publish()
        index, path = self.origin.routes["/simple/demo/"], "/lab/simple/demo/"
        gate = index.pause_at(100, times=1)
        index.twist(twists.cut_at(100))
        self.connect().ask(path, {"Host": self.host})
        gate.await_arrival()
        self.download(self.origin.offer("/earlier", KiB))  # so the one worker has caught up
        head = self.connect().ask(path, {"Host": self.host}, method="HEAD")
        self.download(self.origin.offer("/meanwhile", KiB))
        self.publish(version="2.0")
        gate.open()
        self.assertEqual(head.response("HEAD").status, 200)
        self.assertIn(b"demo-2.0", self.fetch(path))
