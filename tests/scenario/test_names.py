"""From a host's name to a connection, in a private network that leads nowhere."""

import socket

import twists
from content import KiB, MiB
from name_server import FAILING, SILENT, NameServer
from namespaces import enter_private_mounts, enter_private_network, run
from origin import Reply
from scene import Scene
from waiting import await_true

NAME = "files.example.org"
CAMPUS, INTERNET, INTERNET_V6 = "10.9.8.7", "198.51.100.7", "2001:db8::7"
DEAD_V6 = [f"2001:db8::dead:{n}" for n in range(17)]  # more than lfcd keeps


def setUpModule():
    enter_private_network(CAMPUS, INTERNET, INTERNET_V6, *DEAD_V6)
    enter_private_mounts()


class NameScene(Scene):
    def setUp(self):
        super().setUp()
        self.dns = self.new_name_server()
        self.options = {"resolver": self.dns.authority, "listen": "*:0", "workers": 1}
        self.url = self.origin.url("/where", NAME)
        self.origins = {}

    def new_name_server(self, *where):
        server = NameServer(*where)
        self.addCleanup(server.close)
        return server

    def serve_at(self, *hosts):
        """Origins on one port, each of which answers self.url with its own address."""
        for host in hosts:
            self.origins[host] = self.new_origin(host, self.origin.port)
            self.origins[host].route("/where", lambda request: Reply(
                body=request.socket.getsockname()[0].encode()))

    def where(self):
        return self.get(self.url).text

    def replace_file(self, path, text):
        stand_in = self.home / path.replace("/", "-")
        stand_in.write_text(text)
        run("mount", "--bind", stand_in, path)
        self.addCleanup(run, "umount", path)
        return stand_in


class Resolving(NameScene):
    def setUp(self):
        super().setUp()
        self.serve_at("127.0.0.2", "127.0.0.3")
        self.dns.records[NAME] = ["127.0.0.2"]

    def test_answer_is_kept_for_its_time_to_live_and_no_longer(self):
        self.dns.ttl = 1
        self.assertEqual(self.where(), "127.0.0.2")
        self.dns.ttl, self.dns.records[NAME] = 3600, ["127.0.0.3"]
        await_true(lambda: self.where() == "127.0.0.3", "the new address")
        self.dns.questions.clear()
        self.assertEqual([self.where() for _ in range(5)], ["127.0.0.3"] * 5)
        self.assertEqual(self.dns.questions, [])

    def test_last_answer_outlasts_a_failure_of_dns_but_not_a_denial(self):
        fates = {"silent.example.org": SILENT, "failing.example.org": FAILING,
                 "gone.example.org": None}
        urls = silent, failing, gone = [self.origin.url("/where", name) for name in fates]
        self.dns.ttl, self.dns.records = 1, dict.fromkeys(fates, ["127.0.0.2"])
        self.assertEqual([self.get(url).status for url in urls], [200] * 3)
        self.dns.records = fates
        self.dns.questions.clear()
        await_true(lambda: self.get(gone).status == 502, "the name to be gone")
        self.assertEqual([self.get(url).text for url in (silent, failing) * 2], ["127.0.0.2"] * 4)
        self.assertEqual(set(self.dns.questions), set(fates))

    def test_names_with_silent_servers_do_not_hold_up_a_good_one(self):
        names = {f"silent{n}.example.org" for n in range(100)}
        self.dns.records |= dict.fromkeys(names, SILENT)
        self.start(max_client_connections=1000)
        for name in names:
            self.connect().ask(f"http://{name}/")
        await_true(lambda: names <= set(self.dns.questions), "all of the questions")
        self.assertEqual(self.where(), "127.0.0.2")
        self.assertEqual([record["status"] for record in self.lfcd.await_records(1)], [200])

    def test_unknown_name_is_a_502_that_says_so(self):
        self.expect_error(self.get("http://nowhere.example.org/"), 502,
                          "resolve nowhere.example.org: .*not found")

    def test_second_server_stands_in_for_the_first(self):
        broken = self.new_name_server("::1")
        broken.records[NAME] = FAILING
        self.start(resolver=[broken.authority, self.dns.authority])
        self.assertEqual(self.where(), "127.0.0.2")
        self.assertIn(NAME, broken.questions)

    def test_reload_changes_the_servers_and_forgets_their_answers(self):
        self.new_name_server("127.0.0.9", 53).records[NAME] = ["127.0.0.3"]
        settings = self.home / "lfcd.conf"
        settings.write_text(f"resolver = {self.dns.authority}\n")
        self.start(resolver=None, config=settings)
        self.assertEqual(self.where(), "127.0.0.2")
        settings.write_text("resolver = 127.0.0.9\n")
        self.lfcd.reload()
        await_true(lambda: self.where() == "127.0.0.3", "the new server's answer")

    def test_hosts_file_comes_first(self):
        self.replace_file("/etc/hosts", f"127.0.0.3 {NAME}\n")
        self.assertEqual(self.where(), "127.0.0.3")
        self.assertEqual(self.dns.questions, [])

    def test_default_is_the_systems_server_and_search_domain_as_they_are_now(self):
        self.new_name_server("127.0.0.9", 53).records[NAME] = ["127.0.0.3"]
        self.new_name_server("127.0.0.8", 53)
        settings = self.replace_file("/etc/resolv.conf", "nameserver 127.0.0.8\n")
        self.start(resolver=None)
        self.assertEqual(self.get(self.url).status, 502)
        settings.write_text("search example.org\nnameserver 127.0.0.9\n")
        self.assertEqual(self.get(self.origin.url("/where", "files")).text, "127.0.0.3")

    def test_terse_address_needs_no_server(self):
        self.assertEqual(self.get(self.origin.url("/where", "127.3")).text, "127.0.0.3")
        self.assertEqual(self.dns.questions, [])

    def test_resolver_must_be_an_address(self):
        for text in "dns.example.org", "127.0.0.1:0", "*:53", "127.0.0.1:65536":
            self.assertIn("is not ADDR or ADDR:PORT",
                          self.new_lfcd("lfcd", resolver=text).refusal().stderr)


