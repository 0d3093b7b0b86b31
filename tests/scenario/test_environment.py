"""Keys that come from LFCD_ variables, as in a container."""

import json
import subprocess

from content import MiB
from paths import program
from scene import Scene


def with_variables(**variables):
    return ["env", *(f"LFCD_{name}={value}" for name, value in variables.items())]


class Environment(Scene):
    def test_variables_override_the_file_and_flags_override_them(self):
        (self.home / "lfcd.conf").write_text("cache-size = 5M\npolicy = fifo\nmin-size = 10\n")
        wrapper = with_variables(CONFIG=self.home / "lfcd.conf", CACHE_SIZE=" 64 MiB\r",
                                 POLICY="lfu", MIN_SIZE="")
        self.start(wrapper=wrapper, cache_size=None, policy="lru")
        status = self.lfcd.status()
        self.assertEqual((status["cache_size"], status["policy"]), (64 * MiB, "lru"))
        small = self.origin.offer("/small", 100)
        self.download(small)
        self.expect_hit(small)

    def test_one_variable_holds_a_list(self):
        files = {name: self.origin.offer(f"/{name}-tree/x", 10) for name in "abc"}
        a, b, c = (f"{name}={self.origin.url(f'/{name}-tree')}" for name in files)
        self.start(wrapper=with_variables(MIRROR=f"{a}, {b}\n{c};\n"))
        for name, file in files.items():
            self.expect_whole(self.get(f"/{name}/x"), file.content)

    def test_lfcctl_finds_lfcd_by_the_same_variables(self):
        wrapper = with_variables(CACHE_DIR=self.home / "elsewhere", CACHE_SIZE="7M")
        self.start(wrapper=wrapper, cache_dir=None, cache_size=None)
        done = subprocess.run([*wrapper, program("lfcctl"), "--json", "status"], check=True,
                              capture_output=True)
        self.assertEqual(json.loads(done.stdout)["cache_size"], 7 * MiB)

    def test_bad_value_is_refused_and_an_unknown_name_is_pointed_out(self):
        refusal = self.new_lfcd("bad", wrapper=with_variables(MIN_SIZE="lots")).refusal()
        self.assertRegex(refusal.stderr, "LFCD_MIN_SIZE: .*lots")
        self.start(wrapper=with_variables(CACHE_SIZ="1M"))
        self.lfcd.await_message('LFCD_CACHE_SIZ is ignored.*"cache-size"')
