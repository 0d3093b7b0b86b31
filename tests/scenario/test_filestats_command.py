"""filestats as a command: its inputs, totals, privacy and complaints."""

import gzip
import json
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from content import Content
from filestats import Log, SnifferTest, run, sniff, whole
from packets import ETHERNET, RAW, START, Connection, download, ethernet, get, pcap, pcapng, reply
from paths import SHARED, SOURCE, program
from waiting import PATIENCE, await_true

BODY = Content(600000).bytes()
WIRE = download(BODY)


class CommandTest(SnifferTest):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def save(self, name, data):
        (self.folder / name).write_bytes(data)
        return self.folder / name


class Inputs(CommandTest):
    def test_every_format_gives_the_same_log(self):
        plain = run("-r", self.save("plain", pcap(WIRE)))
        self.expect(plain, whole(BODY, time=START + 0.00003))
        self.assertIn("1 transfer logged", plain.messages)
        zstd = subprocess.run(["zstd", "-1"], input=pcap(WIRE), capture_output=True).stdout
        for data in pcapng(WIRE), gzip.compress(pcapng(WIRE, order=">", digits=9), 1), zstd:
            self.assertEqual(run("-r", "-", capture=data).text, plain.text)
        for workers in 1, 4:
            self.assertEqual(run("-r-", "--workers", workers, capture=pcap(WIRE)).text, plain.text)

    def test_interfaces_and_sections_of_different_kinds(self):
        mixed = [frame for packet in WIRE[:200] for frame in (packet, b"radio", ethernet(packet))]
        capture = pcapng(mixed, (RAW, 127, ETHERNET)) + pcapng(WIRE[200:], order=">")
        log = run("-r", "-", "port 80", capture=capture)
        self.expect(log, whole(BODY))
        self.assertEqual(log.total("packets"), len(WIRE) + 200)

    def test_files_are_one_capture_in_any_order(self):
        times = range(0, 10 * len(WIRE), 10)
        rotated = [slice(300, None), slice(0, 100), slice(100, 300), slice(0, 0)]
        for parts in rotated, [slice(1, None, 2), slice(0, None, 2)]:
            files = [self.save(f"cap{n}", pcap(WIRE[part], times=times[part]))
                     for n, part in enumerate(parts)]
            self.expect(run("-r", *files, "tcp", "port", "80"), whole(BODY))
            self.expect(run("-r", "-", *files[1:], capture=files[0].read_bytes()), whole(BODY))
        self.expect(run("-r", *files, "port 81"))

    def test_a_truncated_capture_gives_what_came_before(self):
        wire = WIRE + download(BODY, "/cut", seq=9 << 20)
        for data in pcap(wire), pcapng(wire), gzip.compress(pcap(wire), 1):
            log = run("-r", self.save("cut", data[:-100001]))
            self.expect(log, whole(BODY), {"url": "http://example.org/cut", "complete": False})
            self.assertEqual(log.status, 0)
            self.assertRegex(log.messages, "warning: .*cut is truncated")

    def test_a_damaged_capture_does_too_but_fails(self):
        log = run("-r", "-", capture=pcap(WIRE) + b"\xff" * 99)
        self.expect(log, whole(BODY))
        self.assertEqual(log.status, 1)
        self.assertIn(f"past packet {len(WIRE)}", log.messages)

    def test_a_signal_ends_a_silent_pipe_and_logs_what_is_open(self):
        wire = download(BODY, "/first", seq=9 << 20) + WIRE[:200]
        out = self.folder / "log"
        with subprocess.Popen([program("filestats"), "-r", "-", "-o", out], stdin=subprocess.PIPE,
                              stderr=subprocess.DEVNULL) as process:
            process.stdin.write(pcap(wire, times=[0] * (len(wire) - 1) + [2 * 10**6]))
            process.stdin.flush()
            await_true(lambda: out.exists() and out.read_text(), "the last packet to be read")
            process.send_signal(signal.SIGTERM)
            self.assertEqual(process.wait(PATIENCE), 0)
        self.expect(Log(out.read_text()), whole(BODY, "/first"),
                    {"size": 600000, "complete": False})

    def test_the_public_captures(self):
        folder = SHARED / "captures"
        if not folder.is_dir():
            self.skipTest(f"no captures in {folder}")
        done = subprocess.run([sys.executable, folder / "score.py", program("filestats"), folder],
                              capture_output=True, text=True)
        self.assertEqual(done.returncode, 0, done.stdout)


