"""CONNECT, WebSocket, and a parent proxy."""

import fcntl
import select
import socket
import struct
import termios

from client import request_bytes
from content import Content, KiB, MiB
from origin import Reply
from scene import Scene
from waiting import PATIENCE, in_parallel
from wire import head_bytes, read_until_close

UPGRADE = {"Connection": "Upgrade", "Upgrade": "websocket"}


def echo_until_close(request):
    for piece in read_until_close(request.stream):
        request.socket.sendall(piece)


def websocket(request):
    """Accept an upgrade, greet in the same packet, and then echo."""
    if request["Upgrade"] != "websocket" or request["Connection"].lower() != "upgrade":
        return Reply(426)
    fields = {**UPGRADE, "Sec-WebSocket-Accept": request["Sec-WebSocket-Key"]}
    request.socket.sendall(head_bytes("HTTP/1.1 101 Switching", fields.items()) + b"hello")
    return echo_until_close(request)


class TunnelScene(Scene):
    def tunnel(self, authority, **request):
        response = self.begin(authority, method="CONNECT", **request)
        self.assertEqual(response.status, 200, response)
        return response.connection

    def expect_echo(self, connection, size):
        data = Content(size).bytes()
        _, echoed = in_parallel(lambda step: step(),
                                [lambda: connection.send(data), lambda: connection.read(size)])
        self.assertTrue(echoed == data, "the tunnel changed the bytes")


class Connect(TunnelScene):
    def setUp(self):
        super().setUp()
        self.options = {"connect_port": self.origin.port}
        self.iso = self.origin.offer("/disk.iso", 4 * MiB)

    def test_tunnel_is_neither_read_nor_cached(self):
        for version in "1.1", "1.0":
            response = self.tunnel(self.origin.authority, version=version).get(self.iso.path)
            self.expect_whole(response, self.iso.content)
            self.assertNotIn("Via", response.fields)
        self.assertEqual(self.iso.body_bytes, 2 * self.iso.size)

    def test_tunnel_carries_both_directions_at_once(self):
        self.origin.route("/echo", echo_until_close)
        self.expect_echo(self.tunnel(self.origin.authority).ask("/echo"), 16 * MiB)

    def test_bytes_sent_along_with_connect_are_not_lost(self):
        for earlier_requests in 0, 2:
            client = self.connect()
            for _ in range(earlier_requests):
                client.get(self.iso, method="POST", body=b"a form")
            client.send(request_bytes(self.origin.authority, method="CONNECT")
                        + request_bytes(self.iso.path))
            self.assertEqual(client.response("CONNECT").status, 200)
            self.expect_whole(client.response(), self.iso.content)

    def test_client_that_has_finished_sending_still_gets_its_answer(self):
        self.origin.route("/count", lambda request: Reply(body=b"%d" % len(request.stream.read())))
        tunnel = self.tunnel(self.origin.authority).ask("/count").send(bytes(1000))
        tunnel.socket.shutdown(socket.SHUT_WR)
        self.assertEqual(tunnel.response().body, b"1000")
        self.assertEqual(tunnel.await_close(), b"")

    def test_tunnel_is_logged_with_its_bytes(self):
        with self.tunnel(self.origin.authority) as tunnel:
            tunnel.get(self.iso.path)
        record, = self.lfcd.await_records(1)
        self.assertEqual((record["method"], record["result"]), ("CONNECT", "tunnel"))
        self.assertAlmostEqual(record["bytes"], self.iso.size, delta=KiB)

    def test_idle_tunnel_is_closed(self):
        self.start(tunnel_timeout="1s")
        self.assertEqual(self.tunnel(self.origin.authority).await_close(), b"")

    def test_refused_connection_is_a_502(self):
        with socket.socket() as closed:
            closed.bind(("127.0.0.1", 0))
            self.start(connect_port=closed.getsockname()[1])
            response = self.get("%s:%d" % closed.getsockname(), method="CONNECT")
        self.expect_error(response, 502, "refused|connect")

    def test_open_tunnel_does_not_keep_lfcd_from_stopping(self):
        tunnel = self.tunnel(self.origin.authority)
        self.lfcd.stop()
        self.assertEqual(tunnel.await_close(), b"")


