"""Registries as the operator meets them: the keys, the clients' settings, and lfcctl."""

import html
import json
from xml.etree import ElementTree

from content import MiB
from registries import HuggingFace, Npm, Oci, Pypi
from registry_scene import FINDERS, PAYLOAD, RegistryScene
from test_tls import NAME, TlsListening


class Configuration(RegistryScene):
    def test_each_mistake_is_named_and_no_password_is_repeated(self):
        (self.home / "empty").write_text("\n")
        (self.home / "long").write_text("user\npassword\n")
        py = "py=pypi:http://127.0.0.1:1"
        for options, cause in (
                ({"registry": "py=http://u:hunter2@127.0.0.1:1"}, "NAME=KIND:URL"),
                ({"registry": "py=pip:http://u:hunter2@127.0.0.1:1"}, "pypi"),
                ({"registry": "v2=oci:http://127.0.0.1:1"}, "another name"),
                ({"registry": "Hub=oci:http://127.0.0.1:1"}, "lower case"),
                ({"registry": "py=pypi:ftp://127.0.0.1:1"}, "http or https"),
                ({"registry": [py, "py=npm:http://127.0.0.1:2"]}, "fallback cannot be npm"),
                ({"registry": py, "mirror": "py=http://127.0.0.1:2"}, "under /py too"),
                ({"registry": py, "registry_secret": "js=/absent"}, 'no registry is named "js"'),
                ({"registry": py, "registry_secret": f"py={self.home}/empty"}, "is empty"),
                ({"registry": py, "registry_secret": f"py={self.home}/long"}, "more than one line"),
                ({"public_url": "http://u:hunter2@cache.example.org"}, "see the login")):
            message = self.new_lfcd("refused", **options).refusal().stderr
            self.assertIn(cause, message)
            self.assertNotIn("hunter2", message)

    def test_a_name_that_hides_a_namespace_is_warned_of(self):
        self.start(registry=[f"{name}=oci:{self.origin.url('')}" for name in ("hub", "library")])
        self.assertEqual(self.lfcd.messages.count("hides the images"), 1)
        self.assertIn("library/*", self.lfcd.messages)

    def test_another_upstream_under_the_same_name_starts_afresh(self):
        self.mirror(Oci)
        self.install(self.publish())
        self.lfcd.restart(registry=f"lab=oci:{self.new_origin().url('')}", offline="on")
        self.assertEqual(self.query("/v2/lab/lab/demo/manifests/latest").status, 504)


class Settings(RegistryScene):
    def test_the_page_and_lfcctl_give_the_same_settings_for_every_kind(self):
        self.start(registry=[f"my-{mock.kind}={mock.kind}:{self.origin.url('')}"
                             for mock in FINDERS])
        page = html.unescape(self.fetch("/setup").decode())
        settings = [json.loads(line) for line in self.lfcctl("--json", "setup").stdout.splitlines()]
        self.assertEqual({each["kind"] for each in settings}, {mock.kind for mock in FINDERS})
        for each in settings:
            self.assertIn(each["settings"], page)
            self.assertIn(self.host, each["settings"])
            for ending, parse in (".json", json.loads), (".xml", ElementTree.fromstring):
                if ending in each["client"]:
                    self.assertIsNotNone(parse(each["settings"]))
        self.assertIn("trusted-host", page)

    def test_with_tls_nothing_is_called_insecure(self):
        self.mirror(Pypi, public_url="https://cache.example.org")
        text = self.lfcctl("setup", "lab").stdout
        self.assertIn("index-url https://cache.example.org/lab/simple/\n", text)
        self.assertNotIn("trusted-host", text)
        self.assertIn('no registry "py"', self.lfcctl("setup", "py", status=2).stderr)


class OverTls(TlsListening):
    def test_links_settings_and_the_token_service_say_https(self):
        Npm(self.origin, None).publish("demo", PAYLOAD)
        self.start(registry=[f"{kind}={kind}:{self.origin.url('')}" for kind in ("npm", "oci")])
        page, ping, packument = (self.secure().get(path, {"Host": NAME})
                                 for path in ("/setup", "/v2/", "/npm/demo"))
        for text in page.text, ping["WWW-Authenticate"], packument.text:
            self.assertIn(f"https://{NAME}/", text)
            self.assertNotIn("http://", text)
        self.assertIn(f"http://{NAME}/", self.get("/npm/demo", {"Host": NAME}).text)


class Commands(RegistryScene):
    def expect_managed(self, path, file):
        """`path` is stored, and lfcctl knows it in each form."""
        for url in path, self.lfcd.url + path, *(
                each["url"] for each in self.ask("list") if each["size"] == file.size):
            self.assertEqual([each["size"] for each in self.ask("explain", url)["variants"]],
                             [file.size], url)
        self.assertTrue(self.ask("pin", path)["pinned"])
        self.assertIn(file.size, [each["size"] for each in self.ask("list") if each["pinned"]])
        self.lfcctl("unpin", path)
        self.assertEqual(self.ask("pins"), [])
        self.lfcctl("purge", self.lfcd.url + path)
        self.assertFalse(self.ask("explain", path)["stored"])
        self.fetch(path)
        self.assertEqual(file.body_bytes, 2 * file.size)

    def test_a_registrys_files_by_the_urls_that_clients_use(self):
        for kind in Pypi, Oci, HuggingFace:
            self.origin = self.new_origin()
            self.mirror(kind, cache_dir=self.home / kind.kind)
            file = self.publish()
            self.install(file)
            self.expect_managed(self.find_package().removeprefix(self.lfcd.url), file)
            self.assertEqual(self.keys("/lab/"), self.keys())
            self.assertEqual(self.keys("/lab/other"), [])
            self.lfcctl("purge", "--prefix", f"{self.lfcd.url}/lab")
            self.assertEqual(self.keys(), [])

    def test_a_mirrors_files_likewise(self):
        self.start(mirror=f"iso={self.origin.url('/pub')}")
        file = self.origin.offer("/pub/disk.iso", 2 * MiB)
        self.fetch("/iso/disk.iso")
        self.assertEqual(self.keys("/iso/"), [file.url])
        self.expect_managed("/iso/disk.iso", file)
        self.assertIn("no mirror or registry", self.lfcctl("explain", "/other/a", status=2).stderr)

    def test_savings_appear_under_the_registrys_name(self):
        self.mirror(Oci)
        layer = self.publish()
        for _ in range(3):
            self.install(layer)
        self.lfcd.await_counter("requests", 9)
        row, = self.ask("usage")
        self.assertEqual((row["name"], row["bytes_saved"] // len(PAYLOAD)), ("lab", 2))
