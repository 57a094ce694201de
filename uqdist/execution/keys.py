"""The key and certificate of mutual TLS. Whoever can read them can run code on the cluster."""

import contextlib
import time
from pathlib import Path

from distributed import Security

from uqdist.atomic import replace_file
from uqdist.errors import RunError

CERTIFICATE, KEY = "certificate.pem", "key.pem"
Keys = dict[str, str]  # file name: content


def new_keys() -> Keys:
    made = Security.temporary()
    return {KEY: made.tls_worker_key, CERTIFICATE: made.tls_ca_file}


def security(keys: Keys) -> Security:
    """The one self-signed certificate is every party's identity, and its own authority."""
    roles = {
        f"tls_{role}_{part}": keys[name]
        for role in ("client", "scheduler", "worker")
        for part, name in (("cert", CERTIFICATE), ("key", KEY))
    }
    return Security(require_encryption=True, tls_ca_file=keys[CERTIFICATE], **roles)


def write_keys(keys: Keys, folder: Path) -> None:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for name, content in keys.items():
        replace_file(folder / name, content.encode(), private=True)


def read_keys(folder: Path, *, timeout: float) -> Keys:
    """Read the keys. Wait for them, since they may still be being written, or a shared disk may lag."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            return {name: (folder / name).read_text() for name in (CERTIFICATE, KEY)}
        except OSError as error:
            if time.monotonic() > deadline or not isinstance(error, FileNotFoundError):
                raise RunError(
                    f"cannot read the cluster's keys: {error.filename}: {error.strerror}."
                ) from None
        time.sleep(0.2)


def remove_keys(folder: Path) -> None:
    for name in (CERTIFICATE, KEY):
        (folder / name).unlink(missing_ok=True)
    with contextlib.suppress(OSError):
        folder.rmdir()
