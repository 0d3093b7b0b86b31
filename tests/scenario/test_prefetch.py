"""Before a class or a job: images, models and lock files, fetched into pinned sets."""

import codecs
import itertools
import json

from content import Content, KiB, MiB
from operator_scene import OperatorScene
from origin import Reply
from registries import Cargo, Conda, Go, HuggingFace, Npm, Oci, Pypi, sha256
from registry_scene import RegistryScene


class PrefetchScene(RegistryScene, OperatorScene):
    def report(self, *arguments):
        return OperatorScene.ask(self, *arguments)

    def prefetch(self, *arguments, **how):
        return self.lfcctl("prefetch", "--registry", "lab", *arguments, **how)

    def prefetch_lock(self, text, **how):
        path = self.home / "any name"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return self.prefetch("--lock", path, **how)

    def expect_stored(self, url, file):
        self.stop_origins()
        self.assertTrue(self.fetch(url) == file.content.bytes())


class Images(PrefetchScene):
    def blobs_fetched(self):
        return len({request.path for request in self.storage.requests if request.bytes_sent})

    def test_image_installs_with_its_origin_stopped(self):
        self.mirror(Oci)
        layer = self.publish()
        self.prefetch("--image", "example.org/lab/demo", "--platform", "linux/amd64")
        self.assertEqual(self.blobs_fetched(), 2)
        self.stop_origins()
        self.install(layer)

    def test_platforms(self):
        self.mirror(Oci)
        self.publish(version="v1")
        self.assertIn("linux/amd64 linux/arm64", self.prefetch(
            "--image", "lab/demo:v1", "--platform", "linux/arm", status=1).stderr)
        self.assertEqual(self.blobs_fetched(), 0)
        self.prefetch("--image", "lab/demo:v1", "--platform", "all")
        self.assertEqual(self.blobs_fetched(), 3)

    def test_mistakes_are_named(self):
        self.mirror(Oci)
        self.publish()
        for arguments, status, cause in (
                (["--image", "lab/demo:absent"], 1, "absent.*404"),
                (["--model", "lab/demo"], 2, "kind huggingface, and lab is of the kind oci"),
                (["--image", "a", "--registry", "other"], 2, 'no registry "other"'),
                (["--image", "a", "--set", "a b"], 1, "set's name"),
                (["--image", "a", "--model", "b"], 2, "one of"), ([], 2, "one of")):
            self.assertRegex(self.prefetch(*arguments, status=status).stderr, cause)


class Models(PrefetchScene):
    def test_every_page_of_files_by_commit_and_by_revision(self):
        self.mirror(HuggingFace)
        weights = self.publish()
        self.prefetch("--model", "lab/demo@main")
        self.assertEqual(weights.body_bytes, weights.size)
        self.expect_stored("/lab/lab/demo/resolve/main/payload", weights)
        self.install(weights)
        self.assertEqual(self.fetch("/lab/lab/demo/resolve/main/config.json"), HuggingFace.CONFIG)


