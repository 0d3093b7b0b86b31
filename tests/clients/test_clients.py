"""Real clients through lfcd, in a network that leads nowhere: "make check-clients".

A client that is not installed is skipped. LFCACHE_CROWD sets how many install at once.
"""

import os
import sys
import tempfile
import unittest
from pathlib import Path
from shutil import which

sys.path += [str(Path(__file__).parents[1] / folder) for folder in ("scenario", "bench")]

import installers  # noqa: E402
import package_files  # noqa: E402
import servers  # noqa: E402
from content import Content, MiB  # noqa: E402
from namespaces import enter_private_network  # noqa: E402
from registries import (ALICE, BOB, MALLORY, Cargo, Conda, Cran, Go, HuggingFace,  # noqa: E402
                        Maven, Nix, Npm, Oci, Pypi, sha256)
from registry_scene import RegistryScene  # noqa: E402
from registry_servers import docker_registry, verdaccio  # noqa: E402
from waiting import in_parallel  # noqa: E402

CROWD = int(os.environ.get("LFCACHE_CROWD", 20))
PAYLOAD = Content(MiB).bytes()


def setUpModule():
    enter_private_network()


class ClientScene(RegistryScene):
    installer, path = None, "/lab"

    def new_home(self):
        return Path(tempfile.mkdtemp(dir=self.home))

    def run_client(self, *login):
        installer = getattr(installers, self.installer)
        self.assertTrue(installer(self.new_home(), self.lfcd.url + self.path, *login) == PAYLOAD)

    def run_crowd(self):
        in_parallel(lambda _: self.run_client(), range(CROWD))


class AnyClient:
    kind, how = None, {}

    def test_a_crowd_and_a_latecomer_take_one_copy_and_it_installs_without_the_origin(self):
        self.mirror(self.kind)
        file = self.publish(PAYLOAD, **self.how)
        self.run_crowd()
        self.run_client()
        self.assertEqual(file.body_bytes, file.size)
        self.stop_origins()
        self.run_client()


