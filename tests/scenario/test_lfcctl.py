"""Each command of lfcctl against a running lfcd."""

import codecs
import contextlib
import os
import pty
import pwd
import shutil
import stat
import subprocess
import unittest

from content import KiB, MiB
from operator_scene import OperatorScene
from origin import Reply
from paths import program
from waiting import PATIENCE, await_true


class Calling(OperatorScene):
    def bare(self, *arguments, lfcctl=program("lfcctl"), **how):
        return subprocess.run([lfcctl, *arguments], capture_output=True, text=True,
                              timeout=PATIENCE, **how)

    def test_wrong_calls_say_what_is_right(self):
        for call, hint in ((["staus"], '"status"'), (["explain"], "takes URL"),
                           (["status", "now"], "no operand"), (["purge"], "--prefix"),
                           (["purge", "--prefix", ""], "empty"),
                           (["purge", "--rule", "absent"], "no rule"),
                           (["list", "--rule", "x"], "only for purge"),
                           (["pin", "disk.iso"], "not a URL"), (["policy", "lur"], '"lru"'),
                           (["resize", "big"], "big"), (["resize", "500"], "unit")):
            with self.subTest(call):
                self.assertIn(hint, self.lfcctl(*call, status=2).stderr)

    def test_stopped_or_killed_lfcd_is_reported(self):
        for end in self.lfcd.stop, self.lfcd.kill:
            end()
            self.assertRegex(self.lfcctl("status", status=1).stderr, "not running.*systemctl")
            self.lfcd.start()
            self.lfcctl("status")

    def test_socket_is_found_through_the_configuration_even_a_wrong_one(self):
        cache = self.home / ("long" * 40)
        self.start(cache_dir=cache)
        (config := self.home / "lfcd.conf").write_text(f'nonsense = 1\r\nCache_Dir = "{cache}"')
        self.assertEqual(self.bare("-c", config, "policy").stdout, "auto\n")

    def test_socket_is_found_in_the_users_own_cache(self):
        self.start(cache_dir=self.home / "lfcache")
        done = self.bare("-c", os.devnull, "policy", env={"XDG_CACHE_HOME": str(self.home)})
        self.assertEqual(done.stdout, "auto\n")

    @unittest.skipUnless(os.geteuid() == 0, "needs root")
    def test_only_the_user_and_group_get_in(self):
        nobody = pwd.getpwnam("nobody")
        self.home.chmod(0o755)
        socket, lfcctl = self.home / "admin.sock", shutil.copy(program("lfcctl"), self.home)
        self.start(user="nobody", admin_socket=socket)
        self.assertEqual(stat.S_IMODE(socket.stat().st_mode), 0o660)
        for group, status in (nobody.pw_gid, 0), (12345, 1):
            done = self.bare("-s", socket, "status", lfcctl=lfcctl, user=12345, group=group,
                             extra_groups=[])
            self.assertEqual(done.returncode, status, done.stderr)
        self.assertRegex(done.stderr, "sudo, or join the group no")


