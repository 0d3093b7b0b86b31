"""filestats on HTTP/1.x, whole and with holes."""

import random

from content import Content
from filestats import SnifferTest, holed, sniff, whole
from packets import SERVER, Connection, chunked, download, get, head, reply

A, B, C = (Content(size, size).bytes() for size in (30000, 9000, 5000))
CHUNKED = head("Transfer-Encoding: chunked")


class Messages(SnifferTest):
    def test_every_framing_on_one_connection_however_it_is_cut(self):
        a, b, c = A[:700], B[:300], C[:200]
        for mss in (1, 2, 7, 1460):
            link = Connection(server=(SERVER[0], 60001), mss=mss)
            link.client.send(get("/a") + get("/h", method="HEAD") + get("/n") + get("/b")
                             + get("/c"))
            link.server.send(head("Link: </x>", status=103) + reply(a) + head("Content-Length: 99")
                             + head("Content-Length: 99", status=304) + CHUNKED
                             + chunked(b, 128, b";x=y", b"Digest: z\r\n") + head() + c)
            self.expect(link.close(), whole(a, "/a", status=200, method="GET", size=700, offset=0),
                        whole(b, "/b", size=300), whole(c, "/c", size=200))

    def test_an_upload_after_100_continue(self):
        link = Connection().exchange(get("/up", f"Content-Length: {len(A)}", method="PUT"),
                                     head(status=100))
        self.expect(link.exchange(A, reply(B, status=201)).close(),
                    whole(A, "/up", upload=True, method="PUT"), whole(B, "/up", status=201))

    def test_an_upload_that_is_refused_before_it_begins(self):
        link = Connection().exchange(get("/up", "Content-Length: 900000", "Expect: 100-continue",
                                         method="PUT"), reply(b"", status=401))
        self.expect(link.exchange(get("/c"), reply(C)).close(), whole(C, "/c"))

    def test_sloppy_heads(self):
        link = Connection().exchange(b"GET /a b HTTP/1.0\n\n",
                                     b"HTTP/1.0 200\ncontent-LENGTH:5000, 5000 \n\n" + C + b"\r\n")
        link.exchange(b"\r\nPROPFIND HTTP://me:secret@Example.ORG/B HTTP/1.1\r\n\r\n", reply(B))
        self.expect(link.close(), whole(C, url="http://198.51.100.1/a b"), whole(B, "/B"))

    def test_lengths_that_disagree_give_no_hash(self):
        link = Connection().exchange(get("/a"), reply(A, "Content-Length: 7"))
        self.expect(link.exchange(get("/b"), reply(B)).close(), holed(A, "/a"), whole(B, "/b"))

    def test_small_ranges_of_a_large_file_are_logged(self):
        part = b"--x\r\nContent-Range: bytes 70-79/4294967296\r\n\r\n0123456789\r\n--x--\r\n"
        link = Connection(mss=30)
        link.exchange(get("/a"), reply(C, "Content-Range: bytes 4000000000-4000004999/4294967296",
                                       'ETag: "v1"', status=206))
        link.exchange(get("/a"), reply(part, "Content-Type: multipart/byteranges; boundary=x",
                                       "Last-Modified: then", status=206))
        link.exchange(get("/small"), reply(C, "Content-Range: bytes 0-4999/6000", status=206))
        self.expect(sniff(link.close(), "--min-size=500K"),
                    whole(C, "/a", offset=4000000000, size=1 << 32, validator='"v1"'),
                    whole(part, "/a", offset=70, size=1 << 32, multipart=True, validator="then"))

    def test_a_multipart_reply_is_logged_with_the_ranges_asked_for(self):
        body = b"--x\r\nContent-Range: bytes 70-79/1000\r\n\r\n0123456789\r\n--x--\r\n"
        answer = reply(body, "Content-Type: multipart/byteranges; boundary=x", status=206)
        link = Connection().exchange(get("/a", "Range: bytes=70-79,-5"), answer)
        link.exchange(get("/a", "Range: bytes=0-9,70-79"), answer)
        self.assertEqual([line.get("ranges") for line in sniff(link.close()).transfers],
                         [[[70, 10], [995, 5]], None])

    def test_credentials_are_noted_and_not_kept(self):
        link = Connection().exchange(get("/a", "Authorization: Basic c2VjcmV0"), reply(A))
        link.exchange(get("/b"), reply(B))
        self.expect(link.close(), whole(A, "/a", authorized=True), whole(B, "/b", authorized=None))

    def test_a_range_of_a_file_of_unknown_size(self):
        link = Connection().exchange(get("/a"),
                                     reply(C, "Content-Range: bytes 9-5008/*", status=206))
        self.expect(link.close(), whole(C, "/a", offset=9, size=None))

    def test_tunnels_are_named_after_their_host(self):
        link = Connection().exchange(get("far.example.org:22", method="CONNECT"), head(status=407)
                                     [:-2] + b"Content-Length: 0\r\n\r\n")
        link.exchange(get("far.example.org:22", method="CONNECT"), head() + A)
        self.expect(link.close(), {"protocol": "tcp", "url": "far.example.org", "bytes": len(A)})
        link = Connection().exchange(get("/socket"), head(status=101) + A)
        self.expect(link.close(), {"protocol": "tcp", "url": "example.org", "bytes": len(A)})

    def test_odd_bytes_and_long_urls_stay_within_one_readable_line(self):
        link = Connection().exchange(b'GET /"\\\xff HTTP/1.1\r\nHost: example.org\r\n\r\n',
                                     reply(C))
        link.exchange(get("/" + "x" * 100000), reply(C))
        self.expect(link.close(), whole(C, '/"\\\uefff'), whole(C, "/" + "x" * (8192 - 19)))


