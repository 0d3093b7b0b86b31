"""HTTPS origins: mirror routes, and absolute https:// targets."""

import io
import itertools
import shutil
import socket
import ssl
import subprocess
import zipfile

from certificates import key_of, make_certificate
from client import byte_ranges
from content import Content, Literal, MiB
from origin import Reply
from test_real_clients import AptScene
from waiting import await_true

NAMES = ["files.example.org", "storage.example.net"]
REVALIDATE = {"Cache-Control": "max-age=0"}


class TlsScene(AptScene):
    """self.site and self.storage speak TLS, under a certificate that only lfcd is told of."""

    def setUp(self):
        super().setUp()
        self.certificate = make_certificate(self.home / "origin.pem", *NAMES)
        self.key = key_of(self.certificate)
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(self.certificate, self.key)
        self.site, self.storage = self.new_origin(tls=tls), self.new_origin(tls=tls)
        self.options = {"host": [f"{name}=127.0.0.1" for name in [*NAMES, "other.example.org"]],
                        "ca_file": self.certificate,
                        "mirror": "files=" + self.site.url("/pub", NAMES[0])}

    def redirect_to_storage(self, path, file, headers=()):
        """Each answer names another signature."""
        signatures = itertools.count()
        return self.site.route(path, lambda _: Reply(302, {
            "Location": self.storage.url(f"{file.path}?sig={next(signatures)}", NAMES[1]),
            **dict(headers)}, b"moved\n"))


class Routes(TlsScene):
    def test_route_and_absolute_target_share_one_download(self):
        file = self.site.offer("/pub/a%2Bb.iso", 2 * MiB)
        for target in "/files/a%2Bb.iso", "/files/a%2Bb.iso", self.site.url(file.path, NAMES[0]):
            self.expect_whole(self.get(target), file.content)
        self.assertEqual([request["Host"] for request in file.requests],
                         [f"{NAMES[0]}:{self.site.port}"])

    def test_certificate_and_name_are_verified(self):
        file = self.site.offer("/pub/a", 10)
        self.expect_error(self.get(self.site.url(file.path, "other.example.org")), 502, "certif")
        self.lfcd.restart(ca_file=None)
        self.expect_error(self.get("/files/a"), 502, "certificate")
        self.assertEqual(file.requests, [])
        self.lfcd.wrapper = ["env", f"SSL_CERT_FILE={self.certificate}"]
        self.lfcd.restart()
        self.expect_whole(self.get("/files/a"), file.content)

    def test_mistakes_in_the_configuration_are_named(self):
        for options, cause in [({"ca_file": self.home / "absent"}, "absent"),
                               ({"mirror": "https://example.org"}, "NAME=URL")]:
            self.assertIn(cause, self.new_lfcd("bad", **options).refusal().stderr)

    def test_path_cannot_leave_the_route(self):
        for trick in "..", "%2e%2e", "a/../..", "..%2f", "%252e%252e", "..;", "..\\":
            self.expect_error(self.get(f"/files/{trick}/secret"), 400, "out of route")
        self.assertEqual(self.site.requests, [])
        self.assertEqual(self.get(f"/files//{NAMES[1]}/a", {"Host": NAMES[1]}).status, 404)
        self.assertEqual([request.path for request in self.site.requests], [f"/pub//{NAMES[1]}/a"])

    def test_client_whose_proxy_is_lfcd_can_use_a_route(self):
        file = self.site.offer("/pub/a", 10)
        self.expect_whole(self.get(f"{self.lfcd.url}/files/a"), file.content)

    def test_routes_own_login_is_shared_and_a_clients_is_not(self):
        self.start(mirror=[self.options["mirror"],
                           f"paid=https://u:p@{NAMES[0]}:{self.site.port}/paid"])
        paid, own = self.site.offer("/paid/a", 2 * MiB), self.site.offer("/pub/a", 2 * MiB)
        for _ in range(2):
            self.expect_whole(self.get("/paid/a"), paid.content)
            self.expect_whole(self.get("/files/a", {"Authorization": "Bearer t"}), own.content)
        self.assertEqual([request["Authorization"] for request in paid.requests], ["Basic dTpw"])
        self.assertEqual(len(own.requests), 2)
        self.expect_error(self.get("/paid/a", method="PUT", body=b"x"), 403, "GET and HEAD")
        self.assertEqual(self.get("/files/a", method="PUT", body=b"x").status, 204)

    def test_http_2_with_a_slow_reader(self):
        if not shutil.which("nghttpd", path="/usr/sbin:/usr/bin"):
            self.skipTest("nghttp2-server is not installed")
        content = Content(24 * MiB)
        (self.home / "a").write_bytes(content.bytes())
        with socket.create_server(("127.0.0.1", 0)) as placeholder:
            port = placeholder.getsockname()[1]
        server = subprocess.Popen([shutil.which("nghttpd", path="/usr/sbin:/usr/bin"),
                                   "--address=127.0.0.1", "-d", self.home, str(port), self.key,
                                   self.certificate], stdout=subprocess.DEVNULL)
        self.addCleanup(server.wait)
        self.addCleanup(server.kill)
        self.start(mirror=f"h2=https://{NAMES[0]}:{port}")
        await_true(lambda: self.get("/h2/a", method="HEAD").status == 200, "nghttpd to listen")
        unshared = self.connect(window=4096).begin("/h2/a", {"Authorization": "Bearer t"})
        for outcome in "stored", "hit":
            self.assertIn(outcome, self.expect_whole(self.get("/h2/a"), content)["Cache-Status"])
        self.expect_whole(unshared, content)