class Looking(OperatorScene):
    def test_status_for_people_and_for_scripts(self):
        self.expect_hit(self.stored("/disk.iso", 2 * MiB))
        self.stored("/page", KiB)
        self.lfcd.await_counter("requests", 3)
        status = self.ask("status")
        expected = {"policy": "auto", "objects": 1, "bytes_stored": 2 * MiB, "requests": 3,
                    "hits": 1, "bytes_from_cache": 2 * MiB, "bytes_from_peers": 0,
                    "bytes_from_origin": self.origin.body_bytes}
        self.assertEqual({name: status[name] for name in expected}, expected)
        self.assertRegex(self.lfcctl("status").stdout,
                         r"(?s)Hits +1 \(33.3% of requests\).*Not stored +1 too-small")

    def test_list_is_aligned_and_takes_a_prefix(self):
        self.assertEqual(self.ask("list"), [])
        iso, game = self.stored("/isos/a", 12 * MiB), self.origin.offer("/games/b", 4 * MiB)
        self.download_ranges(game, (0, MiB - 1))
        self.lfcd.await_counter("bytes_stored", 13 * MiB)
        self.assertEqual(self.keys(self.origin.url("/isos/")), [iso.url])
        file, = self.ask("list", game)
        self.assertEqual((file["size"], file["bytes_stored"], file["complete"]),
                         (4 * MiB, MiB, False))
        heading, *rows = self.lfcctl("list").stdout.splitlines()
        self.assertEqual([row.index("http") for row in rows], [heading.index("URL")] * 2)

    def test_url_cannot_steer_the_terminal(self):
        self.stored("/a\xc2\x9b2J\xe2\x80\xae", MiB)
        self.assertIn("/a%C2%9B2J%E2%80%AE", self.lfcctl("list").stdout)

    def test_explain_gives_blocks_and_freshness(self):
        game = self.origin.offer("/game", 4 * MiB)
        self.download_ranges(game, (0, MiB - 1))
        self.lfcd.await_counter("bytes_stored", MiB)
        variant, = self.ask("explain", game)["variants"]
        expected = {"blocks": 64, "blocks_present": 16, "complete": False, "fresh": True,
                    "lifetime": 3600, "validator": '"v0"'}
        self.assertEqual({name: variant[name] for name in expected}, expected)
        self.assertRegex(self.lfcctl("explain", game).stdout, "Blocks present +16")

    def test_explain_says_why_a_file_is_absent(self):
        files = {"too-small": self.stored("/page", KiB),
                 "private": self.stored("/mine", MiB, {"Cache-Control": "private"}),
                 None: self.origin.url("/never")}
        self.lfcd.await_counter("requests", 2)
        for reason, file in files.items():
            answer = self.ask("explain", file)
            self.assertEqual((answer["stored"], answer.get("reason")), (False, reason))
        self.assertIn("min-size", self.lfcctl("explain", files["too-small"]).stdout)

    def test_top_shows_a_running_transfer_with_its_query_masked(self):
        iso = self.origin.offer("/disk.iso", 4 * MiB)
        iso.pause_at(MiB)
        response = self.begin(iso.url + "?token=sesame").await_bytes(MiB)
        self.lfcd.await_counter("bytes_served", MiB)
        transfer, = self.ask("top")
        self.assertEqual((transfer["client"], transfer["bytes"], transfer["size"]),
                         ("%s:%d" % response.connection.socket.getsockname(), MiB, iso.size))
        self.assertEqual(self.lfcd.status()["bytes_served"], MiB)
        shown = on_terminal(self.command("top"), until=b"disk.iso", then=b"q")
        self.assertIn(b"1 transfer", shown)
        self.assertNotIn("sesame", transfer["url"])

    def test_suggested_rule_makes_two_mirrors_one(self):
        mirror = self.new_origin("127.0.0.2")
        for i in range(6):
            file = self.stored(f"/linux/pool/{i}.deb", MiB + i)
            self.download(mirror.offer(f"/pub/linux/pool/{i}.deb", file.content))
        await_true(lambda: [rule["files"] for rule in self.ask("suggest-rules")] == [6], "advice")
        (rules := self.home / "rules").write_text(self.lfcctl("suggest-rules").stdout)
        self.lfcd.restart(rules=rules)
        file = self.stored("/linux/pool/new.deb", MiB)
        self.expect_hit(mirror.offer("/pub/linux/pool/new.deb", file.content))


def on_terminal(command, until, then):
    """What a command shows. `then` is typed, or called, once `until` has appeared."""
    ours, theirs = pty.openpty()
    command = ["timeout", "--foreground", str(PATIENCE), *command]
    shown = b""
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        with open(ours, "r+b", buffering=0) as terminal, contextlib.suppress(OSError):
            while piece := terminal.read(4096):
                was_there, shown = until in shown, shown + piece
                if until in shown and not was_there:
                    then() if callable(then) else terminal.write(then)
    assert process.returncode == 0 and until in shown, shown
    return shown


