"""Mirrors of registries, asked as their clients ask. tests/clients has the real clients."""

import gzip
import json
import re

import twists
from client import byte_ranges
from cluster import ClusterScene
from content import KiB, MiB
from origin import Reply
from registries import (ALICE, BOB, MALLORY, Cargo, Conda, Cran, Go, HuggingFace, Maven, Nix, Npm,
                        Oci, Pypi, basic, bearer, sha256, zstd)
from registry_scene import PAYLOAD, RegistryScene
from waiting import in_parallel
from wire import Broken


def as_user(login):
    return {"Authorization": basic(login)}


class AnyKind:
    kind, has_digests = None, True

    def test_a_crowd_takes_one_copy_and_it_installs_without_the_origin(self):
        self.mirror(self.kind)
        file = self.publish()
        in_parallel(lambda _: self.install(file), range(20))
        self.install(file)
        self.assertEqual(file.body_bytes, file.size)
        self.lfcd.await_counter("bytes_from_cache", 20 * file.size)
        self.lfcd.restart(offline="on")
        asked = len(self.origin.requests + self.storage.requests)
        self.install(file, as_user(ALICE))
        self.assertEqual(len(self.origin.requests + self.storage.requests), asked)
        self.stop_origins()
        self.lfcd.restart(offline="off")
        self.install(file)
        self.install(file, as_user(BOB))

    def test_a_wrong_file_is_neither_delivered_nor_kept(self):
        self.mirror(self.kind)
        file = self.publish()
        url, right = self.find_package(), file.content
        if self.has_digests:
            file.replace(b"!" + right.bytes(1))
            self.expect_withheld(url)
            for status, body in (200, b""), (204, b""), (203, file.content.bytes()):
                file.always(twists.answer(status, body=body))
                self.expect_withheld(url)
                file.behave()
            file.replace(right)
        self.install(file)
        refusal = self.query(url, method="PUT", body=b"new")
        self.assertEqual((refusal.status, refusal["Allow"]), (405, "GET, HEAD"))
        self.assertIn("read-only mirror", refusal.text)

    def expect_withheld(self, url):
        try:
            self.assertEqual(self.query(url).status, 502)
        except Broken:
            pass


class PrivateFiles:
    def test_a_private_file_goes_only_to_those_whom_the_origin_admits(self):
        self.mirror(self.kind)
        readers = [ALICE, BOB]
        file = self.publish(readers=readers)
        url = self.find_package(as_user(ALICE))
        for login in readers:
            self.install(file, as_user(login))
        self.assertLess(file.body_bytes, file.size + KiB)
        readers.remove(BOB)
        for headers in {}, as_user(MALLORY), as_user(BOB):
            for request in {}, {"method": "HEAD"}:
                self.assertEqual(self.query(url, headers, **request).status, 401)
            self.assertEqual(self.query(url, {**headers, **byte_ranges((0, 9))}).status, 401)
        self.stop_origins()
        for headers in {}, as_user(MALLORY), as_user(BOB):
            self.assertGreaterEqual(self.query(url, headers).status, 400)
        self.expect_no_secret_written()

    def test_the_registrys_secret_opens_it_to_all(self):
        (self.home / "secret").write_bytes(f"\ufeff{ALICE} \r\n\r\n".encode())
        self.mirror(self.kind, registry_secret=f"lab={self.home}/secret")
        file = self.publish(readers=[ALICE])
        self.install(file)
        self.install(file, as_user(MALLORY))
        self.assertEqual(file.body_bytes, file.size)
        self.expect_no_secret_written()

    def expect_no_secret_written(self):
        self.lfcd.stop()
        written = self.lfcd.messages.encode() + b"".join(
            path.read_bytes() for path in self.lfcd.home.rglob("*") if path.is_file())
        for secret in "wonderland", basic(ALICE).split()[1], "t0ken", "s3cr3t":
            self.assertFalse(secret.encode() in written, secret)
        self.assertFalse([each for each in self.storage.requests if each["Authorization"]])