class Holes(SnifferTest):
    def around(self, send_middle, pipelined=False):
        """Three exchanges, of which the caller sends the second reply."""
        link = Connection()
        link.client.send(get("/b") + get("/a") + get("/c") if pipelined else get("/b"))
        link.server.send(reply(B))
        link.client.send(b"" if pipelined else get("/a"))
        send_middle(link.server)
        return link.exchange(b"" if pipelined else get("/c"), reply(C)).close()

    def expect_around(self, send_middle, middle):
        for pipelined in (False, True):
            with self.subTest(pipelined=pipelined):
                self.expect(self.around(send_middle, pipelined), whole(B, "/b"), middle,
                            whole(C, "/c"))

    def test_in_a_body(self):
        self.expect_around(lambda end: end.send_with_hole(reply(A), 2000, 5000),
                           holed(A, "/a", missing=3000))

    def test_over_the_headers_of_chunks(self):
        data = CHUNKED + chunked(A, 1000)
        for start, stop in ((2100, 2200), (2000, 2100), (2000, 9000), (1052, 1056), (1055, 4000),
                            (25000, len(data)), (len(data) - 3, len(data))):
            with self.subTest(start=start, stop=stop):
                self.expect_around(lambda end: end.send_with_hole(data, start, stop),
                                   holed(A, "/a"))

    def test_over_the_headers_of_chunks_in_offloaded_segments(self):
        link = Connection(mss=60000)
        link.client.send(get("/a"))
        link.server.send_with_hole(CHUNKED + chunked(A, 10000), 9000, 11000)
        self.expect(link.close(), holed(A, "/a"))

    def test_over_the_end_of_a_head(self):
        self.expect_around(lambda end: end.send_with_hole(reply(A, "Server: x"), 45, 3000),
                           holed(A, "/a", status=200))

    def test_over_a_whole_head_or_reply(self):
        for stop in (1460, len(reply(A))):
            self.expect_around(lambda end: end.send_with_hole(reply(A), 0, stop),
                               holed(reply(A), "/a", status=None))

    def test_over_several_replies(self):
        link = Connection()
        for path in "/a", "/b":
            link.client.send(get(path))
            link.server.send(reply(A), seen=False)
        self.expect(link.exchange(get("/c"), reply(C)).close(),
                    holed(reply(A), "/a"), holed(reply(A), "/b"), whole(C, "/c"))

    def test_lost_requests_never_shift_urls_onto_other_bodies(self):
        for step in (10, 900000):
            link = Connection().exchange(get("/b"), reply(B))
            for body in A, B:
                link.client.send(get("/lost"), seen=False)
                link.server.send(reply(body))
            wire = link.exchange(get("/c"), reply(C)).close()
            self.expect(sniff(wire, times=range(0, step * len(wire), step)),
                        whole(B, "/b"), whole(A, None), whole(B, None), whole(C, "/c"))

    def pipeline(self, lost_requests=(), lost_replies=(), depth=4, count=10):
        """The client keeps `depth` requests under way. Gives the wire and the bodies by path."""
        bodies = {f"/{n}": A[n:3000 + 2 * n] for n in range(count)}
        link = Connection()
        for n in range(-depth, count):
            data = reply(bodies[f"/{n}"]) if n >= 0 else b""
            link.server.send(data[:2000], seen=n not in lost_replies)
            if n + depth < count:
                link.client.send(get(f"/{n + depth}"), seen=n + depth not in lost_requests)
            link.server.send(data[2000:], seen=n not in lost_replies)
        return link.close(), bodies

    def test_pipelined_replies_keep_their_urls_where_the_count_comes_out_even(self):
        for lost in {"lost_requests": [2]}, {"lost_replies": [2]}:
            wire, bodies = self.pipeline(**lost)
            self.expect(wire, *({} if path == "/2" else whole(body, path)
                                for path, body in bodies.items()))

    def test_pipelined_replies_never_get_the_url_of_another(self):
        for seed in range(60):
            dice = random.Random(seed)
            lost = [range(start, start + dice.choice([0, 0, 1, 2, 3]))
                    for start in (dice.randrange(7), dice.randrange(7))]
            wire, bodies = self.pipeline(*lost, depth=dice.choice([2, 4, 10]))
            hashed = [got for got in sniff(wire).transfers if got["complete"]]
            with self.subTest(seed=seed, lost=lost):
                self.assertEqual(len(hashed), len(bodies) - len(lost[1]))
                for got in hashed:
                    path = got.get("url", "").removeprefix("http://example.org")
                    self.assertTrue(not path or len(bodies[path]) == got["bytes"], got)

    def test_a_capture_that_begins_within_a_pipeline(self):
        wire, bodies = self.pipeline()
        self.expect(wire[13:], {"url": None},
                    *(whole(body, None) for body in list(bodies.values())[2:]))

    def test_the_reply_to_an_unseen_head_request_has_no_body(self):
        link = Connection(mss=len(head("Content-Length: 99")) + 5)
        link.client.send(get("/h", method="HEAD") + get("/c"), seen=False)
        link.server.send(head("Content-Length: 99") + reply(C))
        self.expect(link.close(), whole(C, None))

    def test_an_upload_without_all_or_part_of_its_head(self):
        request = get("/up", f"Content-Length: {len(A)}", method="PUT") + A
        for start, path in (0, None), (40, "/up"):
            link = Connection().exchange(get("/b"), reply(B))
            link.client.send_with_hole(request, start, 1460)
            link.server.send(reply(b"", status=201))
            self.expect(link.exchange(get("/c"), reply(C)).close(), whole(B, "/b"),
                        holed(request[start:], path, upload=True), whole(C, "/c"))

    def test_a_capture_that_begins_within_a_body(self):
        wire = Connection().exchange(get("/a"), reply(A)).exchange(get("/c"), reply(C)).close()
        self.expect(wire[6:], {"protocol": "tcp", "bytes": len(reply(A)) - 2920}, whole(C, "/c"))

    def test_a_short_snap_length_gives_sizes_and_says_so(self):
        log = sniff(download(A), snap=96)
        self.expect(log, holed(A, size=len(A)))
        self.assertIn("snap length", log.messages)
        self.expect(sniff(download(A), snap=40), holed(reply(A), None, protocol="tcp"))
