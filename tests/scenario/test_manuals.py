"""The manual pages and the shell's completion keep up with the programs."""

import re
import shutil
import subprocess
import unittest

from operator_scene import OperatorScene
from paths import SOURCE, program

PAGES = {"filestats": ["filestats.8"], "lfcctl": ["lfcctl.8"], "lfcd": ["lfcd.8", "lfcd.conf.5"],
         "lfcsim": ["lfcsim.1"]}


def output(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def manual_of(name):
    return "".join((SOURCE / "man" / page).read_text() for page in PAGES[name]).replace("\\-", "-")


class Manuals(OperatorScene):
    def expect_all(self, words, pattern, manual):
        self.assertTrue(words)
        self.assertEqual([word for word in words
                          if not re.search(rf"(?m){pattern}{word}(?![\w-])", manual)], [])

    def test_every_flag_and_command_is_in_its_page(self):
        for name in PAGES:
            with self.subTest(name):
                text = output(program(name), "--help")
                section = re.search(r"(?ms)^Commands:\n(.*?)^$", text)
                commands = re.findall(r"(?m)^  ([a-z-]+) ", section[1]) if section else []
                text += "".join(output(program(name), command, "--help") for command in commands)
                flags = set(re.findall(r"(?m)^  (?:-\w, )?--([a-z-]+)", text))
                self.expect_all(flags, r"(Fl -|, -|Ic )", manual_of(name))
                if section:
                    self.expect_all(commands, r"^\.(It|Ss|Nm) (Cm |Ic |lfcsim )?", manual_of(name))

    @unittest.skipUnless(shutil.which("mandoc"), "mandoc is not installed")
    def test_mandoc_finds_no_fault(self):
        """Whether a page that is referred to can be found depends on what is installed."""
        report = subprocess.run(["mandoc", "-Tlint", *(SOURCE / "man").glob("*.[1-8]")],
                                capture_output=True, text=True).stdout
        self.assertEqual([line for line in report.splitlines()
                          if "referenced manual not found" not in line], [])

    def test_every_status_field_and_reason_is_explained(self):
        status = self.ask("status")
        self.expect_all(status, r"^\.It Li .*\b", manual_of("lfcctl"))
        self.expect_all(status["not_stored"], r"^\.It Cm .*\b", manual_of("lfcd"))


class Completion(unittest.TestCase):
    def complete(self, name, *words):
        script = ('. "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); '
                  '_lfcache "$1" "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[@]}"')
        return output("bash", "-c", script, SOURCE / "etc/completion.bash", program(name),
                      *words).split()

    def test_commands_and_flags_are_completed(self):
        self.assertEqual(self.complete("lfcctl", "--json", "pi"), ["pin", "pins"])
        self.assertEqual(self.complete("lfcctl", "purge", "--pr"), ["--prefix"])
        self.assertEqual(self.complete("lfcctl", "prefetch", "p"), [])
        self.assertEqual(self.complete("lfcd", "--cache-s"), ["--cache-size"])
        self.assertEqual(self.complete("lfcsim", "replay", "--cache-s"), ["--cache-size"])