class OciRegistry(AnyKind, PrivateFiles, RegistryScene):
    kind = Oci
    ACCEPT = {"Accept": f"{Oci.INDEX}, {Oci.MANIFEST}"}

    def test_a_client_logs_in_through_lfcds_own_token_service(self):
        self.mirror(Oci)
        file = self.publish(readers=[ALICE])
        ping = self.query("/v2/")
        self.assertEqual((ping.status, ping["Docker-Distribution-API-Version"]),
                         (401, "registry/2.0"))
        realm = re.search('realm="(.*?)"', ping["WWW-Authenticate"])[1]
        anonymous, alice = ({"Authorization": "Bearer " + self.fetch_json(realm, login)["token"]}
                            for login in ({}, as_user(ALICE)))
        self.assertEqual(self.query("/v2/", anonymous).status, 200)
        self.install(file, alice)
        refusal = self.query("/v2/lab/lab/demo/manifests/latest", anonymous)
        self.assertEqual(json.loads(refusal.body)["errors"][0]["code"], "UNAUTHORIZED")
        self.assertIn(realm, refusal["WWW-Authenticate"])

    def test_a_layer_is_fetched_once_but_its_digest_is_no_permission(self):
        registry = self.mirror(Oci)
        layer = registry.publish("lab/secret", PAYLOAD, readers=[ALICE])
        blob = f"blobs/sha256:{layer.content.sha256()}"
        registry.publish("lab/other", b"other")
        self.fetch(f"/v2/lab/secret/{blob}?ns=lab", as_user(ALICE))
        refusal = self.query(f"/v2/lab/lab/other/{blob}")
        self.assertEqual((refusal.status, json.loads(refusal.body)["errors"][0]["code"]),
                         (404, "BLOB_UNKNOWN"))
        self.publish()
        self.install(layer)
        self.assertEqual(layer.body_bytes, layer.size)

    def test_lfcds_own_errors_are_in_the_registrys_form(self):
        self.mirror(Oci)
        layer = self.publish()
        blob = self.find_package()
        layer.always(twists.answer(200, body=b""))
        empty = self.query(blob)
        self.stop_origins()
        for response, status in (
                (empty, 502), (self.query(blob), 502),
                (self.query("/v2/lab/lab/demo/manifests/sha256:" + "0" * 64), 502),
                (self.query("/v2/lab/lab/x/tags/list", {"Cache-Control": "only-if-cached"}), 504)):
            self.assertEqual((response.status, response["Content-Type"]),
                             (status, "application/json"))
            error, = json.loads(response.body)["errors"]
            self.assertEqual(error["code"], "UNAVAILABLE")
            self.assertRegex(error["message"], "empty|connect|only-if-cached")

    def test_a_tag_is_revalidated_by_head_and_a_token_is_renewed(self):
        registry = self.mirror(Oci)
        self.install(self.publish())
        self.assertEqual(len(registry.token_route.requests), 1)
        registry.tokens.clear()
        asked = len(self.origin.requests)
        head = self.query("/v2/lab/lab/demo/manifests/latest", self.ACCEPT, method="HEAD")
        body = self.fetch("/v2/lab/lab/demo/manifests/latest", self.ACCEPT)
        self.assertEqual([head[name] for name in ("Docker-Content-Digest", "Content-Length",
                                                  "Content-Type")],
                         [f"sha256:{sha256(body)}", str(len(body)), Oci.INDEX])
        self.assertEqual([(each.method, each.status) for each in self.origin.requests[asked:]],
                         [("HEAD", 401), ("GET", 200), ("HEAD", 200), ("HEAD", 200)])
        self.install(self.publish(b"newer"))

    def test_each_way_to_name_a_registry(self):
        first, second = self.mock(Oci), Oci(self.new_origin(), self.storage)
        self.start(registry=[f"docker.io=oci:{first.url}", f"lab=oci:{second.url}"])
        first.publish("library/demo", b"first")
        second.publish("a/demo", b"second")
        latest = "demo/manifests/latest"
        for paths in ([f"/v2/{latest}", f"/v2/library/{latest}", f"/v2/docker.io/{latest}",
                       f"/v2/library/{latest}?ns=docker.io"],
                      [f"/v2/lab/a/{latest}", f"/lab/v2/a/{latest}", f"/v2/a/{latest}?ns=lab",
                       f"/v2/lab/a/{latest}?ns={second.origin.authority}"]):
            self.assertEqual(len({self.fetch(path, self.ACCEPT) for path in paths}), 1)
        self.assertEqual(self.query(f"/v2/a/{latest}?ns=lab")["OCI-Namespace"], "lab")
        self.assertEqual(self.query(f"/v2/library/{latest}?ns=example.org").status, 404)

    def test_a_tag_is_marked_stale_while_the_registry_limits_pulls(self):
        self.mirror(Oci)
        self.install(layer := self.publish())
        self.origin.routes["/v2/lab/demo/manifests/latest"].always(twists.answer(429))
        self.assertIn("stale", self.query("/v2/lab/lab/demo/manifests/latest")["Cache-Status"])
        self.install(layer)

    def test_a_client_gets_no_type_that_it_does_not_accept(self):
        self.mirror(Oci)
        self.install(self.publish())
        self.assertEqual(self.query("/v2/lab/lab/demo/manifests/latest",
                                    {"Accept": Oci.MANIFEST}).status, 404)

    def test_only_the_file_itself_shows_access_to_a_layer(self):
        self.mirror(Oci)
        layer = self.publish(readers=[ALICE])
        signed = layer.handler
        layer.handler = lambda request: Reply(403) if request.method == "HEAD" else signed(request)
        self.install(layer, as_user(ALICE))
        url = self.find_package(as_user(ALICE))
        for reply in Reply(200, {"Content-Type": "text/html"}), Reply(405), Reply(302):
            page = self.storage.route("/login", lambda _, reply=reply: reply)
            self.origin.routes[url.replace("/lab", "", 1)].always(
                twists.answer(302, {"Location": page.url}))
            self.assertGreaterEqual(self.query(url).status, 400)

    def test_a_head_that_says_no_length_does_not_empty_a_layer(self):
        self.mirror(Oci)
        blob = f"a/b/blobs/sha256:{sha256(PAYLOAD)}"
        self.origin.route(f"/v2/{blob}",
                          lambda request: Reply(body=PAYLOAD if request.method == "GET" else b""))
        self.assertTrue(self.fetch(f"/v2/{blob}") == PAYLOAD)

    def test_a_list_pages_through_lfcd(self):
        link = f'<{self.origin.url("/v2/a/tags/list")}?n=1&last=v1>; rel="next"'
        self.mirror(Oci).route("a", "tags/list", lambda _: Reply(200, {"Link": link}, b"{}"))
        self.assertEqual(self.query("/v2/a/tags/list?n=1")["Link"],
                         f'<{self.lfcd.url}/v2/lab/a/tags/list?n=1&last=v1>; rel="next"')

    def test_a_broken_download_is_resumed_with_a_new_signature(self):
        registry = self.mirror(Oci)
        layer = self.publish()
        self.assertEqual(self.query(self.find_package(), method="HEAD").status, 200)
        layer.twist(lambda _: registry.signatures.clear())
        layer.twist(twists.cut_after(100 * KiB))
        self.install(layer)
        self.assertEqual([each.status for each in layer.requests], [200, 200, 206])