class Purging(OperatorScene):
    def test_purge_takes_every_variant(self):
        iso, other = self.origin.offer("/iso", MiB, {"Vary": "X-Kind"}), self.stored("/iso2", MiB)
        for kind in "ab":
            self.expect_miss(iso, {"X-Kind": kind})
        self.assertEqual(len(self.ask("explain", iso)["variants"]), 2)
        self.assertEqual(self.ask("purge", iso), {"purged": 2})
        self.assertEqual(self.lfcctl("purge", iso).stdout, "Purged 0 files.\n")
        self.expect_miss(iso, {"X-Kind": "a"})
        self.expect_hit(other)

    def test_running_fill_does_not_bring_the_file_back(self):
        for how in [], ["--prefix"]:
            iso = self.origin.offer("/disk.iso", 2 * MiB)
            gate = iso.pause_at(MiB)
            response = self.begin(iso).await_bytes(MiB)
            self.assertEqual(self.ask("purge", *how, iso), {"purged": 1})
            gate.open()
            self.expect_whole(response, iso.content)
            self.assertEqual(self.keys(), [])

    def test_nor_does_a_request_that_awaits_its_answer(self):
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        gate = iso.pause_before_head()
        client = self.connect().ask(iso, {"Range": "bytes=1000-1999"})
        gate.await_arrival()
        self.lfcctl("purge", iso)
        gate.open()
        self.expect_ranges(client.response(), iso.content, (1000, 1999))
        self.assertEqual(self.keys(), [])
        self.expect_miss(iso)
        self.expect_hit(iso)

    def test_purge_by_prefix_lasts(self):
        _, kept = self.stored("/old/a%20b+c&d", MiB), self.stored("/older", MiB)
        self.lfcd.restart()
        self.lfcctl("purge", "--prefix", self.origin.url("/old/a%20b+c&").replace("http", "HTTP"))
        self.lfcd.restart()
        self.assertEqual(self.keys(), [kept.url])

    def test_files_under_a_rule_answer_to_each_location(self):
        self.start_with_rule()
        for name in "pool/1", "pool/2", "isos/3", "isos/4":
            self.stored(f"/a/{name}", MiB)
        other = self.stored("/c/pool/1", MiB)
        answer = self.ask("explain", self.origin.url("/b/pool/1"))
        self.assertEqual((answer["rule"], answer["key"], answer["stored"]),
                         ("linux", "rule:linux/pool/1", True))
        self.assertEqual(sorted(file["url"] for file in self.ask("list", self.origin.url("/"))),
                         sorted(file.url for file in self.origin.routes.values()))
        self.assertEqual(self.ask("purge", "--prefix", self.origin.url("/b/pool/")), {"purged": 2})
        self.assertEqual(self.ask("purge", "rule:linux/isos/3"), {"purged": 1})
        self.assertEqual(self.ask("purge", "--rule", "linux"), {"purged": 1})
        self.assertEqual(self.keys(), [other.url])


class Keeping(OperatorScene):
    def crowd_out(self, name):
        for i in range(5):
            self.stored(f"/{name}{i}", MiB)

    def test_pin_comes_before_its_file_and_survives_a_crash(self):
        self.start(cache_size="4M", policy="lru")  # which would evict the pinned file first
        iso = self.origin.offer("/disk.iso", MiB)
        self.assertIn("not stored yet", self.lfcctl("pin", iso).stdout)
        self.expect_miss(iso)
        self.lfcd.await_commit()
        self.lfcd.kill()
        self.lfcd.start()
        self.crowd_out("a")
        self.expect_hit(iso)
        self.assertEqual(self.ask("pins"), [{"key": iso.url, "pinned": True, "stored": True}])
        self.lfcctl("unpin", iso)
        self.crowd_out("b")
        self.expect_miss(iso)

    def test_verify_drops_the_damaged_block_alone(self):
        iso = self.stored("/disk.iso", 2 * MiB)
        self.lfcd.restart(scrub_rate=0)
        self.assertEqual(self.lfcctl("verify").stdout, "Checked 1 file (2.0 MiB): no damage.\n")
        with self.lfcd.blobs()[0].open("r+b") as blob:
            blob.write(b"damage")
        self.assertEqual(self.ask("verify", status=1)["blocks_damaged"], 1)
        self.download(iso)
        self.assertEqual(iso.body_bytes, iso.size + 64 * KiB)

    def test_settings_change_under_a_running_download(self):
        (config := self.home / "lfcd.conf").write_text("cache-size = 50M\n")
        self.start(config=config, cache_size=None)
        old, iso = self.stored("/old", MiB), self.origin.offer("/disk.iso", 2 * MiB)
        gate = iso.pause_at(MiB)
        response = self.begin(iso).await_bytes(MiB)

        def settings():
            return self.ask("policy")["policy"], self.ask("status")["cache_size"] // MiB

        self.lfcctl("policy", "gdsf")
        self.lfcctl("resize", "20 MiB")
        self.assertEqual(self.ask("reload"), {"reloaded": True})
        self.assertEqual(settings(), ("gdsf", 20))
        config.write_text("cache-size = 30M\nnonsense = 1\n")
        self.assertIn("lfcd.conf:2", self.lfcctl("reload", status=1).stderr)
        self.assertEqual(settings(), ("gdsf", 20))
        config.write_text("cache-size = 30M\nstatus-listen = 127.0.0.1:0\nuser = nobody\n")
        self.assertEqual(self.ask("reload")["needs_restart"], "user, status-listen")
        self.assertEqual(settings(), ("gdsf", 30))
        gate.open()
        self.expect_whole(response, iso.content)
        self.expect_hit(old)
        self.expect_hit(iso)
        self.assertLessEqual(self.ask("resize", "2M")["bytes_stored"], 2 * MiB)


