"""What apt-cacher-ng's clients expect, with the real ones. auto-apt-proxy tries the gateway and
fixed ports, so all this runs in a network of its own."""

import shutil
import subprocess

import twists
from content import KiB, MiB
from namespaces import enter_private_network
from origin import Reply
from test_mirrors import NAMES, TlsScene
from test_real_clients import AptScene, ClientScene

GUARDED = "169.254.1.1"


def setUpModule():
    enter_private_network(GUARDED)


class Forms(TlsScene):
    def test_host_in_the_path_shares_the_entry_of_the_plain_url(self):
        file = self.origin.offer("/debian/pool/a_1_all.deb", KiB)
        place = f"other.example.org:{self.origin.port}{file.path}"
        self.expect_whole(self.get(f"/{place}", {"Host": "cache.example.org:3142"}), file.content)
        self.expect_whole(self.get(f"http://{place}"), file.content)
        self.assertEqual(len(file.requests), 1)

    def test_own_name_on_port_80_is_found_out(self):
        self.start(listen="127.0.0.1:80", host=["cache.example.org=127.0.0.1"])
        file = self.origin.offer("/a", KiB)
        own = {"Host": "cache.example.org"}
        self.expect_whole(self.get(f"/{self.origin.authority}/a", own), file.content)
        self.assertEqual(self.get("/", own).status, 406)

    def test_both_https_forms_share_one_download_and_heed_connect_port(self):
        file = self.site.offer("/disk.iso", MiB)
        place = f"{NAMES[0]}:{self.site.port}{file.path}"
        forms = [(f"http://HTTPS///{place}", {"Host": "HTTPS"}), (f"/HTTPS///{place}", {})]
        for form in forms:
            self.expect_error(self.get(*form), 403, "connect-port")
        self.lfcd.restart(connect_port=self.site.port)
        for form in forms:
            self.expect_whole(self.get(*form), file.content)
        self.assertEqual(len(file.requests), 1)

    def test_guard_holds_for_every_form(self):
        guarded = self.new_origin(GUARDED, 443)
        place = guarded.authority
        for target in (f"/{place}/x", f"/HTTPS///{place}/x", f"http://HTTPS///{place}/x",
                       f"/x?cacheHostOrigin={place}"):
            self.expect_error(self.get(target), 403, "allow-destination")
        self.assertEqual(guarded.requests, [])

    def test_what_is_no_host(self):
        for target in "/favicon.ico", "/debian/pool/", "/.well-known/x":
            self.expect_error(self.get(target), 404, "no mirror")
        for target in "/user@a.example.org/x", "/HTTPS///", "/a.example.org:0/x":
            self.expect_error(self.get(target), 400, "HOST/path")

    def test_apt_with_each_kind_of_source(self):
        self.start(connect_port=self.site.port)
        self.origin, place = self.site, f"{NAMES[0]}:{self.site.port}/debian /"
        debs = self.publish(1)
        for machine, source in enumerate([f"http://HTTPS///{place}",
                                          f"{self.lfcd.url}/HTTPS///{place}"]):
            self.source = lambda: source
            self.fetch_all(f"machine{machine}", debs)
        self.assertEqual([deb.body_bytes / deb.size for deb in debs.values()], [1, 1, 1])


class Apt(AptScene):
    def source(self):
        return f"{self.lfcd.url}/{self.origin.authority}/debian /"

    def test_small_packages_are_kept_and_the_indexes_outlive_their_origin(self):
        debs = self.publish(1)
        for machine in "first", "second":
            self.fetch_all(machine, debs)
        self.assertEqual([deb.body_bytes / deb.size for deb in debs.values()], [1, 1, 1])
        self.origin.route("/debian/InRelease", lambda _: Reply(503))
        for route in self.origin.routes.values():
            route.always(twists.answer(503))
        self.fetch_all("third", debs)
        self.origin.close()
        self.fetch_all("fourth", debs)

    def test_auto_apt_proxy_finds_lfcd(self):
        self.start(listen="127.0.0.1:3142")
        found = self.run_client("auto-apt-proxy", TMPDIR=self.home)
        self.assertEqual(found, "http://127.0.0.1:3142\n")
        self.assertIn("Apt-Cacher", self.get("/").text)


class Dnf(ClientScene):
    SPEC = ("Name: g++\nVersion: 1\nRelease: 1\nSummary: A package\nLicense: None\n"
            "BuildArch: noarch\n%description\n%files\n")

    def publish(self):
        if not (shutil.which("rpmbuild") and shutil.which("createrepo_c")):
            self.skipTest("rpm and createrepo-c are not installed")
        tree = self.home / "tree"
        (self.home / "spec").write_text(self.SPEC)
        for command in (["rpmbuild", "-bb", f"-D_topdir {self.home}", f"-D_rpmdir {tree}/Packages",
                         f"-D_dbpath {self.home}/db", self.home / "spec"], ["createrepo_c", tree]):
            subprocess.run(command, check=True, capture_output=True)
        for path in tree.rglob("*.*"):
            for plus in "+", "%2b", "%2B":
                self.origin.offer(f"/el/{path.relative_to(tree)}".replace("+", plus),
                                  path.read_bytes(), {"Cache-Control": None})
        return next(tree.rglob("*.rpm"))

    def install(self, machine, url, package):
        (self.home / "dnf.conf").write_text("[main]\n")
        self.run_client("dnf", "-y", "--config=dnf.conf", "--releasever=1", "--noplugins",
                        f"--installroot={self.home / machine}", "--setopt=reposdir=/dev/null",
                        f"--repofrompath=el,{url}", "--nogpgcheck", "--downloadonly",
                        f"--destdir={self.home / machine}/got", "install", "g++")
        self.assertEqual(next((self.home / machine).rglob("*.rpm")).read_bytes(),
                         package.read_bytes())

    def test_unlisted_mirror_sends_each_file_once_and_may_then_go_down(self):
        package = self.publish()
        self.install("first", self.origin.url("/el"), package)
        sent = self.origin.body_bytes
        self.install("second", f"{self.lfcd.url}/{self.origin.authority}/el", package)
        self.assertEqual(self.origin.body_bytes, sent)
        self.origin.close()
        self.install("third", self.origin.url("/el"), package)