class Locks(PrefetchScene):
    def test_python_locks_fetch_only_the_files_with_their_hashes(self):
        self.mirror(Pypi)
        forms = itertools.cycle([(Pypi.HTML, Pypi.JSON), (Pypi.HTML,)])
        for number, text in enumerate([
                "-i https://example.org/simple\n{name}[a]==1.0 ; os_name == 'posix' \\\n"
                "    --hash=sha256:{other} \\\n    --hash=sha256:{hash}\n    # via other\n",
                'version = 1\n[[package]]\nname = "own"\nsource = {{ editable = "." }}\n'
                '[[package]]\nname = "{name}"\nsource = {{ registry = "https://example.org" }}\n'
                'wheels = [\n    {{ url = "https://example.org/a", hash = "sha256:{hash}" }},\n]',
                "lock-version = '1.0'\n[[packages]]\nname = '{name}'\n[[packages.wheels]]\n"
                "name = 'a.whl'\n[packages.wheels.hashes]\nsha256 = '{hash}'\n",
                '[[package]]\nname = "{name}"\n'
                'files = [\n {{file = "a", hash = "sha256:{hash}"}}]']):
            form = next(forms)
            locked, later = (self.registry.publish(f"my_demo{number}", version.encode(), version,
                                                   forms=form) for version in ("1.0", "2.0"))
            self.prefetch_lock(text.format(name=f"My.Demo{number}", other="0" * 64,
                                           hash=sha256(locked.content.bytes())))
            metadata = self.storage.routes[locked.path + ".metadata"]
            self.assertEqual([file.body_bytes for file in (locked, metadata, later)],
                             [locked.size, metadata.size, 0], text)

    def test_requirements_as_powershell_saves_them(self):
        self.mirror(Pypi)
        wheel = self.publish()
        text = f"demo==1.0 --hash=sha256:{sha256(wheel.content.bytes())}  # pinned\r\n"
        self.prefetch_lock(codecs.BOM_UTF16_LE + text.encode("utf-16-le"))
        self.stop_origins()
        self.install(wheel)

    def test_an_index_is_kept_while_another_job_derives_from_it(self):
        self.mirror(Cargo)
        self.publish()
        for _ in range(10):
            self.lfcctl("purge", "--prefix", "/lab/")
            self.lfcctl("prefetch", *(f"{self.lfcd.url}/lab/{path}" for path in (
                "de/mo/demo", "config.json", "crates/demo/1.0.0/download")))

    def test_npm_locks(self):
        self.mirror(Npm)
        files = [self.publish(version=f"{n}.0.0") for n in range(4)]
        resolved = "https://example.org/@lab/demo/-/demo-%d.0.0.tgz"
        self.assertIn("skipping from-git", self.prefetch_lock(json.dumps({
            "lockfileVersion": 3, "packages": {
                "": {"name": "own"}, "node_modules/linked": {"resolved": "../x", "link": True},
                "node_modules/from-git": {"resolved": "git+ssh://example.org/a.git#0"},
                "node_modules/a/node_modules/@lab/demo": {"resolved": resolved % 0},
                "node_modules/alias": {"name": "@lab/demo", "version": "1.0.0"}},
        }, indent=2)).stderr)
        self.prefetch_lock(json.dumps({
            "lockfileVersion": 1, "padding": "x" * 100 * KiB, "dependencies": {
                "a": {"bundled": True,
                      "dependencies": {"@lab/demo": {"resolved": resolved % 2}}}}}))
        self.assertEqual([file.body_bytes == file.size for file in files], [True] * 3 + [False])
        self.expect_stored("/lab/@lab/demo/-/demo-2.0.0.tgz", files[2])

    def test_conda_list_made_here_or_elsewhere(self):
        self.mirror(Conda)
        files = [self.publish(version=version) for version in "12"]
        self.prefetch_lock(f"# platform: linux-64\n@EXPLICIT\n"
                           f"https://example.org/main/noarch/demo-1-0.tar.bz2#{'0' * 32}\n"
                           f"{self.lfcd.url}/lab/main/noarch/demo-2-0.tar.bz2\n")
        for version, file in zip("12", files):
            self.expect_stored(f"/lab/main/noarch/demo-{version}-0.tar.bz2", file)

    def test_cargo_lock(self):
        self.mirror(Cargo)
        crate = self.publish()
        self.prefetch_lock('version = 3\n\n[[package]]\nname = "own"\nversion = "0.1.0"\n'
                           'dependencies = [\n "demo",\n]\n\n[[package]]\nname = "demo"\n'
                           'version = "1.0.0"\nsource = "registry+https://example.org/index"\n')
        self.stop_origins()
        self.install(crate)

    def test_go_sum_fetches_an_archive_only_where_it_names_one(self):
        self.mirror(Go)
        old, new = (self.publish(version=version) for version in ("v1.0.0", "v1.1.0"))
        self.prefetch_lock("example.org/Lab/demo v1.0.0/go.mod h1:AA==\n"
                           "example.org/Lab/demo v1.1.0 h1:AA==\n"
                           "example.org/Lab/demo v1.1.0/go.mod h1:AA==\n")
        self.assertEqual(old.requests, [])
        self.expect_stored("/lab/example.org/!lab/demo/@v/v1.1.0.zip", new)
        self.assertIn(b"module", self.fetch("/lab/example.org/!lab/demo/@v/v1.0.0.mod"))

    def test_bad_locks_are_named(self):
        self.mirror(Pypi)
        self.publish()
        for text, status, cause in (
                ("", 1, "not a lock file"), ("demo==1.0\n", 1, "no SHA-256 for demo"),
                (f"demo==1.0 --hash=sha256:{'0' * 64}", 1, "no file of demo"),
                ("demo==1.0\n-r more.txt\n", 1, "line 2"),
                ('{"lockfileVersion": 3,\n"packages": {', 1, "line [23]"),
                ("a v1 h1:AA==\n", 2, "kind go")):
            self.assertRegex(self.prefetch_lock(text, status=status).stderr, cause)