class TwoFamilies(NameScene):
    def play_dead(self, host):
        """A listener whose queue is full leaves connections unanswered."""
        address = host, self.origin.port
        listener = socket.create_server(address, family=socket.AF_INET6, backlog=0)
        self.addCleanup(listener.close)
        self.addCleanup(socket.create_connection(address).close)

    def test_dead_ipv6_addresses_do_not_hide_a_live_ipv4_one(self):
        for host in DEAD_V6:
            self.play_dead(host)
        self.serve_at(INTERNET)
        self.dns.records[NAME] = [*DEAD_V6, INTERNET]
        for method in "GET", "CONNECT":
            lfcd = self.new_lfcd(method, connect_port=self.origin.port).start()
            with lfcd.connect() as connection:
                if method == "CONNECT":
                    connection.begin(f"{NAME}:{self.origin.port}", method=method)
                self.assertEqual(connection.get(self.url).text, INTERNET)
            self.assertEqual(lfcd.await_records(1)[0]["server"], self.origins[INTERNET].authority)

    def test_server_of_a_reused_connection_is_the_one_that_won(self):
        self.play_dead(DEAD_V6[0])
        self.serve_at(INTERNET)
        self.dns.records[NAME] = [DEAD_V6[0], INTERNET]
        origin = self.origins[INTERNET]
        self.assertEqual([self.where(), self.where()], [INTERNET] * 2)
        self.assertEqual([request.reused for request in origin.requests], [False, True])
        self.assertEqual([record["server"] for record in self.lfcd.await_records(2)],
                         [origin.authority] * 2)

    def test_connection_is_reused_but_not_by_a_client_that_may_not_reach_its_address(self):
        self.serve_at("::1", INTERNET)
        self.start(host=[f"{NAME}=::1", f"{NAME}={INTERNET}"])
        self.assertEqual([self.where(), self.where()], ["::1"] * 2)
        self.assertEqual([request.reused for request in self.origins["::1"].requests],
                         [False, True])
        self.lfcd.addresses[0] = CAMPUS, self.lfcd.address[1]
        self.assertEqual(self.where(), INTERNET)

    def test_other_family_takes_over_after_a_503_or_a_cut(self):
        self.serve_at(INTERNET_V6, INTERNET)
        self.dns.records[NAME] = list(self.origins)
        for path, twist in ("/busy", twists.answer(503)), ("/cut", twists.cut_at(100 * KiB)):
            for sick in self.origins:
                files = {host: origin.offer(path, MiB) for host, origin in self.origins.items()}
                files[sick].always(twist)
                lfcd = self.new_lfcd(path[1:] + sick).start()
                self.expect_whole(self.get(self.origin.url(path, NAME), via=lfcd),
                                  files[sick].content)


class TwoFamiliesThroughLibcurl(TwoFamilies):
    """It speaks to origins over TLS, and also when there is a source-address."""

    def setUp(self):
        super().setUp()
        self.options["source_address"] = INTERNET