class PypiRegistry(AnyKind, PrivateFiles, RegistryScene):
    kind = Pypi

    def test_html_links_lead_to_lfcd_and_work_on_an_empty_cache(self):
        wheel = self.mirror(Pypi).publish("my_tool", PAYLOAD, forms=[Pypi.HTML])
        page = self.fetch("/lab/simple/My.Tool", {"Accept": Pypi.JSON}).decode()
        link, digest = re.search('href="(.*?)#sha256=(.*?)"', page).groups()
        self.assertEqual((digest, link.split("/")[-1]),
                         (wheel.content.sha256(), wheel.path.split("/")[-1]))
        self.assertIn('data-requires-python="&gt;=3.8"', page)
        path = link.removeprefix(self.lfcd.url)
        self.lfcd.restart(cache_dir=self.home / "empty")
        self.assertIn(b"Name: my_tool", self.fetch(f"{path}.metadata"))
        self.assertEqual(self.query(path, method="HEAD")["Content-Length"], str(wheel.size))
        self.assertEqual(self.fetch(path), wheel.content.bytes())

    def test_a_path_that_the_index_does_not_list_fetches_nothing(self):
        self.mirror(Pypi)
        self.publish()
        self.storage.offer("/packages/other.whl", b"other")
        folder = self.find_package().rsplit("/", 1)[0]
        for name in "other.whl", f"{self.storage.authority}/packages/other.whl", "..%2fother.whl":
            self.assertIn(self.query(f"{folder}/{name}").status, (400, 404))
        self.assertEqual(self.storage.requests, [])

    def test_an_index_that_hides_what_it_lacks_is_said_to_lack_it(self):
        self.mirror(Pypi)
        self.origin.route("/simple/absent/", lambda _: Reply(403))
        self.assertEqual([self.query("/lab/simple/absent/", headers).status
                          for headers in ({}, {}, as_user(ALICE))], [404, 404, 403])

    def test_a_wrong_file_is_caught_although_its_tail_came_by_range(self):
        self.mirror(Pypi)
        wheel = self.publish()
        wheel.replace(b"!" + wheel.content.bytes(1))
        url = self.find_package()
        self.assertEqual(self.query(url, {"Range": "bytes=-100"}).status, 206)
        self.expect_withheld(url)

    def test_each_user_has_the_index_that_the_origin_shows_them(self):
        self.mirror(Pypi)
        self.origin.route("/simple/demo/", lambda request: Reply(
            200, {"Cache-Control": "max-age=600", "Content-Type": "text/html"},
            f"for {request['Authorization']}".encode()))
        for headers in as_user(ALICE), as_user(BOB), {}, as_user(ALICE):
            self.assertEqual(self.fetch("/lab/simple/demo/", headers).decode(),
                             f"for {headers.get('Authorization')}")
        self.origin.close()
        self.lfcd.restart()
        self.assertIn(basic(BOB), self.fetch("/lab/simple/demo/", as_user(BOB)).decode())

    def test_a_fallback_takes_over_and_learns_no_secret(self):
        first, second = self.mock(Pypi), Pypi(self.new_origin(), self.new_origin())
        (self.home / "secret").write_text(bearer(ALICE).split()[1])
        self.start(registry=[f"lab=pypi:{each.url}" for each in (first, second)],
                   registry_secret=f"lab={self.home}/secret")
        self.publish(readers=[ALICE])
        wheel, url = second.publish("demo", PAYLOAD), self.find_package()
        self.origin.close()
        self.assertEqual(self.fetch(url), wheel.content.bytes())
        self.install(second.publish("demo", b"newer", "2.0"), as_user(BOB))
        self.assertFalse([each for each in second.origin.requests if each["Authorization"]])


