"""Real clients, each installing the package `demo` from the base URL that it is given.

Each works in an empty home, has every other source switched off, and returns the package's payload.
"""

import json
import os
import shutil
import subprocess
import tarfile
import unittest
import zipfile
from urllib.parse import urlsplit

from registries import Nix, basic, bearer
from waiting import PATIENCE


def run(home, *command, **environment):
    if not shutil.which(command[0]):
        raise unittest.SkipTest(f"{command[0]} is not installed")
    done = subprocess.run([str(word) for word in command], cwd=home, capture_output=True, text=True,
                          timeout=10 * PATIENCE,
                          env={"PATH": os.environ["PATH"], "HOME": home, **environment})
    assert done.returncode == 0, f"{command[0]} failed:\n{done.stdout}{done.stderr}"
    return done.stdout


def payload_in(folder):
    return next(folder.rglob("payload")).read_bytes()


def with_login(url, login):
    return url.replace("://", f"://{login}@") if login else url


def skopeo(home, url, login=None):
    _, authority, path, *_ = urlsplit(url)
    run(home, "skopeo", "--insecure-policy", "copy", "--src-tls-verify=false",
        *(["--src-creds", login] if login else []), f"docker://{authority}{path}/lab/demo",
        f"dir:{home}/image", XDG_DATA_HOME=home)
    layer = json.loads((home / "image/manifest.json").read_text())["layers"][0]["digest"]
    with tarfile.open(home / "image" / layer.removeprefix("sha256:")) as archive:
        return archive.extractfile("payload").read()


def pip(home, url, login=None):
    run(home, "pip", "install", "--disable-pip-version-check", "--no-input", "--retries=0",
        "--target=site", "--index-url", with_login(url, login), "demo", PIP_CONFIG_FILE=os.devnull)
    return payload_in(home / "site")


def uv(home, url, login=None):
    run(home, "uv", "--no-config", "--no-python-downloads", "pip", "install", "--target=site",
        "--default-index", with_login(url, login), "demo")
    return payload_in(home / "site")


def npm(home, url, login=None):
    (home / "package.json").write_text("{}")
    (home / ".npmrc").write_text(
        f"registry={url}/\naudit=false\nfund=false\nupdate-notifier=false\nfetch-retries=0\n"
        + (f"{url.removeprefix('http:')}/:_auth={basic(login).split()[1]}\n" if login else ""))
    run(home, "npm", "install", "--globalconfig", os.devnull, "@lab/demo")
    return payload_in(home / "node_modules")


def micromamba(home, url, login=None):
    run(home, "micromamba", "create", "--no-rc", "--yes", "--root-prefix", home / "root",
        "--prefix", home / "env", "--override-channels", "--channel",
        with_login(f"{url}/main", login), "demo")
    return payload_in(home / "env")


def hf(home, url, login=None):
    run(home, "hf", "download", "lab/demo", HF_ENDPOINT=url, HF_HUB_DISABLE_TELEMETRY="1",
        HF_HUB_DISABLE_UPDATE_CHECK="1", HF_TOKEN=bearer(login).split()[1] if login else "")
    return payload_in(home / ".cache/huggingface/hub")


def go(home, url, version="@v1.0.0"):
    run(home, "go", "telemetry", "off", GOTOOLCHAIN="local")
    run(home, "go", "mod", "download", f"example.org/Lab/demo{version}", GOPROXY=url,
        GOSUMDB="off", GOFLAGS="-modcacherw", GOTOOLCHAIN="local")
    return payload_in(home / "go")


def cargo(home, url):
    (home / ".cargo").mkdir()
    (home / ".cargo/config.toml").write_text(
        f'[source.crates-io]\nreplace-with = "lab"\n[source.lab]\nregistry = "sparse+{url}/"\n')
    (home / "Cargo.toml").write_text('[package]\nname = "user"\nversion = "1.0.0"\n'
                                     '[lib]\npath = "lib.rs"\n[dependencies]\ndemo = "1"\n')
    run(home, "cargo", "fetch",
        RUSTUP_HOME=os.environ.get("RUSTUP_HOME", os.path.expanduser("~/.rustup")))
    return payload_in(home / ".cargo/registry")


def mvn(home, url):
    """As an extension of the build, which Maven fetches without any plugin."""
    (home / "settings.xml").write_text(
        f"<settings><localRepository>{home}/m2</localRepository><mirrors><mirror><id>lab</id>"
        f"<mirrorOf>*</mirrorOf><url>{url}</url></mirror></mirrors></settings>")
    (home / "pom.xml").write_text(
        "<project><modelVersion>4.0.0</modelVersion><groupId>user</groupId><artifactId>user"
        "</artifactId><version>1</version><packaging>pom</packaging><build><extensions><extension>"
        "<groupId>org.example</groupId><artifactId>demo</artifactId><version>1.0</version>"
        "</extension></extensions></build></project>")
    run(home, "mvn", "--batch-mode", "--strict-checksums", "-s", "settings.xml", "-gs",
        "settings.xml", "validate", MAVEN_OPTS="-XX:TieredStopAtLevel=1")
    with zipfile.ZipFile(next(home.rglob("demo-1.0.jar"))) as archive:
        return archive.read("payload")


def rscript(home, url):
    run(home, "Rscript", "--vanilla", "-e",
        f'install.packages("demo", lib = ".", repos = "{url}", INSTALL_opts = "--no-test-load")')
    return payload_in(home / "demo")


def nix(home, url):
    path = f"/nix/store/{Nix.hash_of('demo')}-demo"
    run(home, "nix", "--extra-experimental-features", "nix-command", "--option", "substituters", "",
        "--option", "build-users-group", "", "copy", "--no-check-sigs", "--from", url,
        "--to", home / "root", path)
    return (home / f"root{path}").read_bytes()


# Each of these has a client write a lock file for `demo`, and returns the file's name.

def lock_with_uv(home, url, name):
    (home / "pyproject.toml").write_text('[project]\nname = "user"\nversion = "1"\n'
                                         'requires-python = ">=3.8"\ndependencies = ["demo"]\n')
    action = ["lock"] if name == "uv.lock" else ["pip", "compile", "--generate-hashes", "-o", name,
                                                 "pyproject.toml"]
    run(home, "uv", "--no-config", "--no-python-downloads", *action, "--default-index", url)
    return name


def lock_with_npm(home, url):
    npm(home, url)
    return "package-lock.json"


def lock_with_micromamba(home, url):
    micromamba(home, url)
    (home / "explicit.txt").write_text(run(home, "micromamba", "env", "export", "--no-rc",
                                           "--explicit", "--prefix", home / "env"))
    return "explicit.txt"


def lock_with_go(home, url):
    (home / "go.mod").write_text("module user\nrequire example.org/Lab/demo v1.0.0\n")
    go(home, url, "")
    return "go.sum"


def lock_with_cargo(home, url):
    cargo(home, url)
    return "Cargo.lock"
