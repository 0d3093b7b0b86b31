"""apt, curl, wget and aria2, each without its configuration on this machine."""

import os
import shutil
import subprocess
from email.utils import formatdate

import twists
from content import BLOCK, Content, KiB, Literal, MiB
from scene import Scene
from waiting import PATIENCE


class ClientScene(Scene):
    def run_client(self, *command, status=0, **environment):
        if not shutil.which(command[0]):
            self.skipTest(f"{command[0]} is not installed")
        done = subprocess.run(
            command, cwd=self.home, capture_output=True, text=True, timeout=PATIENCE,
            env={"PATH": os.environ["PATH"], "HOME": self.home, "http_proxy": self.lfcd.url,
                 **environment})
        self.assertEqual(done.returncode, status, done.stdout + done.stderr)
        return done.stdout

    def expect_saved(self, name, content):
        """Check the file, and remove it for the next download."""
        path = self.home / name
        content.check(path.read_bytes())
        self.assertEqual(path.stat().st_size, content.size)
        path.unlink()


class Downloaders(ClientScene):
    def setUp(self):
        super().setUp()
        self.iso = self.origin.offer("/disk.iso", 16 * MiB + 7)

    def test_curl(self):
        for outcome in "fwd=uri-miss; stored", "hit":
            head = self.run_client("curl", "-qfsS", "-D-", "-O", self.iso.url)
            self.assertIn(f"Cache-Status: lfcache; {outcome}", head)
            self.expect_saved("disk.iso", self.iso.content)
        self.assertEqual(len(self.iso.requests), 1)

    def test_curl_through_a_tunnel(self):
        self.start(connect_port=self.origin.port)
        self.run_client("curl", "-qfsS", "--proxytunnel", "-O", self.iso.url)
        self.expect_saved("disk.iso", self.iso.content)

    def test_curl_notices_a_broken_download_and_continues_it(self):
        self.iso.always(twists.cut_at(MiB))
        self.run_client("curl", "-qfsS", "-O", self.iso.url, status=18)
        self.iso.behave()
        self.run_client("curl", "-qfsS", "-C-", "-O", self.iso.url)
        self.expect_saved("disk.iso", self.iso.content)

    def test_wget_continues_a_download(self):
        for have in 5 * MiB + 3, 100 * KiB, 0, self.iso.size:
            (self.home / "disk.iso").write_bytes(self.iso.content.bytes(0, have))
            self.run_client("wget", "--no-config", "--tries=1", "-c", self.iso.url)
            self.expect_saved("disk.iso", self.iso.content)
        self.assertEqual(self.iso.body_bytes, self.iso.size)

    def test_aria2_on_eight_connections(self):
        def fetch():
            self.run_client("aria2c", "--no-conf", "-x8", "-s8", "-k1M", "--max-tries=1",
                            "--file-allocation=none", "--async-dns=false", self.iso.url)
            self.expect_saved("disk.iso", self.iso.content)

        def has_seen_eight():
            status = self.lfcd.status()
            return status["connections"] + status["requests"] >= 8  # some may have ended already

        # aria2 opens its other connections only if the first is still busy a moment later.
        self.iso.pause_at(BLOCK, times=1).open_when(has_seen_eight)
        fetch()
        self.lfcd.await_that(lambda: self.iso.idle, "the origin to finish")
        asked = len(self.iso.requests)
        fetch()
        self.assertEqual(self.iso.requests[asked:], [])
        self.assertEqual(self.lfcd.status()["bytes_stored"] // MiB, self.iso.size // MiB)


class AptScene(ClientScene):
    """A flat repository whose server, like most mirrors, says nothing of freshness."""

    def source(self):
        return f"{self.origin.url('/debian')} /"

    def offer(self, name, content):
        path = f"/debian/{name}"
        if path in self.origin.routes:
            self.origin.routes[path].replace(content)
            return self.origin.routes[path]
        return self.origin.offer(path, content, {"Cache-Control": None})

    def publish(self, version):
        """Offer three packages. Downloading never opens one, so any bytes will do."""
        debs, stanzas = {}, []
        for name, size in ("game", 3 * MiB), ("tool", 20 * KiB), ("libc++", 2 * MiB):
            file, content = f"{name}_{version}_all.deb", Content(size, (name, version))
            debs[file] = self.offer(file.replace("+", "%2b"), content)
            stanzas.append(f"Package: {name}\nVersion: {version}\nArchitecture: all\n"
                           f"Filename: {file}\nSize: {size}\nSHA256: {content.sha256()}\n"
                           "Description: a package\n\n")
        index = Literal("".join(stanzas).encode())
        self.offer("Packages", index)
        self.offer("Release", f"Date: {formatdate(1e9 + 60 * version, usegmt=True)}\n"
                              f"SHA256:\n {index.sha256()} {index.size} Packages\n".encode())
        return debs

    def apt_get(self, machine, *arguments):
        root = self.home / machine
        for directory in "etc/apt/apt.conf.d", "var/lib/apt/lists/partial", "var/cache/apt":
            (root / directory).mkdir(parents=True, exist_ok=True)
        (root / "status").touch()
        (root / "etc/apt/sources.list").write_text(f"deb [trusted=yes] {self.source()}\n")
        (root / "apt.conf").write_text(
            f'Dir "{root}"; Dir::State::status "{root}/status"; APT::Sandbox::User "root";\n'
            'APT::Update::Error-Mode "any"; Acquire::Retries "0"; Acquire::Languages "none";\n')
        self.run_client("apt-get", *arguments, APT_CONFIG=root / "apt.conf")

    def fetch_all(self, machine, debs):
        self.apt_get(machine, "update")
        self.apt_get(machine, "download", *(name.split("_")[0] for name in debs))
        for name, deb in debs.items():
            self.expect_saved(name, deb.content)


class Apt(AptScene):
    def test_second_machine_gets_its_packages_from_the_cache_and_a_new_release_is_seen(self):
        self.start(min_size=0)
        debs = self.publish(1)
        for machine in "first", "second":
            self.fetch_all(machine, debs)
        self.assertEqual([deb.body_bytes / deb.size for deb in debs.values()], [1, 1, 1])
        self.fetch_all("first", self.publish(2))
