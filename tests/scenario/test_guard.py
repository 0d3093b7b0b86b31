"""Who may ask, and what they may reach.

It all happens in a private network that leads nowhere, and every destination is a listener that
the test itself opened.
"""

import os
import pwd
import socket
from pathlib import Path

from client import Connection
from content import KiB, MiB
from namespaces import enter_private_network
from origin import authority
from scene import Scene

PRIVATE = ["10.9.8.7", "172.31.8.7", "192.168.8.7", "fd00::7"]
PUBLIC = ["198.51.100.7", "172.32.8.7", "2001:db8::7"]
LINK_LOCAL = "169.254.8.7"
CAMPUS, INTERNET = PRIVATE[0], PUBLIC[0]


def setUpModule():
    enter_private_network(*PRIVATE, *PUBLIC, LINK_LOCAL)


class NetworkScene(Scene):
    options = {"listen": "*:0"}

    def get_from(self, client, url, headers=(), **request):
        """Ask from the address `client`, which is lfcd's as well."""
        with Connection((client, self.lfcd.address[1]), source=client) as connection:
            return connection.get(url, headers, **request)


class Clients(NetworkScene):
    def setUp(self):
        super().setUp()
        self.origin = self.new_origin(INTERNET)
        self.iso = self.origin.offer("/disk.iso", MiB)

    def expect_served(self, *clients):
        for client in clients:
            self.expect_whole(self.get_from(client, self.iso), self.iso.content)

    def expect_refused(self, *clients):
        asked = len(self.origin.requests)
        for client in clients:
            self.expect_error(self.get_from(client, self.iso), 403, "allow")
            self.expect_error(self.get_from(client, self.origin.authority, method="CONNECT"),
                              403, "allow")
        self.assertEqual(self.origin.requests[asked:], [])

    def test_by_default_only_loopback_and_private_networks_are_served(self):
        self.start(connect_port=self.origin.port)
        self.expect_served("127.0.0.1", "::1", *PRIVATE)
        self.expect_refused(*PUBLIC)

    def test_allow_replaces_the_default(self):
        self.start(allow=["198.51.100.0/29", "2001:db8::7"], connect_port=self.origin.port)
        self.expect_served("198.51.100.7", "2001:db8::7")
        self.expect_refused("127.0.0.1", "172.32.8.7", *PRIVATE)

    def test_client_cannot_claim_another_address(self):
        claims = {"X-Forwarded-For": "127.0.0.1", "Forwarded": "for=127.0.0.1"}
        self.expect_error(self.get_from(INTERNET, self.iso, claims), 403, "allow")


class Destinations(NetworkScene):
    def expect_guarded(self, client, host, origin):
        """No kind of request from `client` reaches `origin` under the name `host`."""
        place = f"{host}:{origin.port}"
        for url, headers, method in (
                (f"http://{place}/page", {}, "GET"), (f"http://{place}/page", {}, "POST"),
                (f"http://{place}/page", {"Connection": "Upgrade", "Upgrade": "websocket"}, "GET"),
                (place, {}, "CONNECT")):
            with self.subTest(url=url, headers=headers, method=method):
                asked = len(origin.requests)
                self.expect_error(self.get_from(client, url, headers, method=method), 403,
                                  "destination")
                self.assertEqual(origin.requests[asked:], [])

    def test_loopback_is_closed_to_other_machines_however_it_is_spelled(self):
        six = self.new_origin("::1")
        self.start(host="inward.example.org=127.0.0.1", connect_port=[self.origin.port, six.port])
        for host in ("127.0.0.1", "localhost", "inward.example.org", "2130706433", "0x7f.1",
                     "0.0.0.0", "[::ffff:127.0.0.1]"):
            self.expect_guarded(CAMPUS, host, self.origin)
        for host in "[::1]", "[::]":
            self.expect_guarded(CAMPUS, host, six)

    def test_link_local_is_closed_to_everyone(self):
        origin = self.new_origin(LINK_LOCAL)
        self.start(connect_port=origin.port)
        for client in CAMPUS, "127.0.0.1":
            self.expect_guarded(client, LINK_LOCAL, origin)

    def test_connection_or_file_that_a_local_client_left_behind_is_no_way_in(self):
        self.start(workers=1, connect_port=self.origin.port)
        page = self.origin.offer("/page", MiB)
        self.expect_whole(self.get_from("127.0.0.1", page), page.content)
        self.expect_guarded(CAMPUS, "127.0.0.1", self.origin)

    def test_name_with_a_guarded_and_a_good_address_uses_the_good_one(self):
        page = self.new_origin(INTERNET, self.origin.port).offer("/page", KiB)
        self.start(host=["both.example.org=127.0.0.1", f"both.example.org={INTERNET}"])
        for _ in range(4):
            response = self.get_from(CAMPUS, self.origin.url("/page", host="both.example.org"))
            self.expect_whole(response, page.content)
        self.assertEqual(self.origin.requests, [])

    def test_allow_destination_opens_just_what_it_names(self):
        page = self.new_origin("127.0.0.2").offer("/page", KiB)
        self.start(allow_destination="127.0.0.2/32", connect_port=self.origin.port)
        self.expect_whole(self.get_from(CAMPUS, page), page.content)
        self.expect_guarded(CAMPUS, "127.0.0.1", self.origin)

    def test_lfcd_never_connects_to_itself(self):
        port = 3128
        self.start(listen=f"*:{port}", connect_port=port, allow_destination="0.0.0.0/0")
        for host in "127.0.0.1", "127.0.0.2", "::1", CAMPUS:
            place = authority((host, port))
            self.expect_error(self.get_from("127.0.0.1", place, method="CONNECT"), 403, r"\w+")
            self.assertIn(self.get_from("127.0.0.1", f"http://{place}/page").status, (403, 404))
        self.lfcd.await_counter("requests", 8)
        self.assertEqual(self.lfcd.status()["requests"], 8)

    def test_connect_reaches_only_port_443_by_default(self):
        secure, other = self.new_origin(INTERNET, 443), self.new_origin(INTERNET)
        self.expect_error(self.get_from(CAMPUS, other.authority, method="CONNECT"), 403,
                          "connect-port")
        self.assertEqual(self.get_from(CAMPUS, secure.authority, method="CONNECT").status, 200)
        self.lfcd.restart(connect_port=other.port)
        self.assertEqual(self.get_from(CAMPUS, secure.authority, method="CONNECT").status, 403)

    def test_unknown_name_is_a_502_that_says_so(self):
        self.expect_error(self.get_from(CAMPUS, "http://nowhere.example.org/"), 502,
                          "resolve nowhere.example.org")


