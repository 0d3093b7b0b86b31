"""Commands that run real registries on loopback, with their files under `root`.

With an `upstream` each is a pull-through mirror of that URL, and otherwise it contacts nothing.
"""

import json
import shutil


def write(path, settings):
    path.write_text(json.dumps(settings))  # which is YAML too
    return str(path)


def docker_registry(root, port, upstream=None, **settings):
    return [shutil.which("docker-registry"), "serve", write(root / "registry.yml", {
        "version": "0.1", "log": {"level": "error", "accesslog": {"disabled": True}},
        "storage": {"filesystem": {"rootdirectory": f"{root}/cache"},
                    "cache": {"blobdescriptor": "inmemory"}},
        "http": {"addr": f"127.0.0.1:{port}"},
        **({"proxy": {"remoteurl": upstream}} if upstream else {}), **settings})]


def verdaccio(root, port, upstream=None):
    return [shutil.which("node"), shutil.which("verdaccio"), "--config", write(
        root / "verdaccio.yaml", {
            "storage": f"{root}/cache", "listen": f"127.0.0.1:{port}", "web": {"enable": False},
            "log": {"type": "stdout", "level": "error"},
            "uplinks": {"origin": {"url": upstream}} if upstream else {},
            "packages": {"**": {"access": "$all", "publish": "$all",
                                **({"proxy": "origin"} if upstream else {})}}})]
