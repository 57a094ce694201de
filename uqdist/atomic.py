"""Replaces a small file in one step, so that a reader sees the old content or the new, and never a part."""

import os
from pathlib import Path


def replace_file(path: Path, content: bytes, *, private: bool = False, durable: bool = False) -> None:
    """Only its owner can read a `private` file. The content of a `durable` one is synced to the disk."""
    partial = path.with_name(f"{path.name}.partial")
    partial.unlink(missing_ok=True)  # A file that an earlier try left would keep its permissions.
    flags = os.O_WRONLY | os.O_CREAT | (os.O_EXCL if private else os.O_TRUNC)
    with os.fdopen(os.open(partial, flags, 0o600 if private else 0o666), "wb") as file:
        file.write(content)
        if durable:
            file.flush()
            os.fsync(file.fileno())
    partial.replace(path)