class NpmRegistry(AnyKind, PrivateFiles, RegistryScene):
    kind = Npm
    PACKUMENT = "/lab/@lab%2fdemo"

    def test_each_form_and_host_has_its_own_links_and_validator(self):
        self.mirror(Npm)
        self.publish()
        forged = self.query(self.PACKUMENT, {"Host": "forged.example.org"})
        full, short = (self.query("/lab/@lab/demo", {"Accept": form})
                       for form in ("*/*", Npm.SHORT))
        self.assertIn(b"http://forged.example.org/lab/@lab/demo/-/demo-1.0.0.tgz", forged.body)
        self.assertEqual([(b"forged" in each.body, b"readme" in each.body)
                          for each in (full, short)], [(False, True), (False, False)])
        self.assertEqual(len({each["ETag"] for each in (forged, full, short)}), 3)
        self.assertEqual(self.query(self.PACKUMENT, {"If-None-Match": full["ETag"]}).status, 304)
        self.assertEqual([each.status for each in self.origin.requests], [200, 304, 200, 304])
        self.lfcd.restart(public_url="https://cache.example.org/")
        self.assertIn(b'"https://cache.example.org/lab/@lab/', self.fetch(self.PACKUMENT))

    def test_a_tarball_on_another_host(self):
        self.mirror(Npm)
        self.install(self.publish(elsewhere=True))

    def test_a_link_passes_the_guard(self):
        self.mirror(Npm)
        self.origin.offer("/p", json.dumps(
            {"versions": {"1": {"dist": {"tarball": f"{self.lfcd.url}/setup"}}}}).encode())
        self.assertEqual(self.query("/lab/p/-/p-1.tgz").status, 403)

    def test_the_stored_index_outlasts_a_bad_one_and_a_failing_origin(self):
        self.mirror(Npm)
        self.publish()
        good, route = self.fetch(self.PACKUMENT), self.origin.routes["/@lab%2fdemo"]
        for body, cause in ((good[:-1], "cut short"), (b"<html>", "not a JSON"),
                            (b'{"dist":"%b"}' % (b"x" * 2 * MiB), "larger than")):
            route.twist(twists.answer(200, {"Cache-Control": "max-age=600"}, body))
            refusal = self.query(self.PACKUMENT)
            self.assertEqual(refusal.status, 502)
            self.assertIn(cause, json.loads(refusal.body)["error"])
        for fault in twists.answer(429), twists.answer(503), twists.hang_up:
            route.always(fault)
            stale = self.query(self.PACKUMENT)
            self.assertEqual(stale.body, good)
            self.assertIn("stale", stale["Cache-Status"])
            route.behave()

    def test_a_large_index_is_rewritten_even_by_a_cache_without_room(self):
        self.mirror(Npm, cache_size="1M")
        versions = {str(n): {"readme": "x" * KiB, "dist": {"tarball": f"http://h/p/-/{n}.tgz"}}
                    for n in range(3000)}
        self.origin.offer("/p", json.dumps({"versions": versions}).encode())
        self.assertEqual([each["dist"]["tarball"]
                          for each in self.fetch_json("/lab/p")["versions"].values()],
                         [f"{self.lfcd.url}/lab/p/-/{n}.tgz" for n in range(3000)])

    def test_an_audit_passes_but_the_secret_opens_no_account(self):
        (self.home / "secret").write_text(ALICE)
        self.mirror(Npm, registry_secret=f"lab={self.home}/secret")
        audit = self.origin.route("/-/npm/v1/security/advisories/bulk",
                                  lambda request: Reply(body=gzip.decompress(request.body)))
        tokens = self.origin.route("/-/npm/v1/tokens", lambda _: Reply(401))
        report = self.query(f"/lab{audit.path}", {"Content-Encoding": "gzip"}, method="POST",
                            body=gzip.compress(b"{}"))
        self.assertEqual(report.body, b"{}")
        self.assertEqual(self.query(f"/lab{tokens.path}").status, 401)
        self.assertEqual(self.query(f"/lab{tokens.path}", method="POST", body=b"{}").status, 405)
        self.assertEqual([each["Authorization"] for each in self.origin.requests],
                         [basic(ALICE), None])


