"""filestats on a virtual cable between two network namespaces of the test's own."""

import http.server
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from pathlib import Path

import namespaces
from content import Content
from filestats import Log, SnifferTest, run, sha256
from packets import CLIENT6, SERVER6, download, ethernet
from paths import program
from test_filestats_packets import MACS, QINQ, VLAN, WRAPPINGS
from test_filestats_protocols import FtpSession
from waiting import PATIENCE, await_true

BODY = Content(3 << 20).bytes()
HOST = "198.51.100.1"
far = None  # the process that holds the clients' namespace


def in_far(*command):
    namespaces.run("nsenter", f"--net=/proc/{far.pid}/ns/net", *command)


def add_cable(near, other, *placement):
    namespaces.run("ip", "link", "add", near, "mtu", 9000, "type", "veth", "peer", other, "mtu",
                   9000, *placement)
    namespaces.run("ip", "link", "set", near, "up")


def setUpModule():
    global far
    namespaces.enter_private_network()
    far = subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE,
                           stdout=subprocess.PIPE)
    os.write(far.stdin.fileno(), b"\n")
    far.stdout.readline()
    add_cable("near", "far", "netns", far.pid)
    namespaces.run("ip", "address", "add", HOST + "/24", "dev", "near")
    in_far("sh", "-c", "ip address add 198.51.100.2/24 dev far && ip link set far up")
    add_cable("tap", "mirror")
    namespaces.run("ip", "link", "set", "mirror", "up")


def tearDownModule():
    far.communicate()


