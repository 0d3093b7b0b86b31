"""Private mounts and networks for a test module: call these from its setUpModule()."""

import ctypes
import os
import subprocess
import unittest
from pathlib import Path

CLONE_NEWNS, CLONE_NEWNET = 0x00020000, 0x40000000


def run(*command):
    subprocess.run([str(word) for word in command], check=True)


def unshare(flag, what):
    if ctypes.CDLL(None, use_errno=True).unshare(flag) != 0:
        raise unittest.SkipTest(f"a private {what} namespace needs root: "
                                + os.strerror(ctypes.get_errno()))


def enter_private_mounts():
    unshare(CLONE_NEWNS, "mount")
    run("mount", "--make-rprivate", "/")


def enter_private_network(*addresses):
    """A network that leads nowhere: only a loopback device, which also has these addresses."""
    unshare(CLONE_NEWNET, "network")
    run("ip", "link", "set", "lo", "up")
    for address in addresses:
        run("ip", "address", "add", address, "dev", "lo")


def set_network(fd):
    if ctypes.CDLL(None, use_errno=True).setns(fd, CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "cannot enter a network namespace")


class Network:
    """A further namespace, at the end of a wire from the current one, which is its router.

    `prefixes` are such as "10.1.0." and "fd01::". The router is host 1, and this end has `hosts`.
    Sockets and processes that are made inside a `with` belong to it.
    """

    def __init__(self, device, prefixes, hosts):
        self.router = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        enter_private_network()
        self.fd = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        set_network(self.router)
        run("ip", "link", "add", device, "type", "veth", "peer", "name", "wire",
            "netns", f"/proc/{os.getpid()}/fd/{self.fd}")
        bring_up(device, prefixes, [1])
        with self:
            bring_up("wire", prefixes, hosts)
            for prefix in prefixes:
                run("ip", "route", "add", "default", "via", f"{prefix}1")

    def __enter__(self):
        set_network(self.fd)

    def __exit__(self, *_):
        set_network(self.router)


def bring_up(device, prefixes, hosts):
    Path(f"/proc/sys/net/ipv6/conf/{device}/accept_dad").write_text("0")
    run("ip", "link", "set", device, "up")
    for prefix in prefixes:
        for host in hosts:
            run("ip", "address", "add", f"{prefix}{host}/{64 if ':' in prefix else 24}",
                "dev", device)
