"""lfcd --print-dns, as the real servers read it. What they do not steer, they ask of a server on
loopback that gives every name one address."""

import shutil
import socket
import struct
import subprocess
import threading

from scene import Scene
from waiting import PATIENCE, await_true

A, AAAA = 1, 28
HERE, ELSEWHERE = "192.0.2.7", "198.51.100.1"
RULES = """[rule games]
hosts = *.cdn.example.org cdn.example.org one.example.org edge*.example.net
hosts = *.below.example.org https://secure.example.org

[rule tools]
hosts = *.example.com
steer = dl.example.com
"""
STEERED = """one.example.org cdn.example.org a.b.cdn.example.org a.below.example.org dl.example.com
    archive.ubuntu.com de.archive.ubuntu.com lancache.steamcontent.com download.epicgames.com
    download4.epicgames.com egdownload.fastly-edge.com au.download.windowsupdate.com
    tlu.dl.delivery.mp.microsoft.com blzddist1-a.akamaihd.net lol.dyn.riotcdn.net""".split()
LEFT_ALONE = """example.org x.one.example.org edge1.example.net secure.example.org www.example.com
    x.dl.example.com ubuntu.com ntp.ubuntu.com keyserver.ubuntu.com www.debian.org a.docker.io
    steamcontent.com cache1.steamcontent.com store.epicgames.com fastly-edge.com akamaihd.net
    ctldl.windowsupdate.com res.cdn.office.net accounts.fedoraproject.org""".split()


def look_up(port, name, kind=A):
    """The addresses in the answer, or None unless it is a success."""
    labels = b"".join(bytes([len(label)]) + label.encode() for label in name.split("."))
    query = struct.pack(">6H", 1, 0x100, 1, 0, 0, 0) + labels + struct.pack(">BHH", 0, kind, 1)
    with socket.socket(type=socket.SOCK_DGRAM) as resolver:
        resolver.settimeout(PATIENCE)
        resolver.connect(("127.0.0.1", port))
        resolver.send(query)
        try:
            answer = resolver.recv(512)
        except ConnectionRefusedError:
            return None
    if answer[3] & 15:
        return None
    addresses, at = [], len(query)
    for _ in range(answer[7]):  # each record's name points to the question's
        length, = struct.unpack_from(">H", answer, at + 10)
        at += 12 + length
        family = socket.AF_INET if length == 4 else socket.AF_INET6
        addresses.append(socket.inet_ntop(family, answer[at - length:at]))
    return addresses


def answer_everything(server):
    while (received := server.recvfrom(512))[0]:
        query, client = received
        question = query[12:query.index(0, 12) + 5]
        address = (socket.inet_aton(ELSEWHERE) if question[-3] == A
                   else socket.inet_pton(socket.AF_INET6, "2001:db8::1"))
        count = question[-3] in (A, AAAA)
        record = b"\xc0\x0c" + question[-4:] + struct.pack(">IH", 60, len(address)) + address
        server.sendto(query[:2] + struct.pack(">5H", 0x8180, 1, count, 0, 0) + question
                      + count * record, client)


class Records(Scene):
    def setUp(self):
        super().setUp()
        (self.home / "site.rules").write_text(RULES)
        self.options = {"rules": self.home / "site.rules"}
        upstream = socket.socket(type=socket.SOCK_DGRAM)
        upstream.bind(("127.0.0.1", 0))
        self.upstream = upstream.getsockname()[1]
        thread = threading.Thread(target=answer_everything, args=[upstream])
        thread.start()
        self.addCleanup(upstream.close)
        self.addCleanup(thread.join)
        self.addCleanup(upstream.sendto, b"", upstream.getsockname())
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]

    def print_dns(self, server, **options):
        command = self.new_lfcd("lfcd", print_dns=server, **options).command()
        return subprocess.run(command, capture_output=True, text=True)

    def write(self, name, text):
        (self.home / name).write_text(text)
        return self.home / name

    def records(self, server):
        return self.write("records", self.print_dns(server, listen=f"{HERE}:80").stdout)

    def expect_steering(self, *command, also_left_alone=("below.example.org", "dyn.riotcdn.net")):
        if not shutil.which(command[0]):
            self.skipTest(f"{command[0]} is not installed")
        server = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        self.addCleanup(server.wait)
        self.addCleanup(server.kill)
        await_true(lambda: look_up(self.port, STEERED[0]) == [HERE], f"{command[0]} to steer")
        for name in STEERED:
            self.assertEqual(look_up(self.port, name), [HERE], name)
            self.assertEqual(look_up(self.port, name, AAAA), [], name)
        for name in *LEFT_ALONE, *also_left_alone:
            self.assertEqual(look_up(self.port, name), [ELSEWHERE], name)

    def test_dnsmasq(self):
        self.expect_steering("dnsmasq", "--no-daemon", "--no-resolv", "--no-hosts",
                             "--bind-interfaces", "--listen-address=127.0.0.1",
                             f"--port={self.port}", f"--server=127.0.0.1#{self.upstream}",
                             f"--conf-file={self.records('dnsmasq')}")

    def unbound(self, last_lines):
        return "unbound", "-d", "-c", self.write("unbound.conf", f"""
            server:
                interface: 127.0.0.1@{self.port}
                username: ""
                chroot: ""
                pidfile: ""
                use-syslog: no
                do-not-query-localhost: no
                module-config: "respip iterator"
            forward-zone:
                name: "."
                forward-addr: 127.0.0.1@{self.upstream}
            {last_lines}\n""")

    def test_unbound(self):
        self.expect_steering(*self.unbound(f'include: "{self.records("unbound")}"'),
                             also_left_alone=())

    def test_unbound_with_a_policy_zone(self):
        self.expect_steering(*self.unbound(f'rpz: name: lfcache zonefile: "{self.records("rpz")}"'))

    def test_bind(self):
        hints = self.write("hints", ". 60 NS root.\nroot. 60 A 127.0.0.1\n")
        self.expect_steering("named", "-g", "-n1", "-c", self.write("named.conf", f"""
            options {{
                directory "{self.home}"; pid-file none; session-keyfile none;
                listen-on port {self.port} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};
                dnssec-validation no;
                forward only; forwarders {{ 127.0.0.1 port {self.upstream}; }};
                response-policy {{ zone "lfcache"; }};
            }};
            controls {{ }};
            zone "." {{ type hint; file "{hints}"; }};
            zone "lfcache" {{ type primary; file "{self.records("rpz")}"; }};"""))

    def test_unbound_gets_one_zone_for_each_name(self):
        text = self.print_dns("unbound", dns_address=[HERE, "2001:db8::7"]).stdout
        self.assertEqual(text.count('local-zone: "cdn.example.org."'), 1)
        for line in ('local-zone: "cdn.example.org." redirect',
                     'local-zone: "one.example.org." transparent',
                     f'local-data: "one.example.org. 60 IN A {HERE}"',
                     'local-data: "cdn.example.org. 60 IN AAAA 2001:db8::7"',
                     "This steers below.example.org too",
                     "no such wildcard: edge*.example.net"):
            self.assertIn(line, text)

    def test_address_must_be_known(self):
        done = self.print_dns("dnsmasq", listen="*:80")
        self.assertEqual((done.returncode, done.stdout), (2, ""))
        self.assertIn("--dns-address", done.stderr)
