"""A client that reads slowly makes lfcd pause its origin, which must lose no byte.

Some versions of libcurl do lose them unless they are paused with care.
"""

from content import Content, KiB, MiB
from origin import Hangup
from scene import Scene
from test_tunnels import UPGRADE
from wire import head_bytes


class SlowClients(Scene):
    def test_body_that_ends_by_closing_arrives_whole(self):
        file = self.origin.offer("/file", 8 * MiB, framing="close")
        for version in "1.1", "1.0":
            response = self.connect(window=4 * KiB).begin(file, version=version)
            for _ in range(20):  # each is a turn of lfcd's loops, while the origin runs ahead
                self.get(self.origin.url("/other"))
            self.expect_whole(response, file.content)

    def test_upgraded_connection_loses_nothing(self):
        content = Content(4 * MiB)

        def flood(request):
            head = head_bytes("HTTP/1.1 101 Switching", UPGRADE.items())
            request.socket.sendall(head + content.bytes())
            raise Hangup

        route = self.origin.route("/flood", flood)
        for _ in range(10):
            response = self.connect(window=4 * KiB).begin(route, UPGRADE)
            received = response.connection.await_close()
            self.assertEqual((response.status, len(received)), (101, content.size))
            content.check(received)