class CondaRegistry(AnyKind, PrivateFiles, RegistryScene):
    kind = Conda

    def test_an_index_is_changed_only_if_it_leads_elsewhere(self):
        registry = self.mirror(Conda)
        self.publish()
        self.assertEqual(self.fetch("/lab/main/noarch/repodata.json.zst"),
                         self.origin.routes["/main/noarch/repodata.json.zst"].content.bytes())
        self.install(self.publish(b"newer", version="2.0", elsewhere=True, shards=True))
        for name in "repodata.json.zst", "repodata_shards.msgpack.zst":
            index = zstd(self.fetch(f"/lab/main/noarch/{name}"), "-d")
            self.assertNotIn(self.storage.authority.encode(), index)
        folder = re.search(rb"http://[^\xa0-\xff]*shards/", index)[0].decode()
        self.assertEqual(self.fetch(folder + registry.shard.path.split("/")[-1]),
                         registry.shard.content.bytes())

    def test_an_absent_index_stays_absent_and_a_failure_is_no_absence(self):
        self.mirror(Conda)
        self.assertEqual(self.query("/lab/main/linux-64/repodata.json").status, 404)
        self.stop_origins()
        self.assertEqual([self.query(f"/lab/main/{each}/repodata.json").status
                          for each in ("linux-64", "noarch")], [404, 502])

    def test_a_token_in_the_path_is_a_credential(self):
        self.mirror(Conda)
        file = self.origin.offer("/t/s3cr3t/main/noarch/a-1-0.conda", 100 * KiB)
        self.origin.offer("/t/s3cr3t/main/noarch/repodata.json", json.dumps(
            {"packages": {"wrong.conda": {"sha256": "0" * 64}}}).encode())
        self.origin.offer("/t/s3cr3t/main/noarch/wrong.conda", KiB)
        self.expect_withheld("/lab/t/s3cr3t/main/noarch/wrong.conda")
        for prefix in "/lab/t/s3cr3t", "/t/s3cr3t/lab":
            self.assertEqual(self.fetch(f"{prefix}/main/noarch/a-1-0.conda"), file.content.bytes())
        for prefix in "/lab", "/lab/t/guess":
            self.assertEqual(self.query(f"{prefix}/main/noarch/a-1-0.conda").status, 404)
        self.expect_no_secret_written()

    def test_so_is_one_in_the_operators_url(self):
        for folder in "", "/get":
            self.start(registry=f"lab=conda:{self.mock(Conda).url}/t/s3cr3t{folder}")
            file = self.origin.offer(f"/t/s3cr3t{folder}/main/noarch/a-1-0.conda", 100 * KiB)
            self.origin.offer(f"/t/s3cr3t{folder}/main/noarch/repodata.json", b"{}")
            self.assertEqual(self.fetch("/lab/main/noarch/a-1-0.conda"), file.content.bytes())
            self.assertNotIn("s3cr3t", self.lfcctl("--json", "list").stdout)
            self.expect_no_secret_written()


