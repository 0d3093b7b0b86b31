"""Registries on loopback that behave as the public ones do: tokens, signed redirects, other hosts.

    pypi = Pypi(origin, storage)                  # two Origins: for indexes, and for files
    wheel = pypi.publish("demo", b"payload")      # the File that holds the package
    pypi.publish("secret", b"...", readers=[ALICE])
"""

import base64
import gzip
import hashlib
import html
import itertools
import lzma
import re
import subprocess
from urllib.parse import parse_qs, urlsplit

import package_files as packages
from origin import Reply
from package_files import as_json

ALICE, BOB, MALLORY = "alice:wonderland", "bob:builder", "mallory:guess"
NO_LIFETIME = {"Cache-Control": None}


def basic(login):
    return "Basic " + base64.b64encode(login.encode()).decode()


def bearer(login):
    return "Bearer token-of-" + login.replace(":", "-")


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def zstd(data, *flags):
    return subprocess.run(["zstd", "-q", *flags], input=data, stdout=subprocess.PIPE,
                          check=True).stdout


def query_of(request):
    return {name: values[-1] for name, values in parse_qs(urlsplit(request.target).query).items()}


class Registry:
    """`readers` is None for what is public, or a list of logins, which a test may change later."""

    kind, root = None, ""
    refusal = 401, {"WWW-Authenticate": 'Basic realm="registry"'}

    def __init__(self, origin, storage):
        self.origin, self.storage, self.url = origin, storage, origin.url(self.root)
        self.serials, self.signatures = itertools.count(), set()
        self.releases = {}

    def admits(self, request, readers):
        return readers is None or any(request["Authorization"] in (basic(login), bearer(login))
                                      for login in readers)

    def restrict(self, route, readers):
        handler = route.handler
        route.handler = lambda request: (handler(request) if self.admits(request, readers)
                                         else Reply(*self.refusal, b"who are you?\n"))
        return route

    def offer(self, path, data, content_type="application/octet-stream", readers=None, **fields):
        """Offer a file that states no lifetime, or a new version of it."""
        if path in self.origin.routes:
            self.origin.routes[path].replace(data)
            return self.origin.routes[path]
        fields = {**NO_LIFETIME, "Content-Type": content_type, **fields}
        return self.restrict(self.origin.offer(path, data, fields), readers)

    def offer_forms(self, path, forms, readers=None):
        """An index in several media types, of which the first is the default. Obeys gzip."""
        def answer(request):
            wanted = [kind for kind in re.split(r"[,;]\s*", request["Accept"] or "")
                      if kind in forms]
            kind = [*wanted, *forms][0]
            body, fields = forms[kind], {"Content-Type": kind, "Vary": "Accept, Accept-Encoding"}
            if "gzip" in (request["Accept-Encoding"] or ""):
                body, fields["Content-Encoding"] = gzip.compress(body, 1, mtime=0), "gzip"
            fields["ETag"] = f'"{sha256(body)[:16]}"'
            status = 304 if request["If-None-Match"] == fields["ETag"] else 200
            return Reply(status, fields, body, framing="chunked")

        return self.restrict(self.origin.route(path, answer), readers)

    def store(self, data):
        """Put bytes in the storage, which wants a signature and refuses any other credential."""
        path = f"/objects/{sha256(data)[:20]}"
        if path not in self.storage.routes:
            file = self.storage.offer(path, data, {**NO_LIFETIME, "ETag": '"of-the-storage"'})
            file.handler = lambda request: (
                file.reply_to(request) if query_of(request).get("signature") in self.signatures
                and not request["Authorization"] else Reply(403, body=b"bad signature\n"))
        return self.storage.routes[path]

    def redirect_to(self, file, status=302, fields=()):
        signature = f"s3cr3t{next(self.serials)}"
        self.signatures.add(signature)
        return Reply(status, {"Location": f"{file.url}?signature={signature}", **dict(fields)})

    def offer_by_redirect(self, path, data, readers=None):
        file = self.store(data)
        self.restrict(self.origin.route(path, lambda _: self.redirect_to(file)), readers)
        return file