class Origin(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Length", len(BODY))
        self.end_headers()
        self.wfile.write(BODY)

    def log_message(self, *_):
        pass


def mirror(frames, port="mirror"):
    """Plays frames into the interface "tap", as a switch's mirror port would."""
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as cable:
        cable.bind((port, 0))
        for frame in frames:
            cable.send(frame)


class Live(SnifferTest):
    def setUp(self):
        self.folder = Path(tempfile.mkdtemp())
        self.addCleanup(shutil.rmtree, self.folder)
        self.log = self.folder / "log"

    def start(self, *arguments):
        self.process = subprocess.Popen([program("filestats"), "-o", self.log, "--workers=3",
                                         "--buffer-size=16M", *arguments],
                                        stderr=subprocess.PIPE, text=True)
        self.addCleanup(self.process.wait)
        self.addCleanup(self.process.kill)
        self.assertIn("listening", self.process.stderr.readline())

    def stop(self, number=signal.SIGINT):
        self.process.send_signal(number)
        messages = self.process.communicate(timeout=PATIENCE)[1]
        self.assertEqual(self.process.returncode, 0, messages)
        return Log(self.log.read_text(), messages)

    def test_curls_downloads_reach_the_report(self):
        origin = http.server.HTTPServer((HOST, 80), Origin)
        self.addCleanup(origin.server_close)
        self.start("-i", "near")
        for path in "/a.iso", "/copy.iso", "/a.iso":
            threading.Thread(target=origin.handle_request, daemon=True).start()
            in_far("curl", "-sS", "--noproxy", "*", "-o", os.devnull, f"http://{HOST}{path}")
        self.expect(self.stop(), *({"url": f"http://{HOST}{path}", "sha256": sha256(BODY)}
                                   for path in ("/a.iso", "/copy.iso", "/a.iso")))
        page = self.folder / "report.html"
        namespaces.run(program("lfcsim"), "report", "-o", page, self.log)
        self.assertIn("a.iso", page.read_text())

    def test_the_interfaces_any_and_lo(self):
        with http.server.HTTPServer(("127.0.0.1", 0), Origin) as origin:
            for interface in "any", "lo":
                self.log.write_text("")
                self.start("-i", interface)
                threading.Thread(target=origin.handle_request, daemon=True).start()
                namespaces.run("curl", "-sS", "--noproxy", "*", "-o", os.devnull,
                               f"http://127.0.0.1:{origin.server_port}/")
                self.expect(self.stop(), {"sha256": sha256(BODY)})

    def test_it_gives_up_root_yet_follows_a_rotation(self):
        self.log.write_text('{"half":')
        self.start("-i", "tap", "--min-size=1")
        for task in Path(f"/proc/{self.process.pid}/task").iterdir():
            self.assertRegex((task / "status").read_text(),
                             r"(?s)Uid:(\s+65534){4}.*CapPrm:\s+0+\n")
        mirror(map(ethernet, download(b"first")))
        await_true(lambda: sha256(b"first") in self.log.read_text(), "the first transfer")
        old = self.log.rename(self.folder / "log.1")
        self.process.send_signal(signal.SIGHUP)
        await_true(self.log.exists, "the new log")
        mirror(map(ethernet, download(BODY[:9000], "/open", seq=1 << 20)[:6]))
        self.expect(self.stop(signal.SIGTERM), {"size": 9000, "complete": False})
        self.expect(Log(old.read_text().split("\n", 1)[1]), {"sha256": sha256(b"first")})

    def test_workers_share_the_hosts_and_keep_each_pair_together(self):
        wrappings = {"plain": ethernet, "tags": lambda packet: ethernet(packet, QINQ + VLAN),
                     "pppoe": WRAPPINGS["pppoe"][1], "mpls": WRAPPINGS["mpls"][1]}
        for name, wrap in wrappings.items():
            with self.subTest(name):
                self.log.write_text("")
                self.start("-i", "tap", "--min-size=1", "--interval=1d")
                for n in range(1, 13):
                    ftp = FtpSession((f"{CLIENT6[0]}:{n}", 999), SERVER6) if n % 2 else FtpSession(
                        (f"192.0.2.{n}", 999))
                    data = ftp.say("EPSV", "229 (|||5001|)").passive()
                    wire = ftp.carry("RETR a", data, data.server, BODY[:3000]).close()
                    # A label may be there in one direction only.
                    mirror((ethernet, wrap)[i % 5 > 0](packet) for i, packet in enumerate(wire))
                log = self.stop()
                self.expect(log, *[{"protocol": "ftp", "sha256": sha256(BODY[:3000])}] * 12)
                self.assertGreaterEqual(sum(part["large_transfers"] > 0 for part in log.totals), 2)

    def test_the_kernels_drops_are_reported(self):
        self.start("-i", "tap", "--workers=1", "--buffer-size=1M", "ether proto 0x88b5")
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)
        mirror([MACS + b"\x88\xb5" + bytes(8000)] * 500)
        self.process.send_signal(signal.SIGCONT)
        log = self.stop()
        self.assertEqual(log.total("packets") + log.total("dropped_packets"), 500)
        self.assertIn(f"dropped {log.total('dropped_packets')} packets", log.messages)

    def test_it_outlasts_a_link_that_goes_down_but_not_one_that_goes_away(self):
        add_cable("flap", "switch")
        namespaces.run("ip", "link", "set", "switch", "up")
        self.start("-i", "flap", "--min-size=1")
        for state in "down", "up":
            namespaces.run("ip", "link", "set", "flap", state)

        def is_logged():
            mirror(map(ethernet, download(BODY[:3000])), "switch")
            return sha256(BODY[:3000]) in self.log.read_text()

        await_true(is_logged, "a download after the link is back")
        namespaces.run("ip", "link", "delete", "flap")
        self.assertIn("cannot capture on flap", self.process.communicate(timeout=PATIENCE)[1])
        self.assertEqual(self.process.returncode, 1)

    def test_each_mistake_is_named(self):
        add_cable("spare", "unplugged")
        for arguments, advice in ((["-i", "eth9"], "no interface \"eth9\": choose from lo, "),
                                  (["-i", "unplugged"], "ip link set unplugged up"),
                                  (["-i", "tap", "prot 80"], "pcap-filter"),
                                  (["-i", "tap", "--user=nobody-at-all"], "no user")):
            log = run("--buffer-size=1M", *arguments)
            self.assertNotEqual(log.status, 0)
            self.assertIn(advice, log.messages)
        done = subprocess.run(["setpriv", "--bounding-set=-net_raw", "--inh-caps=-net_raw",
                               program("filestats"), "-i", "tap"],
                              capture_output=True, text=True, timeout=PATIENCE)
        self.assertIn("setcap cap_net_raw", done.stderr)
