"""What a node refuses on its peer port. Signatures are made here as docs/peer-protocol.md says."""

import base64
import hashlib
import hmac
import struct

from client import Connection
from cluster import ClusterScene, ask, peer_address
from content import MiB

PATHS = "/directory", "/describe", "/blocks", "/offer", "/catch-up"
HEADER = "Lfcache-Signature"


def wish(key):
    return struct.pack(f">Q{len(key)}sQHH5Q", len(key), key.encode(), 0, 1, 0, 0, 0, 0, 0, 0)


class Trust(ClusterScene):
    def sign(self, path, body, fields, secret=b"a secret of this test"):
        """`fields` are the version, the rules, the ticket's two numbers and the sequence."""
        seal = struct.pack(">5Q", *fields) + hashlib.sha256(body).digest()
        mac = hmac.digest(secret, b"\1" + seal + path.encode(), "sha256")
        return {HEADER: base64.b64encode(seal + mac).decode()}

    def post(self, path, body, headers):
        with Connection(self.nodes[0].peer_address) as connection:
            return connection.get(path, headers, method="POST", body=body)

    def fetch_ticket(self):
        """The first four fields of a signature that the node accepts."""
        fields = 1, 0, 0, 0
        for _ in "rules", "ticket":
            reply = self.post("/describe", b"", self.sign("/describe", b"", (*fields, 1)))
            fields = struct.unpack_from(">4Q", base64.b64decode(reply[HEADER]))
        return fields

    def test_only_a_fresh_unaltered_message_under_the_secret_counts(self):
        node, = self.start_cluster(1)
        iso = self.origin.offer("/disk.iso", MiB)
        self.download(iso, via=node)
        ticket, body = self.fetch_ticket(), wish(iso.url)
        genuine = self.sign("/describe", body, (*ticket, 1))
        self.assertIn(b'"v0"', self.post("/describe", body, genuine).body)

        for number, path in enumerate(PATHS, 2):
            signed = self.sign(path, b"x", (*ticket, number))
            guessed = self.sign(path, b"", (*ticket, number), b"guess")
            for headers in {}, guessed, signed, signed, genuine:
                self.assertEqual(self.post(path, b"", headers).status, 403, (path, headers))
        self.assertIn("replayed", self.post("/describe", body, genuine).text)
        node.await_counter("peer_messages_refused", 5 * len(PATHS))
        node.restart()
        self.assertEqual(self.post("/describe", body, genuine).status, 401)
        self.assertEqual(len(iso.requests), 1)

    def test_signed_nonsense_is_refused(self):
        self.start_cluster(1)
        ticket, body = self.fetch_ticket(), b"\xff" * 9
        statuses = [self.post(path, body, self.sign(path, body, (*ticket, number))).status
                    for number, path in enumerate(PATHS)]
        self.assertEqual(statuses, [400, 400, 400, 400, 413])

    def test_another_protocol_version_is_named(self):
        node, = self.start_cluster(1)
        reply = self.post("/directory", b"", self.sign("/directory", b"", (2, 0, 0, 0, 1)))
        self.assertEqual(reply.status, 409)
        node.await_message("version 2 and this one version 1")

    def expect_kept_apart(self, complaint, **options):
        host, = self.start_cluster(1)
        stranger = self.add_node(**options)
        for node in host, stranger:
            node.await_message(complaint)
        self.assertRegex(ask(stranger, "/peers")["directory"]["trouble"],
                         f"{peer_address(host)}.*{complaint}")
        iso = self.origin.offer("/disk.iso", MiB)
        for node in host, stranger:
            self.expect_miss(iso, via=node)

    def test_node_with_another_secret_says_so_and_shares_nothing(self):
        (self.home / "other").write_text("another secret")
        self.expect_kept_apart("peer-secret-file", peer_secret_file=self.home / "other")

    def test_rules_that_differ_keep_apart_only_the_files_that_they_bear_on(self):
        here = self.origin.authority
        common = f"[rule common]\nhosts = {here}/common\n"
        first, second = self.home / "first", self.home / "second"
        first.write_text(f"{common}[rule pool]\nhosts = {here}/pool\n")
        second.write_text(f"{common}[rule pool]\nhosts = {here}/pool a.example.org\n"
                          f"[rule extra]\nhosts = {here}/extra\nshare = no\nquery = drop\n")
        a, b = self.add_node(rules=first), self.add_node(rules=second)
        self.await_cluster()
        b.await_message(f"{peer_address(a)} has different rules")
        for number, (holder, asker) in enumerate([(a, b), (b, a)]):
            for folder, expect in (("plain", self.expect_peer_hit), ("pool", self.expect_miss),
                                   ("common", self.expect_peer_hit), ("extra", self.expect_miss)):
                file = self.origin.offer(f"/{folder}/{number}.iso", MiB)
                self.download(file, via=holder)
                expect(file, via=asker)
        self.assertEqual(self.total("peer_failures") + self.total("peer_messages_refused"), 0)

        second.write_text("# Comments make no difference.\n" + first.read_text())
        ask(b, "/reload", method="POST")
        file = self.origin.offer("/pool/later.iso", MiB)
        self.download(file, via=a)
        self.expect_peer_hit(file, via=b)