class Oci(Registry):
    """Like Docker Hub: a token for each repository, even a public one, and blobs by redirect."""

    kind = "oci"
    MANIFEST = "application/vnd.oci.image.manifest.v1+json"
    INDEX = "application/vnd.oci.image.index.v1+json"

    def __init__(self, origin, storage):
        super().__init__(origin, storage)
        self.readers, self.tokens, self.logins = {}, {}, [ALICE, BOB]
        self.token_route = origin.route("/token", self.issue_token)
        self.challenge = f'Bearer realm="{self.token_route.url}",service="mock registry"'
        origin.route("/v2/", lambda _: Reply(401, {"WWW-Authenticate": self.challenge}))

    def issue_token(self, request):
        if request["Authorization"] and not self.admits(request, self.logins):
            return Reply(401, body=b'{"details":"incorrect username or password"}')
        query, token = query_of(request), f"t0ken{next(self.serials)}"
        assert query["service"] == "mock registry", query
        repository = re.fullmatch("repository:(.*):pull", query["scope"])[1]
        if self.admits(request, self.readers.get(repository)):
            self.tokens[f"Bearer {token}"] = repository
        return Reply(body=as_json({"token": token, "expires_in": 300}))

    def route(self, repository, path, handler):
        challenge = f'{self.challenge},scope="repository:{repository}:pull"'
        denial = as_json({"errors": [{"code": "UNAUTHORIZED", "message": "no access"}]})
        return self.origin.route(
            f"/v2/{repository}/{path}",
            lambda request: (handler(request)
                             if self.tokens.get(request["Authorization"]) == repository
                             else Reply(401, {"WWW-Authenticate": challenge}, denial)))

    def add_blob(self, repository, media_type, data):
        file, digest = self.store(data), f"sha256:{sha256(data)}"
        self.route(repository, f"blobs/{digest}", lambda _: self.redirect_to(file, 307))
        return {"mediaType": media_type, "digest": digest, "size": len(data)}

    def add_manifest(self, repository, document, *tags):
        data = as_json({"schemaVersion": 2, **document})
        media_type, digest = document["mediaType"], f"sha256:{sha256(data)}"
        fields = {"Content-Type": media_type, "Docker-Content-Digest": digest,
                  "ETag": f'"{digest}"'}
        for reference in digest, *tags:
            self.route(repository, f"manifests/{reference}",
                       lambda request: (Reply(200, fields, data)
                                        if media_type in (request["Accept"] or "") else Reply(404)))
        return {"mediaType": media_type, "digest": digest, "size": len(data)}

    def publish(self, name, payload, version="latest", readers=None):
        self.readers[name] = readers
        layer, platform = packages.tar_of({"payload": payload}), {"os": "linux"}
        manifests = []
        for platform["architecture"] in "amd64", "arm64":
            config = as_json({**platform, "rootfs": {"type": "layers",
                                                     "diff_ids": [f"sha256:{sha256(layer)}"]}})
            manifests.append({"platform": dict(platform), **self.add_manifest(name, {
                "mediaType": self.MANIFEST,
                "config": self.add_blob(name, "application/vnd.oci.image.config.v1+json", config),
                "layers": [self.add_blob(name, "application/vnd.oci.image.layer.v1.tar", layer)]})})
        self.add_manifest(name, {"mediaType": self.INDEX, "manifests": manifests}, version)
        return self.store(layer)


class Pypi(Registry):
    """Public files lie on another host, as PyPI's do, and private ones behind relative links."""

    kind, root = "pypi", "/simple"
    JSON, HTML = "application/vnd.pypi.simple.v1+json", "text/html"

    def publish(self, name, payload, version="1.0", readers=None, forms=(HTML, JSON)):
        data, metadata = packages.wheel(name, version, payload), packages.wheel_metadata(name,
                                                                                         version)
        file_name = f"{name}-{version}-py3-none-any.whl"
        path = f"/packages/{hashlib.blake2b(data, digest_size=32).hexdigest()}/{file_name}"
        host = self.storage if readers is None else self.origin
        file = self.restrict(host.offer(path, data, NO_LIFETIME), readers)
        self.restrict(host.offer(f"{path}.metadata", metadata, NO_LIFETIME), readers)
        files = self.releases.setdefault(name, [])
        files.append({"filename": file_name, "url": file.url if readers is None else f"../..{path}",
                      "hashes": {"sha256": sha256(data)}, "requires-python": ">=3.8",
                      "core-metadata": {"sha256": sha256(metadata)}, "size": len(data)})
        anchors = "".join(
            f'<a href="{each["url"]}#sha256={each["hashes"]["sha256"]}" data-requires-python='
            f'"{html.escape(each["requires-python"])}" data-core-metadata="sha256='
            f'{each["core-metadata"]["sha256"]}">{each["filename"]}</a><br>\n' for each in files)
        bodies = {self.HTML: f"<!DOCTYPE html>\n<html><body>\n{anchors}</body></html>".encode(),
                  self.JSON: as_json({"meta": {"api-version": "1.0"}, "name": name,
                                      "files": files})}
        self.offer_forms(f"/simple/{name.replace('_', '-')}/",
                         {form: bodies[form] for form in forms}, readers)
        return file


