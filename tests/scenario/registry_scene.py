"""The base class of the registries' scenarios: a mock registry that lfcd mirrors as `lab`."""

import gzip
import json
import re
from urllib.parse import urlsplit

from content import Content, KiB
from operator_scene import OperatorScene
from registries import Cargo, Conda, Cran, Go, HuggingFace, Maven, Nix, Npm, Oci, Pypi

PAYLOAD = Content(200 * KiB).bytes()


class RegistryScene(OperatorScene):
    def mock(self, kind):
        self.storage = self.new_origin("127.0.0.2")
        self.registry = kind(self.origin, self.storage)
        return self.registry

    def mirror(self, kind, **options):
        self.start(**{"registry": f"lab={kind.kind}:{self.mock(kind).url}", **options})
        return self.registry

    def stop_origins(self):
        self.origin.close()
        self.storage.close()

    def query(self, url, headers=(), **request):
        """As a client that takes lfcd for the registry. `url` is a path, or leads to lfcd."""
        parts = urlsplit(url)
        self.assertIn(parts.netloc, ("", self.host))
        return self.get(parts._replace(scheme="", netloc="", fragment="").geturl(),
                        {"Host": self.host, **dict(headers)}, **request)

    @property
    def host(self):
        return urlsplit(self.lfcd.url).netloc

    def fetch(self, url, headers=()):
        response = self.query(url, headers)
        self.assertEqual(response.status, 200, response)
        body = bytes(response.body)
        return gzip.decompress(body) if response["Content-Encoding"] == "gzip" else body

    def fetch_json(self, url, headers=()):
        return json.loads(self.fetch(url, headers))

    def publish(self, payload=PAYLOAD, **how):
        return self.registry.publish(NAMES.get(type(self.registry), "demo"), payload, **how)

    def find_package(self, headers=()):
        """Read the indexes as a client would, and return the URL of what publish() made last."""
        return FINDERS[type(self.registry)](self, dict(headers))

    def install(self, file, headers=()):
        self.assertTrue(self.fetch(self.find_package(headers), headers) == file.content.bytes())


def find_layer(scene, headers):
    headers["Accept"] = f"{Oci.MANIFEST}, {Oci.INDEX}"
    chosen = scene.fetch_json("/v2/lab/lab/demo/manifests/latest", headers)["manifests"][0]
    manifest = scene.fetch_json(f"/v2/lab/lab/demo/manifests/{chosen['digest']}", headers)
    return f"/v2/lab/lab/demo/blobs/{manifest['layers'][0]['digest']}"


def find_wheel(scene, headers):
    page = scene.fetch_json("/lab/simple/demo/", {**headers, "Accept": Pypi.JSON})
    return page["files"][-1]["url"]


def find_tarball(scene, headers):
    packument = scene.fetch_json("/lab/@lab%2fdemo", {**headers, "Accept-Encoding": "gzip"})
    return packument["versions"][packument["dist-tags"]["latest"]]["dist"]["tarball"]


def find_conda_package(scene, headers):
    repodata = scene.fetch_json("/lab/main/noarch/repodata.json", headers)
    return repodata["info"].get("base_url", "/lab/main/noarch/") + [*repodata["packages"]][-1]


def find_weights(scene, headers):
    commit = scene.fetch_json("/lab/api/models/lab/demo/revision/main", headers)["sha"]
    return f"/lab/lab/demo/resolve/{commit}/payload"


def find_module(scene, headers):
    folder = "/lab/example.org/%21lab/demo/@v"
    return f"{folder}/{scene.fetch(f'{folder}/list', headers).split()[-1].decode()}.zip"


def find_crate(scene, headers):
    version = json.loads(scene.fetch("/lab/de/mo/demo", headers).splitlines()[-1])["vers"]
    return f"{scene.fetch_json('/lab/config.json', headers)['dl']}/demo/{version}/download"


def find_jar(scene, headers):
    scene.fetch("/lab/org/example/demo/1.0/demo-1.0.pom", headers)
    return "/lab/org/example/demo/1.0/demo-1.0.jar"


def find_r_package(scene, headers):
    version = gzip.decompress(scene.fetch("/lab/src/contrib/PACKAGES.gz", headers)).split()[-1]
    return f"/lab/src/contrib/demo_{version.decode()}.tar.gz"


def find_nar(scene, headers):
    narinfo = scene.fetch(f"/lab/{Nix.hash_of('demo')}.narinfo", headers).decode()
    return "/lab/" + re.search("^URL: (.*)", narinfo, re.MULTILINE)[1]


NAMES = {Oci: "lab/demo", Npm: "@lab/demo", HuggingFace: "lab/demo"}
FINDERS = {Oci: find_layer, Pypi: find_wheel, Npm: find_tarball, Conda: find_conda_package,
           HuggingFace: find_weights, Go: find_module, Cargo: find_crate, Maven: find_jar,
           Cran: find_r_package, Nix: find_nar}