class HuggingFaceRegistry(AnyKind, PrivateFiles, RegistryScene):
    kind = HuggingFace
    MAIN = "/lab/lab/demo/resolve/main"

    def test_a_head_describes_the_file_and_hides_xet(self):
        hub = self.mirror(HuggingFace)
        weights = self.publish()
        for _ in "before the download", "after it":
            head = self.query(f"{self.MAIN}/payload", method="HEAD")
            self.assertEqual([head.status, *(head[name] for name in (
                "X-Repo-Commit", "ETag", "Content-Length", "X-Xet-Hash", "Link", "Location"))],
                [200, hub.commit, f'"{sha256(PAYLOAD)}"', str(weights.size), None, None, None])
            self.assertEqual(self.fetch(f"{self.MAIN}/payload"), PAYLOAD)
            self.publish()
        self.assertEqual(len(weights.requests), 1)
        following = self.query("/lab/api/models/lab/demo/tree/main")["Link"]
        entry, = self.fetch_json(re.match("<(.*)>", following)[1])
        self.assertEqual((entry["lfs"]["oid"], entry.get("xetHash")), (sha256(PAYLOAD), None))

    def test_a_small_file_is_checked_although_it_comes_without_a_length(self):
        hub = self.mirror(HuggingFace)
        self.publish()
        config = self.origin.routes[f"/api/resolve-cache/models/lab/demo/{hub.commit}/config.json"]
        for framing in "close", "chunked":
            config.handler = lambda request: (
                config.reply_to(request) if request.method == "HEAD"
                else Reply(body=hub.CONFIG.upper(), framing=framing))
            self.expect_withheld(f"{self.MAIN}/config.json")
        config.handler = config.reply_to
        self.assertEqual(self.fetch(f"{self.MAIN}/config.json"), hub.CONFIG)

    def test_small_and_absent_files_are_known_offline(self):
        hub = self.mirror(HuggingFace)
        self.publish()
        config = self.origin.routes[f"/api/resolve-cache/models/lab/demo/{hub.commit}/config.json"]
        config.replace(hub.CONFIG.upper())
        self.expect_withheld(f"{self.MAIN}/config.json")
        config.replace(hub.CONFIG)
        for _ in "online", "offline":
            self.assertEqual(self.fetch(f"{self.MAIN}/config.json"), hub.CONFIG)
            absent = self.query(f"{self.MAIN}/absent.json", method="HEAD")
            self.assertEqual((absent.status, absent["X-Error-Code"], absent["X-Repo-Commit"]),
                             (404, "EntryNotFound", hub.commit))
            self.stop_origins()


class GoRegistry(AnyKind, PrivateFiles, RegistryScene):
    kind, has_digests = Go, False

    def test_a_page_to_log_in_on_confirms_nothing(self):
        self.mirror(Go)
        page = b"?" * len(PAYLOAD)
        self.origin.route("/m/@v/v1.0.0.zip", lambda request: (
            Reply(body=PAYLOAD) if request["Authorization"] == basic(ALICE)
            else Reply(200, {"Content-Type": "text/html"}, page)))
        for login, body in (ALICE, PAYLOAD), (MALLORY, page), (ALICE, PAYLOAD):
            self.assertTrue(self.fetch("/lab/m/@v/v1.0.0.zip", as_user(login)) == body, login)