class ClientWithLogin(AnyClient):
    def test_a_private_package_is_shared_among_its_readers_only(self):
        self.mirror(self.kind)
        file = self.publish(PAYLOAD, readers=[ALICE, BOB])
        self.run_client(ALICE)
        self.run_client(BOB)
        self.assertEqual(file.body_bytes // file.size, 1)
        for login in None, MALLORY:
            self.assertRaisesRegex(AssertionError, "failed:", self.run_client, login)


class ClientWithPrefetch:
    def test_what_is_prefetched_installs_offline(self):
        self.mirror(self.kind)
        self.publish(PAYLOAD)
        self.lfcctl("prefetch", "--registry", "lab", self.flag, "lab/demo")
        self.lfcctl("offline", "on")
        self.run_client()


class ClientWithLocks:
    locks = [()]

    def test_its_lock_file_is_prefetched_and_installs_offline(self):
        self.mirror(self.kind)
        self.publish(PAYLOAD)
        for how in self.locks:
            self.lfcd.restart(cache_dir=self.new_home())
            home, write_lock = self.new_home(), getattr(installers, f"lock_with_{self.installer}")
            lock = home / write_lock(home, self.lfcd.url + self.path, *how)
            self.lfcctl("purge", "--prefix", "/lab/")
            self.lfcctl("prefetch", "--registry", "lab", "--lock", lock)
            self.lfcctl("offline", "on")
            self.install_locked(home)

    def install_locked(self, _home):
        self.run_client()


class Skopeo(ClientWithLogin, ClientWithPrefetch, ClientScene):
    kind, installer, flag = Oci, "skopeo", "--image"


class Pip(ClientWithLogin, ClientScene):
    kind, installer, path = Pypi, "pip", "/lab/simple/"


class PipWithHtml(AnyClient, ClientScene):
    kind, installer, path, how = Pypi, "pip", "/lab/simple/", {"forms": [Pypi.HTML]}


class Uv(ClientWithLogin, ClientWithLocks, ClientScene):
    kind, installer, path = Pypi, "uv", "/lab/simple/"
    locks = [["uv.lock"], ["pylock.toml"], ["requirements.txt"]]


class NpmClient(ClientWithLogin, ClientWithLocks, ClientScene):
    kind, installer = Npm, "npm"

    def install_locked(self, home):
        """Without the lock, npm would ask for the long form of the index."""
        installers.run(home, "npm", "ci", "--globalconfig", os.devnull, "--cache", self.new_home())
        self.assertTrue(installers.payload_in(home / "node_modules") == PAYLOAD)


class Micromamba(ClientWithLogin, ClientWithLocks, ClientScene):
    kind, installer = Conda, "micromamba"


class MicromambaWithShards(AnyClient, ClientScene):
    kind, installer, how = Conda, "micromamba", {"elsewhere": True, "shards": True}


class Hf(ClientWithLogin, ClientWithPrefetch, ClientScene):
    kind, installer, flag = HuggingFace, "hf", "--model"


class GoClient(AnyClient, ClientWithLocks, ClientScene):
    kind, installer = Go, "go"


class CargoClient(AnyClient, ClientWithLocks, ClientScene):
    kind, installer = Cargo, "cargo"


class Mvn(AnyClient, ClientScene):
    kind, installer = Maven, "mvn"

    def publish(self, payload):
        """Maven 3.8 adds this one to every extension."""
        self.registry.publish("plexus-utils", b"", "1.1", group="org.codehaus.plexus")
        return super().publish(payload)


class R(AnyClient, ClientScene):
    kind, installer = Cran, "rscript"


class NixClient(AnyClient, ClientScene):
    kind, installer = Nix, "nix"


class RealOrigin:
    def test_a_crowd_takes_one_copy_and_it_installs_without_the_origin(self):
        if not which(self.server):
            raise unittest.SkipTest(f"{self.server} is not installed")
        with servers.serving(lambda site: self.command(site.root, site.port)) as origin:
            url = f"http://127.0.0.1:{origin.port}"
            self.upload(self.new_home(), url)
            self.start(registry=f"lab={self.kind.kind}:{url}")
            self.run_crowd()
            self.run_client()
            self.assertEqual(self.lfcd.status()["bytes_from_origin"] // len(PAYLOAD), 1)
            self.assertRaisesRegex(AssertionError, "read-only mirror", self.upload,
                                   self.new_home(), self.lfcd.url + "/lab")
        self.run_client()


class DockerRegistry(RealOrigin, ClientScene):
    kind, installer, server = Oci, "skopeo", "docker-registry"
    command = staticmethod(docker_registry)

    def upload(self, home, url):
        layer = package_files.tar_of({"payload": PAYLOAD})
        config = {"os": "linux", "architecture": "amd64",
                  "rootfs": {"type": "layers", "diff_ids": [f"sha256:{sha256(layer)}"]}}
        (home / "image.tar").write_bytes(package_files.tar_of({
            "layer.tar": layer, "config.json": package_files.as_json(config),
            "manifest.json": package_files.as_json([{"Config": "config.json",
                                                     "Layers": ["layer.tar"]}])}))
        installers.run(home, "skopeo", "--insecure-policy", "copy", "--dest-tls-verify=false",
                       "docker-archive:image.tar", f"docker:{url.removeprefix('http:')}/lab/demo",
                       XDG_DATA_HOME=home)


class Verdaccio(RealOrigin, ClientScene):
    kind, installer, server = Npm, "npm", "verdaccio"
    command = staticmethod(verdaccio)

    def upload(self, home, url):
        (home / "demo.tgz").write_bytes(package_files.npm_tarball("@lab/demo", "1.0.0", PAYLOAD))
        (home / ".npmrc").write_text(f"registry={url}/\nupdate-notifier=false\n"
                                     f"{url.removeprefix('http:')}/:_authToken=anyone\n")
        installers.run(home, "npm", "publish", "--force", "--globalconfig", os.devnull,
                       "./demo.tgz")
