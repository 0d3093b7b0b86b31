"""Interception with the shipped nftables rules, by redirect and by tproxy."""

import signal
import socket

from content import Content, KiB, MiB
from gateway import (CLIENT, CLIENT_V6, ELSEWHERE, GATEWAY, INTERCEPT_PORT, SITE, SITE_V6, Campus,
                     GatewayScene)
from origin import Reply
from test_real_clients import AptScene

setUpModule = Campus.build


class Redirect(GatewayScene, AptScene):
    def run_client(self, *command, **environment):
        self.lfcd.status()
        with Campus.lan:
            return super().run_client(*command, **{**environment, "http_proxy": ""})

    def raw_server(self):
        with Campus.internet:
            listener = socket.create_server((ELSEWHERE, 80))
        self.addCleanup(listener.close)
        return listener

    def accept(self, listener):
        connection, _ = listener.accept()
        self.addCleanup(connection.close)
        return connection

    def test_second_download_by_curl_is_a_hit_in_both_families(self):
        for origin in self.origin, self.new_origin(SITE_V6):
            iso = origin.offer("/disk.iso", 2 * MiB)
            for _ in range(2):
                self.run_client("curl", "-qfsS", "-O", iso.url)
                self.expect_saved("disk.iso", iso.content)
            self.assertEqual(len(iso.requests), 1)
        self.assertRegex(self.lfcd.await_records(4)[0]["client"], f"^{CLIENT}:")

    def test_upload_and_the_requests_after_it_pass(self):
        self.start()
        self.origin.route("/echo", lambda request: Reply(body=request.body))
        page, body = self.origin.offer("/page", KiB), Content(3 * MiB, "upload").bytes(0, 3 * MiB)
        client = self.dial()
        self.assertEqual(client.get("/echo", {"Host": SITE}, method="POST", body=body).body, body)
        self.assertIn("lfcache", self.expect_whole(client.get("/page", {"Host": SITE}),
                                                   page.content)["Via"])

    def test_what_is_not_plain_http_passes_byte_for_byte_both_ways(self):
        self.start()
        listener = self.raw_server()
        for opening in (b"\x16\x03\x01\x00\xff\x00", b"SSH-2.0-x\r\n", b"GET /old HTTP/1.0\r\n\r\n",
                        b"GET /finger\r\n", b"PROPFIND / HTTP/1.1\r\nHost: a\r\n\r\n",
                        b"GET /chat HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\n"
                        b"Upgrade: websocket\r\n\r\n\x81\x00"):
            client = self.dial(ELSEWHERE).send(opening)
            server = self.accept(listener)
            self.assertEqual(server.recv(len(opening), socket.MSG_WAITALL), opening)
            server.sendall(b"\0\xffanswer")
            server.shutdown(socket.SHUT_WR)
            self.assertEqual(client.await_close(), b"\0\xffanswer")
            client.send(b"last word").close()
            self.assertEqual(server.recv(100, socket.MSG_WAITALL), b"last word")
        self.assertEqual({record["protocol"] for record in self.lfcd.await_records(6)}, {"tcp"})

    def test_server_may_speak_first(self):
        self.start()
        listener = self.raw_server()
        client, server = self.dial(ELSEWHERE), self.accept(listener)
        server.sendall(b"220 ready\r\n")
        self.assertEqual(client.read(11), b"220 ready\r\n")
        client.send(b"QUIT\r\n")
        self.assertEqual(server.recv(6, socket.MSG_WAITALL), b"QUIT\r\n")

    def test_client_that_connects_ahead_of_its_request_still_gets_a_hit(self):
        self.start()
        iso, early = self.origin.offer("/disk.iso", MiB), self.dial()
        self.lfcd.await_that(lambda: self.origin.connections, "lfcd to listen to the origin")
        self.visit(iso)
        self.expect_whole(early.get(iso.path, {"Host": "site.example.org"}), iso.content)
        self.assertEqual(len(iso.requests), 1)

    def test_own_server_under_anothers_host_is_neither_stored_nor_served_from_the_store(self):
        self.start()
        real = self.origin.offer("/disk.iso", MiB)
        fake = self.new_origin(ELSEWHERE).offer("/disk.iso", Content(MiB, "other bytes"))
        for _ in range(2):
            self.expect_whole(self.visit(fake), fake.content)
            self.assertEqual(self.visit(fake, method="DELETE").status, 204)
            self.expect_whole(self.visit(real), real.content)
        self.assertEqual((len(real.requests), len(fake.requests)), (1, 4))
        self.assertEqual(fake.requests[0]["Host"], "site.example.org")

    def test_host_that_lfcd_cannot_resolve_or_that_is_lfcd_itself_is_relayed(self):
        self.start(host=f"loop.example.org={GATEWAY}")
        iso = self.origin.offer("/disk.iso", MiB)
        for host in "unknown.invalid", f"loop.example.org:{INTERCEPT_PORT}", f"{SITE}:81":
            self.expect_whole(self.visit(iso, host), iso.content)
        self.assertEqual((len(iso.requests), self.lfcd.blobs()), (3, []))

    def test_cdn_under_a_rule_is_filled_from_the_address_that_lfcd_got(self):
        rules = self.home / "site.rules"
        rules.write_text("[rule site]\nhosts = site.example.org\n")
        self.start(rules=rules)
        ours = self.origin.offer("/disk.iso", MiB)
        theirs = self.new_origin(ELSEWHERE).offer("/disk.iso", Content(MiB, "other bytes"))
        for _ in range(2):
            self.expect_whole(self.visit(theirs), ours.content)
        self.assertEqual((len(ours.requests), len(theirs.requests)), (1, 0))

    def test_connection_straight_to_the_port_is_refused_at_once(self):
        self.start()
        # At the inner address it could clash with what conntrack remembers of a redirection.
        outer = "198.51.100.1"
        for target, host in ("/", outer), ("/", SITE), (self.origin.url("/"), SITE):
            response = self.dial(outer, INTERCEPT_PORT).get(target, {"Host": host})
            self.expect_error(response, 403, "intercepted")
        self.lfcd.await_counter("requests", 3)
        self.assertEqual((self.lfcd.status()["requests"], self.origin.requests), (3, []))

    def test_traffic_flows_on_while_lfcd_is_hung_killed_or_stopped(self):
        self.start()
        page = self.origin.offer("/page", KiB)

        def is_proxied():
            return "Via" in self.expect_whole(self.visit(page), page.content).fields

        self.lfcd.process.send_signal(signal.SIGSTOP)
        self.await_diversion(False)
        passed_by = self.dial()
        self.assertFalse(is_proxied())
        self.lfcd.process.send_signal(signal.SIGCONT)
        self.await_diversion(True)
        self.assertTrue(is_proxied())
        self.expect_whole(passed_by.get(page.path), page.content)
        for end in self.lfcd.kill, self.lfcd.stop:
            end()
            self.assertFalse(is_proxied())
            self.lfcd.start()
            self.await_diversion(True)

    def test_second_machine_gets_its_packages_from_the_cache(self):
        self.start(min_size=0)
        debs = self.publish(1)
        for machine in "first", "second":
            self.fetch_all(machine, debs)
        self.assertEqual([deb.body_bytes for deb in debs.values()],
                         [deb.size for deb in debs.values()])