class Sets(PrefetchScene):
    def test_set_outlasts_a_full_cache_and_a_restart_until_it_is_unpinned(self):
        self.mirror(Oci, cache_size="8M", policy="lru")
        layer = self.publish(Content(2 * MiB).bytes())
        self.prefetch("--set", "class-1", "--image", "lab/demo", "--platform", "linux/amd64")
        self.lfcd.restart()

        def flood(name):
            for number in range(6):
                self.download(self.origin.offer(f"/{name}{number}", 2 * MiB))

        flood("first")
        row, = self.report("sets")
        self.assertEqual((row["set"], row["missing"], row["bytes"] // MiB), ("class-1", 0, 2))
        self.assertEqual(self.lfcctl("offline", "on").stdout, "on\n")
        self.install(layer)
        self.lfcctl("offline", "off")
        self.lfcctl("unpin", "--set", "class-1")
        self.assertEqual((self.report("sets"), self.report("pins")), ([], []))
        flood("second")
        self.install(layer)
        self.assertEqual(layer.body_bytes, 2 * layer.size)

    def test_file_stays_pinned_while_another_set_or_the_operator_wants_it(self):
        own, shared, before, after = (self.origin.offer(f"/{n}", MiB) for n in range(4))
        self.lfcctl("pin", before)
        self.lfcctl("prefetch", "--set", "a", own, shared, before, after)
        self.lfcctl("prefetch", "--set", "b", shared)
        self.lfcctl("pin", after)
        self.lfcctl("unpin", "--set", "a")
        self.assertEqual(sorted(pin["key"] for pin in self.report("pins")),
                         [shared.url, before.url, after.url])
        self.lfcctl("unpin", shared)
        self.assertIn("no set", self.lfcctl("unpin", "--set", "b", status=2).stderr)


class Redirects(PrefetchScene):
    def test_success_means_that_the_next_client_hits(self):
        file, serials = self.origin.offer("/pub/file", MiB), itertools.count()
        for name, query in (("counted", lambda: f"n={next(serials)}"),
                            ("signed", lambda: "Expires=9")):
            link = self.origin.route(f"/{name}", lambda _, query=query: Reply(
                302, {"Location": f"{file.url}?{query()}"}))
            self.assertIn("mirror route", self.lfcctl("prefetch", link, status=1).stderr)
        self.assertEqual(file.requests, [])
        self.lfcd.restart(mirror=f"files={self.origin.url('/')}")
        self.lfcctl("prefetch", "/files/counted", f"{self.lfcd.url}/files/counted")
        self.expect_whole(self.get("/files/counted"), file.content)
        self.assertEqual(file.body_bytes, file.size)


class Variants(PrefetchScene):
    def test_success_means_that_the_next_client_hits(self):
        file = self.origin.offer("/by-type", MiB, {"Vary": "Accept, Accept-Encoding"})
        self.lfcctl("prefetch", file)
        self.expect_hit(file, {"Accept": "*/*"})
        file = self.origin.offer("/by-client", MiB, {"Vary": "User-Agent"})
        self.assertIn("User-Agent", self.lfcctl("prefetch", file, status=1).stderr)