class Npm(Registry):
    kind = "npm"
    SHORT = "application/vnd.npm.install-v1+json"

    def publish(self, name, payload, version="1.0.0", readers=None, elsewhere=False):
        data = packages.npm_tarball(name, version, payload)
        file = (self.storage.offer(f"/download/{sha256(data)[:8]}", data) if elsewhere else
                self.offer(f"/{name}/-/{name.split('/')[-1]}-{version}.tgz", data, readers=readers))
        integrity = "sha512-" + base64.b64encode(hashlib.sha512(data).digest()).decode()
        versions = self.releases.setdefault(name, {})
        versions[version] = {"name": name, "version": version, "dist": {
            "shasum": hashlib.sha1(data).hexdigest(), "tarball": file.url, "integrity": integrity}}
        short = {"name": name, "dist-tags": {"latest": version}, "versions": versions}
        forms = {"application/json": as_json({**short, "readme": "Read me."}),
                 self.SHORT: as_json(short)}
        for slash in "%2f", "%2F":
            self.offer_forms("/" + name.replace("/", slash), forms, readers)
        return file


class Conda(Registry):
    """The channel `main`. With `elsewhere`, its indexes place its files on another host."""

    kind = "conda"

    def publish(self, name, payload, version="1.0", readers=None, elsewhere=False, shards=False):
        record = {"name": name, "version": version, "build": "0", "build_number": 0, "depends": [],
                  "subdir": "noarch", "noarch": "generic"}
        data, file_name = packages.conda_package(record, payload), f"{name}-{version}-0.tar.bz2"
        file = (self.storage.offer(f"/pool/{file_name}", data) if elsewhere else
                self.offer_by_redirect(f"/main/noarch/{file_name}", data, readers))
        self.releases[file_name] = {**record, "sha256": sha256(data), "size": len(data)}
        info = {"base_url": self.storage.url("/pool/")} if elsewhere else {}
        info["subdir"] = "noarch"
        repodata = as_json({"info": info, "packages": self.releases, "packages.conda": {},
                            "repodata_version": 2 if elsewhere else 1})
        self.offer("/main/noarch/repodata.json", repodata, "application/json", readers)
        self.offer("/main/noarch/repodata.json.zst", zstd(repodata), readers=readers)
        if shards:
            shard = zstd(packages.msgpack({"packages.conda": {}, "packages": {file_name: {
                **self.releases[file_name], "sha256": bytes.fromhex(sha256(data))}}}))
            host = self.storage if elsewhere else self.origin
            self.shard = host.offer(f"/main/noarch/shards/{sha256(shard)}.msgpack.zst", shard)
            folder = self.storage.url("/main/noarch/shards/") if elsewhere else "./shards/"
            self.offer("/main/noarch/repodata_shards.msgpack.zst", zstd(packages.msgpack({
                "version": 1, "info": {"base_url": "", **info, "shards_base_url": folder},
                "shards": {name: bytes.fromhex(sha256(shard))}})))
        return file


class HuggingFace(Registry):
    """Each publish() is a commit to `main`. The tree lists one file a page."""

    kind = "huggingface"
    refusal = 401, {"X-Error-Code": "GatedRepo", "X-Error-Message": "Access is restricted."}
    CONFIG = b'{"model_type": "demo"}\n'

    def route(self, path, readers, handler):
        self.restrict(self.origin.route(path, handler), readers)

    def publish(self, name, payload, version="main", readers=None):
        self.commit = commit = hashlib.sha1(f"{name}{next(self.serials)}".encode()).hexdigest()
        file, at = self.store(payload), {"X-Repo-Commit": commit}
        config_id = hashlib.sha1(b"blob %d\0%b" % (len(self.CONFIG), self.CONFIG)).hexdigest()
        config = self.offer(f"/api/resolve-cache/models/{name}/{commit}/config.json", self.CONFIG,
                            "text/plain", readers, ETag=f'"{config_id}"', **at)
        xet = {"X-Xet-Hash": "e" * 64, "Link": f'<{self.origin.url("/xet")}>; rel="xet-auth"'}
        linked = {**at, **xet, "X-Linked-Etag": f'"{sha256(payload)}"',
                  "X-Linked-Size": len(payload)}
        tree = [{"type": "file", "path": "config.json", "oid": config_id, "size": len(self.CONFIG)},
                {"type": "file", "path": "payload", "oid": "0" * 40, "size": len(payload),
                 "lfs": {"oid": sha256(payload), "size": len(payload), "pointerSize": 130},
                 "xetHash": "e" * 64}]
        info = as_json({"id": name, "sha": commit,
                        "siblings": [{"rfilename": entry["path"]} for entry in tree]})

        def list_tree(request):
            page = int(query_of(request).get("cursor", 0))
            following = f'<{self.origin.url(request.path)}?recursive=true&cursor=1>; rel="next"'
            return Reply(200, {"Content-Type": "application/json",
                               "Link": None if page else following}, as_json(tree[page:page + 1]))

        self.offer(f"/api/models/{name}", info, "application/json", readers)
        for revision in version, commit:
            self.offer(f"/api/models/{name}/revision/{revision}", info, "application/json", readers)
            self.route(f"/api/models/{name}/tree/{revision}", readers, list_tree)
            folder = f"/{name}/resolve/{revision}"
            self.route(f"{folder}/payload", readers, lambda _: self.redirect_to(file, 302, linked))
            self.route(f"{folder}/config.json", readers, lambda _: Reply(307, {
                **at, "Location": config.path, "X-Linked-Etag": f'"{config_id}"'}))
            self.route(f"{folder}/absent.json", readers,
                       lambda _: Reply(404, {**at, "X-Error-Code": "EntryNotFound"}, b"absent"))
        return file


