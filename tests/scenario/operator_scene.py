"""A scene with an operator in it."""

import json
import subprocess

from paths import program
from scene import Scene
from waiting import PATIENCE


class OperatorScene(Scene):
    def command(self, *arguments):
        return [program("lfcctl"), "--socket", self.lfcd.cache / "admin.sock",
                *(getattr(argument, "url", argument) for argument in arguments)]

    def lfcctl(self, *arguments, status=0, **how):
        """The finished process. An argument that has a `url` stands for it."""
        done = subprocess.run(self.command(*arguments), capture_output=True, text=True,
                              timeout=PATIENCE, **how)
        self.assertEqual(done.returncode, status, done.stderr)
        return done

    def ask(self, *arguments, **how):
        return json.loads(self.lfcctl("--json", *arguments, **how).stdout)

    def keys(self, *prefix):
        return sorted(file["key"] for file in self.ask("list", *prefix))

    def stored(self, path, size, headers=None):
        file = self.origin.offer(path, size, headers)
        self.expect_miss(file)
        return file

    def start_with_rule(self, **options):
        """The rule "linux" makes /a and /b of the origin one tree."""
        rules = self.home / "rules"
        place = self.origin.authority
        rules.write_text(f"[rule linux]\nhosts = {place}/a {place}/b\ncontent = fixed\n")
        return self.start(rules=rules, **options)