class Absence(RegistryScene):
    def test_what_clients_probe_for_stays_absent_without_the_origin(self):
        answers = {"/go/m/cmd/@v/v1.0.0.info": 404, "/go/m/cmd/@v/list": 410, "/cargo/1/a": 410,
                   "/nix/abc.narinfo": 403}
        self.start(registry=[f"{kind}={kind}:{self.origin.url('/' + kind)}"
                             for kind in ("go", "cargo", "nix")])
        for path, status in answers.items():
            self.origin.route(path, lambda _, status=status: Reply(status, body=b"not here\n"))
        for _ in "up", "down":
            self.assertEqual([self.query(path).status for path in answers], [404, 410, 410, 404])
            self.origin.close()

    def test_a_file_that_was_absent_is_found_once_it_is_published(self):
        self.mirror(Go)
        self.assertEqual(self.query("/lab/m/@v/v1.0.0.zip").status, 404)
        self.origin.offer("/m/@v/v1.0.0.zip", PAYLOAD)
        self.assertTrue(self.fetch("/lab/m/@v/v1.0.0.zip") == PAYLOAD)


class CargoRegistry(AnyKind, RegistryScene):
    kind = Cargo


class MavenRegistry(AnyKind, RegistryScene):
    kind = Maven

    def test_what_is_absent_for_strangers_is_there_for_its_readers(self):
        self.mirror(Maven).refusal = 404, {}
        jar = self.publish(readers=[ALICE])
        self.assertEqual(self.query(self.find_package(as_user(ALICE))).status, 404)
        self.install(jar, as_user(ALICE))


class CranRegistry(AnyKind, RegistryScene):
    kind, has_digests = Cran, False


class NixRegistry(AnyKind, RegistryScene):
    kind = Nix

    def test_a_nar_on_another_host(self):
        self.mirror(Nix)
        self.install(self.publish(elsewhere=True))


class SilentOrigin(RegistryScene):
    def expect_one_wait(self, kind, paths):
        """It is passed over for both indexes, until it answers something else."""
        self.mirror(kind, origin_timeout="2s")
        for name in "lab/a", "lab/b":
            self.registry.publish(name, b"payload")
        stored, fresh = [self.fetch(path) for path in paths], {"Cache-Control": "max-age=0"}
        gates = [route.pause_before_head() for route in self.origin.routes.values()]
        self.assertEqual(self.fetch(paths[0], fresh), stored[0])
        asked = len(self.origin.requests)
        self.assertEqual([self.fetch(path, fresh) for path in paths], stored)
        self.assertEqual(self.origin.requests[asked:], [])
        for gate in gates:
            gate.open()
        self.assertEqual(self.query(paths[0].replace("/a", "/absent")).status, 404)
        self.assertNotIn("detail=stale", self.query(paths[1], fresh)["Cache-Status"])

    def test_indexes(self):
        self.expect_one_wait(Go, [f"/lab/example.org/!lab/lab/{name}/@v/list" for name in "ab"])

    def test_tags(self):
        self.expect_one_wait(Oci, [f"/v2/lab/lab/{name}/manifests/latest" for name in "ab"])


class TwoNodes(RegistryScene, ClusterScene):
    def test_a_peer_supplies_a_private_file_but_only_to_its_readers(self):
        mocks = [self.mock(kind) for kind in (Oci, Npm)]
        for self.registry in mocks:
            self.nodes = []
            first, second = self.start_cluster(2, registry=f"lab={self.registry.kind}:"
                                                           f"{self.registry.url}")
            file, self.lfcd = self.publish(readers=[ALICE, BOB]), first
            self.install(file, as_user(ALICE))
            self.await_cluster()
            self.lfcd = second
            self.assertEqual(self.query(self.find_package(as_user(BOB))).status, 401)
            self.install(file, as_user(BOB))
            self.assertLess(file.body_bytes, file.size + KiB)
            self.assertEqual(self.query(self.find_package(as_user(BOB)), as_user(MALLORY)).status,
                             401)
            second.stop()
            first.stop()
