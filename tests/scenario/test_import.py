"""lfcctl import, on caches that the real nginx and apt-cacher-ng have written. Both ask the
scripted origin for everything, whatever the host's name."""

import contextlib
import json
import random
import shutil
import socket
import subprocess

import twists
from client import Connection, byte_ranges
from content import KiB, MiB
from operator_scene import OperatorScene
from service_scene import GUID, HEX40, UNCACHEABLE, ServiceScene
from waiting import await_true

# lancache's key, slices and disregard of the origin's fields.
NGINX = """daemon off; master_process off; pid {home}/nginx.pid; error_log stderr; events {{}}
http {{
    access_log off;
    client_body_temp_path {home}; proxy_temp_path {home}; fastcgi_temp_path {home};
    uwsgi_temp_path {home}; scgi_temp_path {home};
    proxy_cache_path {old}/cache levels=2:2 keys_zone=generic:1m use_temp_path=off;
    map $http_host $label {{
        hostnames; default $http_host;
        *.steamcontent.com steam; *.microsoft.com wsus; games.example.org games;
    }}
    server {{
        listen 127.0.0.1:{port};
        location / {{
            slice 1m;
            proxy_cache generic;
            proxy_cache_key $label$uri$slice_range;
            proxy_cache_valid 200 206 3560d;
            proxy_ignore_headers Expires Cache-Control;
            proxy_set_header Range $slice_range;
            proxy_set_header Host $host;
            proxy_pass http://{origin};
        }}
    }}
}}"""


def free_port():
    """apt-cacher-ng cannot use one above 32767, where the kernel's own choices lie."""
    for port in random.sample(range(10000, 32768), 100):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


class ImportScene(ServiceScene, OperatorScene):
    def setUp(self):
        super().setUp()
        self.old = self.home / "old"
        self.old.mkdir()
        self.port = free_port()

    def run_old_cache(self, *command):
        if not shutil.which(command[0]):
            self.skipTest(f"{command[0]} is not installed")
        self.server = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        self.addCleanup(self.server.wait)
        self.addCleanup(self.server.kill)

        def listens():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0
        await_true(listens, f"{command[0]} to listen")

    def ask_old_cache(self, target, headers=()):
        with Connection(("127.0.0.1", self.port)) as client:
            self.assertIn(client.get(target, headers).status, (200, 206))

    def snapshot(self):
        return {path: (path.lstat().st_mtime_ns, path.is_file() and path.read_bytes())
                for path in self.old.rglob("*")}

    def run_import(self, **counts):
        """Stops the old cache, imports, and expects these counts and no others."""
        self.server.terminate()
        self.server.wait()
        before = self.snapshot()
        done = self.lfcctl("--json", "import", self.format, self.old)
        summary = json.loads(done.stdout)
        self.assertEqual({name: count for name, count in summary.items()
                          if count and name != "bytes"}, counts, done.stderr)
        self.assertEqual(self.snapshot(), before)
        return summary["bytes"], done.stderr

    def expect_stored(self, host, file):
        sent = file.body_bytes
        self.fetch(host, file)
        self.assertEqual(file.body_bytes, sent, f"{file.path} was fetched again")


