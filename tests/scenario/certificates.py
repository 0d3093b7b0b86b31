"""Certificates that sign themselves."""

import subprocess


def make_certificate(path, *names):
    """Writes one at `path`, with its key beside it. Names that start with a digit are addresses."""
    listed = ",".join(f"{'IP' if name[0].isdigit() else 'DNS'}:{name}" for name in names)
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:prime256v1", "-nodes", "-subj", f"/CN={names[0]}", "-addext",
                    f"subjectAltName={listed}", "-keyout", key_of(path), "-out", path],
                   check=True, capture_output=True)
    return path


def key_of(certificate):
    return certificate.with_suffix(".key")