class Go(Registry):
    kind = "go"

    def publish(self, name, payload, version="v1.0.0", readers=None):
        module = f"example.org/Lab/{name}"
        folder, go_mod = f"/example.org/!lab/{name}/@v", f"module {module}\n".encode()
        self.releases.setdefault(name, []).append(version)
        self.offer(f"{folder}/list", "\n".join(self.releases[name]).encode(), readers=readers)
        self.offer(f"{folder}/{version}.info", as_json({"Version": version}), readers=readers)
        self.offer(f"{folder}/{version}.mod", go_mod, readers=readers)
        file = self.offer_by_redirect(f"{folder}/{version}.zip", packages.zip_of({
            f"{module}@{version}/go.mod": go_mod, f"{module}@{version}/payload": payload}), readers)
        for path, route in list(self.origin.routes.items()):
            self.origin.routes[path.replace("!", "%21")] = route
        return file


class Cargo(Registry):
    kind, root = "cargo", "/index"

    def publish(self, name, payload, version="1.0.0", readers=None):
        data = packages.crate(name, version, payload)
        self.offer("/index/config.json", as_json({
            "dl": self.storage.url("/crates/{lowerprefix}/{crate}-{version}.crate"),
            "api": self.origin.url("")}))
        lines = self.releases.setdefault(name, [])
        lines.append(as_json({"name": name, "vers": version, "deps": [], "cksum": sha256(data),
                              "features": {}, "yanked": False}))
        prefix = f"{name[:2]}/{name[2:4]}"
        self.offer(f"/index/{prefix}/{name}", b"\n".join(lines) + b"\n", "text/plain", readers)
        return self.storage.offer(f"/crates/{prefix}/{name}-{version}.crate", data, NO_LIFETIME)


class Maven(Registry):
    kind, root = "maven", "/maven2"

    def offer_with_checksum(self, path, data, readers):
        self.offer(f"{path}.sha1", hashlib.sha1(data).hexdigest().encode(), readers=readers)
        return self.offer(path, data, readers=readers)

    def publish(self, name, payload, version="1.0", readers=None, group="org.example"):
        stem = f"/maven2/{group.replace('.', '/')}/{name}/{version}/{name}-{version}"
        self.offer_with_checksum(f"{stem}.pom", (
            f"<project><modelVersion>4.0.0</modelVersion><groupId>{group}</groupId><artifactId>"
            f"{name}</artifactId><version>{version}</version></project>").encode(), readers)
        return self.offer_with_checksum(f"{stem}.jar", packages.zip_of({"payload": payload}),
                                        readers)


class Cran(Registry):
    kind = "cran"

    def publish(self, name, payload, version="1.0", readers=None):
        self.releases[name] = f"Package: {name}\nVersion: {version}\n\n".encode()
        self.offer("/src/contrib/PACKAGES.gz", gzip.compress(b"".join(self.releases.values())))
        return self.offer(f"/src/contrib/{name}_{version}.tar.gz",
                          packages.r_package(name, version, payload), readers=readers)


class Nix(Registry):
    kind = "nix"

    @staticmethod
    def hash_of(name):
        return packages.nix_base32(hashlib.sha1(name.encode()).digest())

    def publish(self, name, payload, readers=None, elsewhere=False):
        archive = packages.nar(payload)
        data = lzma.compress(archive, preset=0)
        nar_hash, file_hash = (packages.nix_base32(hashlib.sha256(each).digest())
                               for each in (archive, data))
        url = f"nar/{file_hash}.nar.xz"
        file = (self.storage.offer(f"/{url}", data) if elsewhere else
                self.offer(f"/{url}", data, readers=readers))
        self.offer("/nix-cache-info", b"StoreDir: /nix/store\nPriority: 40\n")
        self.offer(f"/{self.hash_of(name)}.narinfo", (
            f"StorePath: /nix/store/{self.hash_of(name)}-{name}\n"
            f"URL: {file.url if elsewhere else url}\nCompression: xz\n"
            f"FileHash: sha256:{file_hash}\nFileSize: {len(data)}\nNarHash: sha256:{nar_hash}\n"
            f"NarSize: {len(archive)}\nReferences: \n").encode(), "text/x-nix-narinfo", readers)
        return file
