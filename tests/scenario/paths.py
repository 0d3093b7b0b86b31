"""Where the programs under test, the sources and the optional public data are."""

import os
from pathlib import Path

SOURCE = Path(os.environ.get("LFCACHE_SOURCE", Path(__file__).parents[2])).resolve()
BUILD = Path(os.environ.get("LFCACHE_BUILD", SOURCE / "build")).resolve()
SHARED = Path(os.environ.get("LFCACHE_SHARED", SOURCE.parent / "shared"))


def program(name):
    return str(BUILD / name)
