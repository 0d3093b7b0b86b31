"""lfcd's options: as flags, in a file, when they are wrong, and in the documents."""

import codecs
import os
import re
import subprocess
import unittest

from content import KiB, MiB
from paths import SOURCE, program
from scene import Scene
from waiting import PATIENCE

COMMAND_LINE_ONLY = {"config", "check", "print-dns", "help", "version"}


def lfcd(*arguments):
    return subprocess.run([program("lfcd"), *arguments], capture_output=True, text=True,
                          timeout=PATIENCE)


def check(*arguments, config=os.devnull):
    return lfcd("--check", "-c", config, *arguments)


class FileScene(Scene):
    def write(self, text):
        path = self.home / "lfcd.conf"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return path


class Mistakes(FileScene):
    def expect_complaint(self, done, *words, status=2):
        self.assertEqual((done.returncode, done.stdout), (status, ""), done.stderr)
        for word in words:
            self.assertIn(word, done.stderr)

    def test_wrong_key_gets_its_file_its_line_and_the_nearest_name(self):
        path = self.write("# Our cache\nworkers = 2\n\ncahce-size = 10G\n")
        self.expect_complaint(check(config=path), f"{path}:4", "cahce-size", '"cache-size"')

    def test_wrong_flag_gets_the_nearest_name(self):
        self.expect_complaint(check("--min-sise=1M"), "--min-sise", '"--min-size"')
        self.expect_complaint(check("--min-size"), "--min-size needs a value")
        self.expect_complaint(check("stray"), "stray")

    def test_wrong_value_is_named_with_its_key(self):
        for key, value in (("cache-size", "10 parsecs"), ("cache-size", "-1"),
                           ("cache-size", "99999999999T"), ("listen", "127.0.0.1:99999"),
                           ("allow", "10.0.0.0/33"), ("connect-port", "65536"),
                           ("host", "example.org"), ("host", "example.org=nowhere"),
                           ("parent", "gopher://example.org"), ("policy", "lur"),
                           ("log-format", "xml"), ("workers", "many"), ("workers", "1000000"),
                           ("client-timeout", "soon"), ("log-queries", "maybe")):
            with self.subTest(key=key, value=value):
                path = self.write(f"\n{key} = {value}\n")
                self.expect_complaint(check(config=path), f"{path}:2", key)

    def test_line_that_is_no_setting(self):
        path = self.write("workers = 2\nhello\n")
        self.expect_complaint(check(config=path), f"{path}:2")

    def test_missing_file(self):
        self.expect_complaint(check(config=self.home / "absent"), "absent", "No such file")

    def test_port_that_is_taken_and_log_that_cannot_be_written(self):
        for option, value in ("listen", self.origin.authority), ("access_log", "/dev/null/log"):
            self.expect_complaint(self.new_lfcd(option, **{option: value}).refusal(), value,
                                  status=1)

    def test_port_of_another_lfcd_is_taken_too(self):
        place = "%s:%d" % self.lfcd.address
        self.expect_complaint(self.new_lfcd("second", listen=place).refusal(), place, status=1)

    def test_check_starts_nothing(self):
        done = check("--listen", self.origin.authority, "--cache-dir", self.home / "cache",
                     "--access-log", self.home / "log")
        self.assertEqual((done.returncode, list(self.home.iterdir())), (0, []), done.stderr)


class Files(FileScene):
    def expect_budget(self, budget):
        self.lfcd.await_that(lambda: self.lfcd.status()["cache_size"] == budget,
                             f"a budget of {budget}")

    def test_file_as_people_save_it(self):
        cache = self.home / "caché #1"
        clean = f'# Réglages\ncache-dir = "{cache}"\ncache-size = 1536M\n'
        windows = clean.replace("\n", "\r\n")
        for name, text in {
                "clean": clean, "Notepad": codecs.BOM_UTF8 + windows.encode(),
                "PowerShell": windows.encode("utf-16"),
                "typed": f'\n\tCache_Dir="{cache}"  \n  CACHE-SIZE =\t1.5 GiB # plenty'}.items():
            with self.subTest(name):
                self.start(config=self.write(text), cache_dir=None, cache_size=None,
                           admin_socket=self.home / "admin.sock")
                self.expect_budget(1536 * MiB)
                self.lfcd.stop()
                (cache / "index.db").unlink()

    def test_flag_wins_over_the_file(self):
        self.start(config=self.write("min-size = 1K\ncache-size = 5M\nallow = 192.0.2.0/24\n"),
                   cache_size="7M", allow="127.0.0.1")
        page = self.origin.offer("/page", KiB)
        self.expect_miss(page)
        self.expect_hit(page)
        self.expect_budget(7 * MiB)

    def test_sighup_applies_the_new_file_without_dropping_a_download(self):
        self.start(config=self.write("cache-size = 50M\n"), cache_size=None)
        iso, page = self.origin.offer("/disk.iso", 2 * MiB), self.origin.offer("/page", KiB)
        gate = iso.pause_at(MiB)
        response = self.begin(iso).await_bytes(MiB)
        self.write("cache-size = 60M\nmin-size = 1K\n")
        self.lfcd.reload()
        self.lfcd.await_message("reloaded")
        self.expect_budget(60 * MiB)
        gate.open()
        self.expect_whole(response, iso.content)
        self.expect_miss(page)
        self.expect_hit(page)

    def test_sighup_with_a_wrong_file_changes_nothing(self):
        self.start(config=self.write("cache-size = 50M\n"), cache_size=None)
        self.write("cache-size = 60M\nnonsense = 1\n")
        self.lfcd.reload()
        self.lfcd.await_message("lfcd.conf:2")
        self.download(self.origin.offer("/page", KiB))
        self.expect_budget(50 * MiB)


class Documents(unittest.TestCase):
    """--help prints the option table, so the other two are compared with it."""

    maxDiff = None

    @classmethod
    def setUpClass(cls):
        rows = re.split(r"^  (?:-\w, )?--", lfcd("--help").stdout, flags=re.M)[1:]
        cls.defaults = {}  # by key; None where the table gives no value
        for words in map(str.split, rows):
            default = re.search(r" Default: (.*)\.$", " ".join(words))
            if words[0] not in COMMAND_LINE_ONLY:
                cls.defaults[words[0]] = default and default[1]

    def test_help_and_version(self):
        self.assertEqual(self.defaults["min-size"], "1M")
        self.assertRegex(lfcd("--version").stdout, r"^lfcd \(lfcache\) \d")

    def test_man_page_has_every_key_with_its_default(self):
        found = {}
        for item in (SOURCE / "man/lfcd.conf.5").read_text().split("\n.It Ic ")[1:]:
            default = re.search(r"^Default:\n\.Li (.*) \.$", item, re.M)
            found[item.split()[0]] = default and default[1]
        self.assertEqual(found, self.defaults)

    def test_sample_file_has_every_key_with_its_default_and_changes_nothing(self):
        sample = SOURCE / "etc/lfcd.conf"
        shown = dict(re.findall(r"^#([a-z-]+) = (.*)$", sample.read_text(), re.M))
        self.assertEqual({key: self.defaults.get(key) and value for key, value in shown.items()},
                         self.defaults)
        self.assertNotRegex(sample.read_text(), r"(?m)^[^#\n]")
        self.assertEqual(check(config=sample).returncode, 0)