class Tproxy(Redirect):
    rule_set = "tproxy"

    def test_origins_can_see_the_clients_own_address(self):
        self.home.chmod(0o755)
        self.start(keep_client_address="yes", user="nobody")
        for origin, client in (self.origin, CLIENT), (self.new_origin(SITE_V6), CLIENT_V6):
            iso = origin.offer("/disk.iso", 2 * MiB)
            self.assertEqual(self.visit(iso, origin.authority, {"Range": "bytes=0-9"}).status, 206)
            for _ in range(2):
                self.expect_whole(self.visit(iso, origin.authority), iso.content)
            self.assertEqual([request.peer[0] for request in iso.requests], [client] * 2)

    def test_origin_with_both_families_sees_the_clients_address_in_either(self):
        self.start(keep_client_address="yes",
                   host=[f"site.example.org={address}" for address in (SITE_V6, SITE)])
        for origin, client in (self.origin, CLIENT), (self.new_origin(SITE_V6), CLIENT_V6):
            iso = origin.offer(f"/{client}.iso", 2 * MiB)
            self.assertEqual(self.visit(iso, headers={"Range": "bytes=0-9"}).status, 206)
            self.expect_whole(self.visit(iso), iso.content)
            self.assertEqual([request.peer[0] for request in iso.requests], [client] * 2)