class Lancache(ImportScene):
    format = "lancache"
    WINDOWS = "tlu.dl.delivery.mp.microsoft.com"

    def setUp(self):
        super().setUp()
        settings = self.home / "nginx.conf"
        settings.write_text(NGINX.format(home=self.home, old=self.old, port=self.port,
                                         origin=self.origin.authority))
        (self.old / "CONFIGHASH").write_text("CACHE_SLICE_SIZE=1m;\n")
        self.run_old_cache("nginx", "-e", "stderr", "-c", settings)

    def fill(self, host, path, size, headers=None, *ranges):
        file = self.origin.offer(path, size, headers)
        asked = byte_ranges(*ranges) if ranges else {}
        self.ask_old_cache(path + "?token=1", {"Host": host, **asked})
        return file

    def slices(self, count):
        """nginx puts a slice in its place just after it has sent it."""
        def placed():
            found = sorted(self.old.glob("cache/*/*/" + "[0-9a-f]" * 32))
            return len(found) == count and found
        return await_true(placed, "nginx to store its slices")

    def test_every_file_is_a_hit_and_a_second_import_copies_nothing(self):
        chunk = self.fill("a.steamcontent.com", f"/depot/1/chunk/{HEX40}", 9 * KiB, UNCACHEABLE)
        update = self.fill(self.WINDOWS, f"/filestreamingservice/files/{GUID}/a%20b", 2 * MiB + 5)
        unlisted = self.fill("files.example.org", "/disk.iso", MiB + 1)
        unsliced = self.origin.offer(f"/filestreamingservice/files/{GUID}", 5 * MiB)
        unsliced.always(twists.ignore_range)
        self.ask_old_cache(unsliced.path, {"Host": self.WINDOWS})
        self.slices(7)
        copied, _ = self.run_import(imported=7)
        self.assertEqual(copied, chunk.size + update.size + unlisted.size + unsliced.size)
        self.lfcd.restart()
        self.assertEqual(self.run_import(present=7)[0], 0)
        asked = len(self.origin.requests)
        for host, file in [("b.steamcontent.com", chunk), (self.WINDOWS, update),
                           ("files.example.org", unlisted), (self.WINDOWS, unsliced)]:
            self.fetch(host, file)
        self.assertEqual(self.origin.requests[asked:], [])

    def test_slices_join_despite_their_etags_and_only_the_missing_one_is_fetched(self):
        file = self.fill(self.WINDOWS, f"/filestreamingservice/files/{GUID}", 3 * MiB, None, (0, 9))
        file.headers["ETag"] = '"another node"'
        self.ask_old_cache(file.path, {"Host": self.WINDOWS, **byte_ranges((2 * MiB, 2 * MiB))})
        self.slices(2)
        self.run_import(imported=2)
        self.fetch(self.WINDOWS, file)
        self.assertEqual(file.body_bytes, file.size)

    def test_damage_is_skipped_and_counted(self):
        chunks = [self.fill("a.steamcontent.com", f"/depot/{i}/chunk/{HEX40}", 9 * KiB)
                  for i in range(6)]
        paths = self.slices(6)
        for path, spoil in zip(paths, [lambda data: data[:-1], lambda data: data[:100],
                                       lambda data: b"\xff" * len(data), lambda data: b"",
                                       lambda data: data.replace(b"/depot/", b"/dapot/")]):
            path.write_bytes(spoil(path.read_bytes()))
        shutil.copy(paths[-1], f"{paths[-1]}.0000000007")
        _, complaints = self.run_import(imported=1, damaged=5, unfinished=1)
        self.assertIn(f"{paths[0]}: it is cut short", complaints)
        for chunk in chunks:
            self.fetch("a.steamcontent.com", chunk)
        self.assertEqual(len(self.origin.requests), 6 + 5)

    def test_service_of_the_lists_needs_them(self):
        file = self.fill("games.example.org", "/a%2Bb.pak", KiB, UNCACHEABLE)
        self.slices(1)
        self.assertIn("cache-domains", self.run_import(no_rule=1)[1])
        (self.home / "games.txt").write_text("games.example.org\n")
        (self.home / "cache_domains.json").write_text(
            '{"cache_domains": [{"name": "games", "domain_files": ["games.txt"]}]}')
        self.lfcd.restart(cache_domains=self.home)
        self.run_import(imported=1)
        self.expect_stored("games.example.org", file)

    def test_full_cache_is_pointed_out(self):
        for i in range(6):
            self.fill("a.steamcontent.com", f"/depot/{i}/chunk/{HEX40}", MiB)
        self.slices(6)
        self.start(cache_size="4M")
        self.assertIn("raise cache-size", self.run_import(imported=6)[1])


class AptCacher(ImportScene):
    format = "apt-cacher-ng"

    def new_origin(self):
        return super().new_origin("127.0.0.1", free_port())

    def setUp(self):
        super().setUp()
        self.run_old_cache("apt-cacher-ng", "ForeGround=1", f"Port={self.port}",
                           "BindAddress=127.0.0.1", f"CacheDir={self.old}", f"LogDir={self.home}",
                           f"SocketPath={self.home}/acng.sock", f"Proxy={self.origin.url('/')}",
                           "Remap-debrep=a.debian.org/debian b.debian.org/debian")

    def fill(self, host, path, size):
        file = self.origin.offer(path, size)
        self.ask_old_cache(f"http://{host}{path}")
        return host, file

    def test_every_file_is_a_hit(self):
        files = [self.fill("a.debian.org", "/debian/pool/main/g/g%2b%2b_1%7e2_all.deb", KiB),
                 self.fill("a.debian.org", "/debian/pool/main/big_1_all.deb", 9 * MiB + 1),
                 self.fill("a.debian.org", "/debian/dists/stable/InRelease", KiB),
                 self.fill("volunteer.example.org", "/el/Packages/a-1-1.noarch.rpm", KiB)]
        moved = self.origin.offer("/elsewhere/b_1_all.deb", KiB)
        redirected = self.origin.offer("/apt/pool/b_1_all.deb", moved.content)
        redirected.twist(twists.answer(302, {"Location": f"http://cdn.example.net{moved.path}"}))
        self.ask_old_cache(f"http://vendor.example.org{redirected.path}")
        self.run_import(imported=5)
        self.run_import(present=5)
        for host, file in *files, ("b.debian.org", files[0][1]), ("vendor.example.org", redirected):
            self.expect_stored(host, file)

    def test_damage_is_skipped_and_what_lfcd_has_is_not_replaced(self):
        files = [self.fill("a.debian.org", f"/debian/pool/{i}_1_all.deb", KiB) for i in range(5)]
        pool = self.old / "debrep/pool"
        (pool / "0_1_all.deb").write_bytes(b"short")
        (pool / "1_1_all.deb.head").unlink()
        (pool / "2_1_all.deb.head").write_bytes(b"\0junk")
        (pool / "3_1_all.deb").unlink()
        (pool / "3_1_all.deb").symlink_to(pool / "4_1_all.deb")
        files[4][1].replace(2 * KiB)
        self.fetch(*files[4])
        self.run_import(unfinished=1, damaged=3, present=1)
        for host, file in files:
            self.fetch(host, file)


class WrongCalls(OperatorScene):
    def test_cause_is_named(self):
        for arguments, status, cause in [(("squid", self.home), 2, "lancache or apt-cacher-ng"),
                                         (("lancache", self.home / "no"), 1, "No such file"),
                                         (("lancache", self.home), 1, "holds no files of")]:
            self.assertIn(cause, self.lfcctl("import", *arguments, status=status).stderr)