class Redirects(TlsScene):
    def setUp(self):
        super().setUp()
        self.blob = self.storage.offer("/bucket/1", 4 * MiB)

    def test_file_is_stored_under_the_name_first_asked_for(self):
        self.redirect_to_storage("/pub/model", self.blob)
        wanted = (MiB, 2 * MiB - 1)
        self.expect_ranges(self.get("/files/model", byte_ranges(wanted)), self.blob.content, wanted)
        for headers in {}, REVALIDATE, {}:
            response = self.expect_whole(self.get("/files/model", headers), self.blob.content)
        self.assertIn("hit", response["Cache-Status"])
        self.assertEqual(self.blob.body_bytes, self.blob.size)

    def test_name_is_no_fresher_than_its_redirect(self):
        self.redirect_to_storage("/pub/model", self.blob)
        self.assertEqual(self.get("/files/model")["Cache-Control"], "max-age=60")
        for file in self.blob, self.storage.offer("/bucket/2", 4 * MiB, {"ETag": '"2"'}):
            self.redirect_to_storage("/pub/latest", file, {"Cache-Control": "no-store"})
            self.expect_whole(self.get("/files/latest"), file.content)

    def test_redirect_that_a_credential_earned_serves_nobody_else(self):
        for name in "Cookie", "Private-Token":
            route = self.redirect_to_storage(f"/pub/{name}", self.blob)
            granted = route.handler
            route.handler = lambda request: granted(request) if request[name] else Reply(403)
            self.expect_whole(self.get(f"/files/{name}", {name: "t=1"}), self.blob.content)
            self.assertEqual(self.get(f"/files/{name}", {"Cache-Control": "max-stale"}).status, 403)

    def test_redirect_to_an_older_file_is_noticed_without_etags(self):
        old = self.storage.offer("/bucket/0", 2 * MiB, {
            "ETag": None, "Last-Modified": "Sun, 06 Nov 1994 08:49:37 GMT"})
        old.twist(lambda reply: setattr(reply, "status", 304))
        self.blob.headers["ETag"] = None
        for file in self.blob, old:
            self.redirect_to_storage("/pub/latest", file)
            self.expect_whole(self.get("/files/latest", REVALIDATE), file.content)

    def test_route_works_behind_a_parent(self):
        parent = self.new_lfcd("parent", connect_port=[self.site.port, self.storage.port]).start()
        self.start(parent=parent.url)
        self.redirect_to_storage("/pub/model", self.blob)
        for _ in range(2):
            self.expect_whole(self.get("/files/model"), self.blob.content)
        self.assertEqual(len(self.blob.requests), 1)

    def test_credentials_stay_with_their_host(self):
        secrets = {"Authorization": "Bearer t", "Cookie": "c=1", "Private-Token": "t"}
        second = self.redirect_to_storage("/pub/second", self.blob)
        self.site.route("/pub/first", lambda _: Reply(307, {"Location": "second"}))
        self.blob.headers["Set-Cookie"] = "from=storage"
        response = self.expect_whole(self.get("/files/first", secrets), self.blob.content)
        self.assertIsNone(response["Set-Cookie"])
        for name, value in secrets.items():
            self.assertEqual((second.requests[0][name], self.blob.requests[0][name]), (value, None))

    def test_bad_redirects_fail_with_their_cause(self):
        own = "https://%s:%d/" % self.lfcd.address
        for location, status, cause in [("a", 502, "more than 5 redirects"),
                                        (self.origin.url("/a"), 502, "from HTTPS"),
                                        ("file:///etc/passwd", 502, "scheme"),
                                        (own, 403, "lfcd|listener")]:
            route = self.site.route("/pub/a", lambda _: Reply(302, {"Location": location}))
            self.expect_error(self.get("/files/a"), status, cause)
            self.assertLessEqual(len(route.requests), 6)
        self.assertEqual(self.origin.requests, [])

    def test_client_is_told_of_a_directorys_slash(self):
        self.site.route("/pub/dir", lambda _: Reply(301, {"Location": "/pub/dir/"}))
        response = self.get("/files/dir")
        self.assertEqual((response.status, response["Location"]), (301, "./dir/"))

    def test_absolute_target_gets_the_redirect_itself(self):
        route = self.redirect_to_storage("/pub/model", self.blob)
        self.assertEqual(self.get(self.site.url(route.path, NAMES[0])).status, 302)


