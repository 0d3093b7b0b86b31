"""Several disks: budgets, adding and draining them while serving, absent ones, and quotas."""

import json
import shutil
import subprocess

from content import MiB
from namespaces import enter_private_mounts, run
from operator_scene import OperatorScene
from paths import program


class Configured(OperatorScene):
    """lfcd and lfcctl share a configuration file, and nothing else tells where the socket is."""

    options = {"cache_dir": None, "cache_size": None, "min_size": 0}

    def setUp(self):
        super().setUp()
        self.config, self.a, self.b = self.home / "lfcd.conf", self.home / "a", self.home / "b c"

    def command(self, *arguments):
        return [program("lfcctl"), "--config", self.config, *arguments]

    def configure(self, *lines):
        self.config.write_text("".join(line + "\n" for line in lines))

    def start_with(self, *lines):
        self.configure(*lines)
        return self.start(config=self.config)

    def reload_with(self, *lines):
        self.configure(*lines)
        self.assertEqual(self.ask("reload").get("needs_restart"), None)

    def disks(self):
        return {disk["path"]: disk for disk in self.ask("disks")}

    def disk(self, path):
        return self.disks()[str(path)]

    def await_state(self, path, state):
        self.lfcd.await_that(lambda: self.disk(path)["state"] == state, f"{path} to be {state}")

    def store(self, prefix, count):
        return [self.stored(f"/{prefix}{n}", MiB // 2) for n in range(count)]


def bytes_in(directory):
    return sum(blob.stat().st_size for blob in directory.glob("blobs/*/*.blob"))


class Disks(Configured):
    def requests_in_history(self):
        self.lfcd.stop()
        return json.loads((self.b / "history.json").read_text())["totals"]["requests"]

    def test_each_disk_keeps_to_its_budget_and_the_cache_is_their_sum(self):
        self.start_with(f"disk = {self.a} 1M", f"disk = {self.b}   3 MiB")
        self.expect_hit(self.store("file", 12)[-1])
        self.assertEqual(self.ask("status")["cache_size"], 4 * MiB)
        self.assertEqual([(disk["budget"], disk["bytes_stored"]) for disk in self.ask("disks")],
                         [(MiB, MiB), (3 * MiB, 3 * MiB)])
        self.assertRegex(self.lfcctl("disks").stdout, r"b c +ok +6 ")
        self.lfcd.stop()
        self.assertEqual((bytes_in(self.a), bytes_in(self.b)), (MiB, 3 * MiB))

    def test_first_disk_is_replaced_while_serving_with_files_lfcctl_and_history(self):
        self.start_with(f"disk = {self.a} 8M")
        files = self.store("file", 6)
        self.assertIn("only disk", self.lfcctl("disks", "drain", self.a, status=1).stderr)
        self.reload_with(f"disk = {self.a} 8M", f"disk = {self.b} 8M")
        self.assertIn("not one of", self.lfcctl("disks", "drain", "/else", status=1).stderr)
        self.assertEqual(self.ask("disks", "drain", f"{self.a}/")["state"], "drained")
        self.assertEqual((bytes_in(self.a), bytes_in(self.b)), (0, 3 * MiB))

        self.reload_with(f"disk = {self.b} 8M")
        shutil.rmtree(self.a)
        self.assertEqual(list(self.disks()), [str(self.b)])
        self.lfcd.restart()
        for file in files:
            self.expect_hit(file)
        self.assertEqual(self.requests_in_history(), 12)

    def test_history_outlasts_the_sudden_loss_of_the_first_disk(self):
        first = self.home / "mount" / "cache"
        first.parent.mkdir()
        self.start_with(f"disk = {first} 8M", f"disk = {self.b} 8M")
        self.store("file", 4)
        self.lfcd.stop()
        shutil.rmtree(first.parent)
        self.lfcd.start().await_message("mount/cache.*going on without it")
        self.assertEqual(self.disk(first)["state"], "missing")
        self.expect_hit(self.store("new", 1)[0])
        first.parent.mkdir()
        self.await_state(first, "ok")
        self.assertEqual(self.requests_in_history(), 6)

    def test_mistakes_are_named(self):
        for line, cause in (("disk = /srv/ssd", "not PATH SIZE"), ("disk = /srv/ssd 500", "unit"),
                            ("quota = steam", "not LABEL=SIZE"), ("quota = steam=5", "unit"),
                            ("quota = a=1G\nquota = a = 2G", "twice"),
                            (f"disk = {self.a} 1G\ndisk = {self.a} 2G", "twice"),
                            ("quota = staem=1G", "staem limits nothing")):
            self.configure(line)
            done = subprocess.run([program("lfcd"), "--check", "-c", self.config,
                                   "--cache-dir", self.b], capture_output=True, text=True)
            self.assertIn(cause, done.stderr)
            self.assertEqual(done.returncode, 0 if "nothing" in cause else 2)


class MountPoints(Configured):
    @classmethod
    def setUpClass(cls):
        enter_private_mounts()

    def test_mount_point_is_not_filled_while_its_disk_is_away(self):
        self.a.mkdir()
        run("mount", "-t", "tmpfs", "tmpfs", self.a)
        self.start_with(f"disk = {self.a} 8M", f"disk = {self.b} 8M")
        self.lfcd.await_that((self.b / "mounts").exists, "the list of mount points")
        self.lfcd.stop()
        run("umount", self.a)
        self.lfcd.start().await_message("nothing is mounted on")
        self.expect_hit(self.store("file", 4)[0])
        self.assertIn("nothing is mounted", self.disk(self.a)["trouble"])
        self.lfcd.restart()
        self.assertEqual(list(self.a.iterdir()), [])

        run("mount", "-t", "tmpfs", "tmpfs", self.a)
        self.await_state(self.a, "ok")
        self.store("more", 4)
        self.assertGreater(bytes_in(self.a), 0)
        self.lfcctl("disks", "drain", self.a)
        self.lfcd.await_that(
            lambda: subprocess.run(["umount", self.a], capture_output=True).returncode == 0,
            "the drained disk to be free")


class Quotas(Configured):
    def test_rules_and_mirrors_keep_to_their_quotas_and_leave_others_alone(self):
        rules = self.home / "rules"
        rules.write_text(f"[rule depot]\nhosts = {self.origin.authority}/game\nlabel = games\n"
                         "content = fixed\n")
        lines = [f"disk = {self.a} 64M", f"rules = {rules}",
                 f"mirror = linux={self.origin.url('/linux')}"]
        self.start_with(*lines, "quota = games=1M")
        packages, games = self.store("linux/", 4), self.store("game/", 4)
        self.origin = self.new_origin("127.0.0.2")
        others = self.store("other", 3)
        self.reload_with(*lines, "quota = games=1M", "quota = linux = 1.5M")
        self.lfcd.await_that(lambda: self.ask("status")["objects"] == 3 + 3 + 2, "the new quota")
        self.assertEqual({row["service"]: row["bytes_stored"] for row in self.ask("quotas")},
                         {"games": MiB, "linux": 3 * MiB // 2})
        for file in others + packages[1:] + games[2:]:
            self.expect_hit(file)
        self.expect_miss(games[0])