class Resets(TunnelScene):
    """To many protocols a clean close means that nothing is missing."""

    def ends(self):
        """The client's and the origin's socket of one tunnel."""
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.settimeout(PATIENCE)
            self.start(connect_port=listener.getsockname()[1])
            client, origin = self.tunnel("%s:%d" % listener.getsockname()), listener.accept()[0]
        self.addCleanup(origin.close)
        client.stream.close()
        origin.settimeout(PATIENCE)
        return client.socket, origin

    def expect_reset_after_the_data(self, sender, receiver):
        data, received = Content(400 * KiB).bytes(), bytearray()  # more than `receiver` buffers
        sender.sendall(data)
        while fcntl.ioctl(sender, termios.TIOCOUTQ, bytes(4)) != bytes(4):
            received += receiver.recv(KiB) if select.select([receiver], [], [], 0.01)[0] else b""
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        sender.close()
        with self.assertRaises(ConnectionResetError):
            while piece := receiver.recv(4 * KiB):
                received += piece
        self.assertTrue(received == data, f"{len(received)} of {len(data)} bytes came first")

    def test_origins_reset_reaches_the_client(self):
        self.expect_reset_after_the_data(*reversed(self.ends()))

    def test_clients_reset_reaches_the_origin(self):
        self.expect_reset_after_the_data(*self.ends())


class WebSocket(TunnelScene):
    def test_upgrade_becomes_a_tunnel(self):
        chat = self.origin.route("/chat", websocket)
        response = self.begin(chat, {**UPGRADE, "Sec-WebSocket-Key": "a2V5"})
        self.assertEqual((response.status, response["Upgrade"], response["Sec-WebSocket-Accept"]),
                         (101, "websocket", "a2V5"))
        self.assertEqual(response.connection.read(5), b"hello")
        self.expect_echo(response.connection, 2 * MiB)

    def test_declined_upgrade_is_an_ordinary_response(self):
        page = self.origin.offer("/page", KiB, framing="chunked")
        self.download(page, UPGRADE)


class Parent(TunnelScene):
    """Only the parent knows where files.example.org is."""

    def setUp(self):
        super().setUp()
        self.parent = self.new_lfcd("parent", host="files.example.org=127.0.0.1",
                                    connect_port=self.origin.port).start()
        self.start(parent=self.parent.url, connect_port=self.origin.port)

    def offer(self, path, size):
        return self.origin.offer(path, size), self.origin.url(path, host="files.example.org")

    def test_misses_go_through_the_parent_and_hits_do_not(self):
        iso, url = self.offer("/a/../disk.iso", 2 * MiB)
        for _ in "cold", "warm":
            self.expect_whole(self.get(url), iso.content)
        self.assertEqual([len(request["Via"].split(",")) for request in iso.requests], [2])
        self.assertEqual(len(self.parent.await_records(1)), 1)

    def test_connect_goes_through_the_parent(self):
        iso, _ = self.offer("/disk.iso", 2 * MiB)
        with self.tunnel(f"files.example.org:{self.origin.port}") as tunnel:
            self.expect_whole(tunnel.get(iso.path), iso.content)
        self.assertEqual(self.parent.await_records(1)[0]["method"], "CONNECT")

    def test_websocket_goes_through_the_parent(self):
        self.origin.route("/chat", websocket)
        response = self.begin(self.origin.url("/chat", host="files.example.org"), UPGRADE)
        self.assertEqual((response.status, response.connection.read(5)), (101, b"hello"))

    def test_dead_parent_is_a_502_and_is_not_bypassed(self):
        self.parent.stop()
        self.expect_error(self.get(self.origin.url("/page")), 502, "refused|connect")
        self.assertEqual(self.origin.requests, [])
