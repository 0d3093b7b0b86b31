"""Packages that real clients accept, each holding a file named `payload` with the given bytes."""

import gzip
import io
import json
import tarfile
import zipfile


def tar_of(files, compression=""):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode=f"w:{compression}") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return out.getvalue()


def tgz_of(files):
    return gzip.compress(tar_of(files), 1, mtime=0)


def zip_of(files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data)
    return out.getvalue()


def as_json(value):
    return json.dumps(value).encode()


def wheel_metadata(name, version):
    return f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n".encode()


def wheel(name, version, payload):
    info = f"{name}-{version}.dist-info"
    files = {f"{name}/payload": payload, f"{info}/METADATA": wheel_metadata(name, version),
             f"{info}/WHEEL": b"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"}
    record = "".join(f"{path},,\n" for path in [*files, f"{info}/RECORD"])
    return zip_of({**files, f"{info}/RECORD": record.encode()})


def npm_tarball(name, version, payload):
    return tgz_of({"package/package.json": as_json({"name": name, "version": version}),
                   "package/payload": payload})


def conda_package(record, payload):
    paths = [{"_path": "payload", "path_type": "hardlink", "size_in_bytes": len(payload)}]
    return tar_of({"info/index.json": as_json(record), "info/files": b"payload\n",
                   "info/paths.json": as_json({"paths": paths, "paths_version": 1}),
                   "payload": payload}, "bz2")


def crate(name, version, payload):
    manifest = f'[package]\nname = "{name}"\nversion = "{version}"\nedition = "2021"\n'
    return tgz_of({f"{name}-{version}/Cargo.toml": manifest.encode(),
                   f"{name}-{version}/src/lib.rs": b"", f"{name}-{version}/payload": payload})


def r_package(name, version, payload):
    description = (f"Package: {name}\nVersion: {version}\nTitle: A Package\nAuthor: Nobody\n"
                   "Maintainer: Nobody <nobody@example.org>\nDescription: Holds a file.\n")
    return tgz_of({f"{name}/DESCRIPTION": description.encode(), f"{name}/NAMESPACE": b"",
                   f"{name}/inst/payload": payload})


def nar(payload):
    """Nix's archive of one regular file."""
    words = b"nix-archive-1", b"(", b"type", b"regular", b"contents", payload, b")"
    return b"".join(len(word).to_bytes(8, "little") + word + bytes(-len(word) % 8)
                    for word in words)


def nix_base32(digest):
    number = int.from_bytes(digest, "little")
    return "".join("0123456789abcdfghijklmnpqrsvwxyz"[number >> shift & 31]
                   for shift in reversed(range(0, 8 * len(digest), 5)))


def msgpack(value):
    """Only what a conda shard and its index need: small numbers, and short strings and lists."""
    if isinstance(value, dict):
        return bytes([0x80 | len(value)]) + b"".join(map(msgpack, sum(value.items(), ())))
    if isinstance(value, list):
        return bytes([0x90 | len(value)]) + b"".join(map(msgpack, value))
    if isinstance(value, int):
        return b"\xce" + value.to_bytes(4, "big")
    if isinstance(value, bytes):
        return bytes([0xc4, len(value)]) + value
    return bytes([0xa0 | len(value)] if len(value) < 32 else [0xd9, len(value)]) + value.encode()
