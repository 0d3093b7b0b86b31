"""Private mounts and networks for a test module: call these from its setUpModule()."""

import ctypes
import os
import subprocess
import unittest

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