class Records(CommandTest):
    def test_totals_count_everything_once(self):
        link = Connection(("192.0.2.8", 50000))
        for _ in range(3):
            link.exchange(get("/chunk"), reply(BODY[:1000]))
        wire = link.close() + WIRE
        log = sniff(wire, "--min-size=500K", "--interval=1m", times=range(0, 10**9, 10**6))
        self.expect(log, whole(BODY))
        self.assertEqual(len(log.totals), 8)
        self.assertEqual([log.total(name) for name in ("packets", "wire_bytes", "large_bytes",
                                                       "small_transfers", "small_bytes")],
                         [len(wire), sum(map(len, wire)), len(BODY), 3, 3000])
        self.assertEqual([(host["host"], host["small_bytes"]) for host in log.hosts],
                         [("example.org", 3000)])

    def test_secrets_stay_out(self):
        request = get("http://me:secret1@example.org/f?token=secret2", "Cookie: secret3",
                      "Authorization: secret4")
        wire = Connection().exchange(request, reply(BODY, "Set-Cookie: secret5")).close()
        self.expect(wire, whole(BODY, "/f?token=secret2"))
        log = sniff(wire, "--mask-queries")
        self.assertNotIn("secret", log.text)
        self.assertRegex(log.transfers[0]["url"], r"^http://example.org/f\?token=[0-9a-f]{12}$")

    def test_anonymous_clients_stay_distinct_and_follow_the_key(self):
        wire = [packet for host, port in ((7, 1025), (7, 1026), (8, 1025))
                for packet in download(b"x", client=(f"192.0.2.{host}", port))]

        def clients(*options):
            log = sniff(wire, *options)
            self.assertNotIn("192.0.2.", log.text)
            return [record["client"].rpartition(":")[0] for record in log.transfers]

        first, again, other = clients("--anonymize")
        self.assertEqual(first, again)
        self.assertNotEqual(first, other)
        self.assertNotIn(first, clients("--anonymize"))
        saved_on_windows = b"\xef\xbb\xbf " + b"k" * 32 + b" \r\n\r\n"
        self.assertEqual(clients("--key-file", self.save("unix", b"k" * 32 + b"\n")),
                         clients("--key-file", self.save("dos", saved_on_windows)))

    def test_the_simulator_reads_the_log(self):
        out = self.folder / "log"
        run("-r", "-", "-o", out, capture=pcap(WIRE + download(BODY, seq=9 << 20)))
        rows = subprocess.run([program("lfcsim"), "replay", "--policy=lru", "--cache-size=1G",
                               "--min-size=1", "--format=json", out], capture_output=True).stdout
        self.assertEqual(json.loads(rows)[0]["hit_bytes"], len(BODY))


class Complaints(CommandTest):
    def test_each_mistake_is_named_and_nothing_is_lost(self):
        good, old = self.save("good.pcap", pcap(WIRE)), self.save("old.log", b"kept\n")
        for arguments, status, advice in (
                ([], 2, "-i INTERFACE or -r FILE"),
                (["-r", good, "-i", "lo"], 2, "either"),
                (["-r", good, "missing.pcap"], 1, "cannot open missing.pcap: No such file"),
                (["-r", self.save("text", b"{}" * 99)], 1, "not a pcap or pcapng capture"),
                (["-r", self.save("empty", b"")], 1, "not a pcap or pcapng capture"),
                (["-r", self.folder], 1, "Is a directory"),
                (["-r", self.save("radio", pcap([], link=127))], 1, "802.11"),
                (["-r", self.save("radio.ng", pcapng([b"x"], [127]))], 1, "802.11"),
                (["-r", self.save("blank", b"\n" * 99)], 1, "not a pcap or pcapng capture"),
                (["-r", good, "prot 80"], 2, "pcap-filter"),
                (["-r", good, "--min-size=big"], 2, "min-size"),
                (["-r", good, "--memory-limit=1K"], 2, "at least 8M"),
                (["-r", good, "--key-file", old], 1, "under 16 bytes"),
                (["-r", good, "-o", good], 2, "one of the captures"),
                (["-r", good, "-o", self.folder / "no/log"], 1, "cannot write the log"),
                (["-r", good, "-o", "/dev/full"], 1, "No space left")):
            with self.subTest(advice):
                log = run("-o", old, *arguments)
                self.assertEqual(log.status, status)
                self.assertIn(advice, log.messages)
        self.assertEqual((old.read_bytes(), good.read_bytes()), (b"kept\n", pcap(WIRE)))

    def test_the_manual_has_every_option(self):
        text = subprocess.run([program("filestats"), "--help"], capture_output=True,
                              text=True).stdout
        manual = (SOURCE / "man/filestats.8").read_text()
        options = {word.rstrip(",.") for word in text.split() if word.startswith("--")}
        self.assertGreater(len(options), 10)
        self.assertEqual([option for option in options if f"Fl {option[1:]}" not in manual], [])