class Prefetching(OperatorScene):
    def test_only_what_is_missing_is_fetched(self):
        whole, new = self.stored("/whole", MiB), self.origin.offer("/new", 2 * MiB)
        part = self.origin.offer("/part", 4 * MiB)
        self.download_ranges(part, (MiB, 2 * MiB - 1))
        results = self.ask("prefetch", whole, new, part)
        self.assertEqual({result["url"]: result["bytes_fetched"] for result in results},
                         {whole.url: 0, new.url: 2 * MiB, part.url: 3 * MiB})
        for file in whole, new, part:
            self.expect_hit(file)
            self.assertEqual(file.body_bytes, file.size)

    def test_list_as_people_save_it(self):
        files = [self.origin.offer(f"/{name}", MiB) for name in ("a", "b%20c", "d")]
        text = (f"# For the lab\r\n\r\n  {files[0].url}  # first\r\n{self.origin.url('/b c')}\r\n"
                f"'{files[2].url}' d.deb 1048576")
        (path := self.home / "urls").write_bytes(codecs.BOM_UTF8 + text.encode())
        self.assertIn("3 files in the cache", self.lfcctl("prefetch", path).stdout)
        self.assertEqual(self.keys(), [file.url for file in files])
        self.assertIn("standard input:2",
                      self.lfcctl("prefetch", "-", input="\nnonsense", status=1).stderr)

    def test_failures_are_named_and_the_rest_is_fetched(self):
        good, cut = self.origin.offer("/good", MiB), self.origin.offer("/short", KiB,
                                                                       framing="chunked")
        loop = self.origin.route("/loop", lambda _: Reply(302, {"Location": "/loop"}))
        complaints = self.lfcctl("prefetch", self.origin.url("/absent"), cut, loop,
                                 self.origin.offer("/page", KiB), good, status=1).stderr
        for pattern in ("absent: .*404", "page: .*min-size", "short: .*small", "loop: .*redirects",
                        "4 of 5 files failed"):
            self.assertRegex(complaints, pattern)
        self.expect_hit(good)

    def test_redirect_is_followed_and_progress_is_shown(self):
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        latest = self.origin.route("/latest", lambda _: Reply(302, {"Location": "disk.iso"}))
        on_terminal(self.command("prefetch", latest), until=b" 50%",
                    then=iso.pause_at(MiB).open)
        self.expect_hit(iso)

    def test_download_ends_with_its_caller_or_with_lfcd(self):
        iso = self.origin.offer("/disk.iso", 2 * MiB)
        iso.pause_at(MiB)
        with subprocess.Popen(self.command("prefetch", iso)) as leaver:
            await_true(lambda: self.ask("top"), "the download to begin")
            leaver.kill()
        await_true(lambda: not self.ask("top"), "the download to end")
        with subprocess.Popen(self.command("prefetch", iso), stdout=subprocess.DEVNULL,
                              stderr=subprocess.PIPE, text=True) as stayer:
            await_true(lambda: self.ask("top"), "the download to begin")
            self.lfcd.stop()
            self.assertRegex(stayer.communicate()[1], "stopping|broke off")
        self.assertEqual(stayer.returncode, 1)