class Loops(Scene):
    def test_two_proxies_that_are_each_others_parent(self):
        self.start(listen="127.0.0.1:3128", parent="http://127.0.0.1:3129",
                   connect_port=self.origin.port)
        self.new_lfcd("other", listen="127.0.0.1:3129", parent=self.lfcd.url,
                      connect_port=self.origin.port).start()
        self.expect_error(self.get(self.origin.url("/page")), 508, "loop")
        self.assertIn(self.get(self.origin.authority, method="CONNECT").status, (502, 508))
        self.assertLessEqual(len(self.lfcd.await_records(4)), 4)

    def test_request_that_has_been_here_before(self):
        page = self.origin.offer("/page", KiB)
        self.download(page)
        self.expect_error(self.get(page, {"Via": f"1.0 a, {page.requests[0]['Via']}, 1.1 b"}),
                          508, "loop")


class Account(Scene):
    def test_lfcd_opens_its_port_as_root_and_then_runs_as_the_user(self):
        nobody = pwd.getpwnam("nobody")
        self.lfcd = self.new_lfcd("lfcd", listen="127.0.0.1:80", user="nobody")
        self.home.chmod(0o755)
        iso = self.origin.offer("/disk.iso", MiB)
        self.lfcd.start()
        self.expect_miss(iso)
        for thread in Path(f"/proc/{self.lfcd.process.pid}/task").iterdir():
            try:
                status = (thread / "status").read_text()
            except (FileNotFoundError, ProcessLookupError):  # the thread has ended
                continue
            self.assertIn("Uid:" + f"\t{nobody.pw_uid}" * 4, status)
            self.assertIn("Gid:" + f"\t{nobody.pw_gid}" * 4, status)
            self.assertNotRegex(status, r"Groups:.*\b0\b")
        self.assertEqual([blob.stat().st_uid for blob in self.lfcd.blobs()], [nobody.pw_uid])
        self.lfcd.restart()
        self.expect_hit(iso)

    def test_unknown_user_is_refused(self):
        self.assertIn("no-such-user", self.new_lfcd("lfcd", user="no-such-user").refusal().stderr)


class NoConfiguration(Scene):
    def test_lfcd_serves_this_machine_on_port_3128_with_a_cache_of_the_users_own(self):
        self.lfcd = self.new_lfcd("lfcd", wrapper=["env", "-u", "XDG_CACHE_HOME",
                                                   f"HOME={self.home}"])
        self.lfcd.options = {"config": os.devnull}
        self.assertEqual(self.lfcd.start().addresses, [("127.0.0.1", 3128)])
        self.assertRaises(ConnectionRefusedError, socket.create_connection, (CAMPUS, 3128))
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        self.expect_miss(iso)
        self.expect_hit(iso)
        self.assertEqual(len(list(self.home.glob(".cache/lfcache/blobs/*/*.blob"))), 1)