class PackageClients(TlsScene):
    def test_apt(self):
        self.origin = self.site
        self.start(mirror="debian=" + self.site.url("/debian", NAMES[0]), min_size=0)
        self.source = lambda: f"{self.lfcd.url}/debian /"
        debs = self.publish(1)
        for machine in "first", "second":
            self.fetch_all(machine, debs)
        self.assertEqual([deb.body_bytes / deb.size for deb in debs.values()], [1, 1, 1])

    def test_pip_under_the_shipped_rule(self):
        archive, name = io.BytesIO(), "big-1.0-py3-none-any.whl"
        with zipfile.ZipFile(archive, "w") as wheel:
            wheel.writestr("big/data", Content(2 * MiB).bytes())
            wheel.writestr("big-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\n")
            wheel.writestr("big-1.0.dist-info/METADATA",
                           "Metadata-Version: 2.1\nName: big\nVersion: 1.0\n")
        content, path = Literal(archive.getvalue()), f"/packages/01/23/{'4' * 60}/{name}"
        blob = self.storage.offer("/bucket/1", content, {"Cache-Control": "no-cache"})
        self.redirect_to_storage(path, blob)
        self.site.offer("/simple/big/",
                        f'<!DOCTYPE html><a href="../..{path}#sha256={content.sha256()}">{name}</a>'
                        .encode(), {"Content-Type": "text/html"})
        base, rules = self.site.url("", NAMES[0]), self.home / "site.rules"
        rules.write_text(f"[group pypi]\nhosts = {base}\n")
        self.start(mirror=f"wheels={base}", rules=rules)
        for _ in range(2):
            self.run_client("pip3", "--isolated", "--disable-pip-version-check", "download",
                            "--no-cache-dir", "-i", f"{self.lfcd.url}/wheels/simple", "big",
                            PIP_CONFIG_FILE="/dev/null", PATH="/usr/bin", http_proxy="")
            self.expect_saved(name, content)
        self.assertEqual(len(blob.requests), 1)
