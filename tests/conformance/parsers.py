"""Send generated, often damaged streams of requests to lfcd, nginx and Node.js.

lfcd and nginx pass what they accept on to Node.js, which says what it got. The run fails if lfcd
reads a request in a way that neither of the others that accept it does. It lists some of those
that only lfcd accepts or refuses.
"""

import argparse
import collections
import contextlib
import random
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from client import Connection
from lfcd import Lfcd
from waiting import await_true
from wire import Broken

NGINX = """daemon off; pid {home}/pid; error_log /dev/null; events {{}}
http {{ access_log off; client_body_temp_path {home}; proxy_temp_path {home};
    server {{ listen unix:{home}/socket; proxy_ignore_client_abort on;
              location / {{ proxy_pass http://127.0.0.1:{port}; }} }} }}"""
NOISE = [b"\r", b"\n", b"\r\n", b" ", b"\t", b"\0", b"\x0b", b":", b";", b",", b"0", b"+", b"\xff",
         b"Content-Length: 3\r\n", b"Transfer-Encoding: chunked\r\n", b"Host: b\r\n"]


def generate_request(dice, number):
    body = dice.choice([b"abc", b"0\r\n\r\n", b"GET /m/hidden HTTP/1.1\r\nHost: a\r\n\r\n"])
    extension, trailer = dice.choice([b"", b";a=b"]), dice.choice([b"", b"A: b\r\n"])
    rest = dice.choice([
        b"\r\n", b"Content-Length: %d\r\n\r\n%s" % (len(body), body),
        b"Transfer-Encoding: chunked\r\n\r\n%x%s\r\n%s\r\n0\r\n%s\r\n"
        % (len(body), extension, body, trailer)])
    return b"POST /m/%d" % number, b" HTTP/1.1\r\nHost: a\r\nA: b\r\n" + rest


def generate_stream(dice):
    """Two requests, of which the first is damaged anywhere after its target."""
    (start, rest), second = generate_request(dice, 1), generate_request(dice, 2)
    for _ in range(dice.choice([0, 1, 1, 1, 2])):
        lines = [at + 1 for at, byte in enumerate(rest) if byte == ord("\n")]
        at = dice.choice([dice.randrange(1, len(rest)), dice.choice(lines)])
        rest = rest[:at] + dice.choice([b"", *NOISE]) + rest[at + dice.randrange(2):]
    return start + rest + b"".join(second)


def readings(address, stream):
    """What the server took the stream's requests to be, up to the first that it refused."""
    found = []
    with Connection(address) as client, contextlib.suppress(Broken, OSError, AssertionError):
        client.send(stream).socket.shutdown(socket.SHUT_WR)
        while (response := client.response()).status == 200:
            found.append(response.text)
    return found


def compare(own, nginx, node):
    for index, reading in enumerate(own):
        others = nginx[index:index + 1] + node[index:index + 1]
        if reading not in others:
            return "WRONG: read differently" if others else "accepted by lfcd alone"
    if len(own) < min(len(nginx), len(node)):
        return "refused by lfcd alone"
    return "all agree" if nginx == node == own else "the others differ, and lfcd is with one"


@contextlib.contextmanager
def running(*command, **how):
    with subprocess.Popen(command, **how) as process:
        try:
            yield process
        finally:
            process.terminate()


def run(home, stack, arguments):
    node = stack.enter_context(
        running("node", Path(__file__).with_name("echo.mjs"), stdout=subprocess.PIPE))
    port = int(node.stdout.readline())
    (home / "nginx.conf").write_text(NGINX.format(home=home, port=port))
    nginx = shutil.which("nginx") or "/usr/sbin/nginx"
    stack.enter_context(running(nginx, "-c", home / "nginx.conf"))
    await_true((home / "socket").exists, "nginx to listen")
    lfcd = Lfcd(home / "lfcd", mirror=f"m=http://127.0.0.1:{port}/m").start()
    stack.callback(lfcd.stop)

    dice, verdicts = random.Random(arguments.seed), collections.defaultdict(list)
    for _ in range(arguments.streams):
        stream = generate_stream(dice)
        verdicts[compare(*(readings(address, stream) for address in
                           (lfcd.address, home / "socket", ("127.0.0.1", port))))].append(stream)
    return verdicts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--streams", type=int, default=5000)
    with tempfile.TemporaryDirectory() as home, contextlib.ExitStack() as stack:
        Path(home).chmod(0o755)
        verdicts = run(Path(home), stack, parser.parse_args())
    for verdict, streams in sorted(verdicts.items()):
        print(f"{len(streams):6} {verdict}")
        if "alone" in verdict or "WRONG" in verdict:
            for stream in sorted(streams, key=len)[:8]:
                print("      ", stream.split(b"POST /m/2")[0])
    return any("WRONG" in verdict for verdict in verdicts)


if __name__ == "__main__":
    sys.exit(main())
