"""Durable writes under zarr, which itself syncs nothing and writes in no set order."""

import errno
import os
from collections.abc import Iterable, Iterator, MutableMapping
from pathlib import Path

from zarr.buffer import cpu
from zarr.core.buffer import Buffer


class Staging(MutableMapping[str, Buffer]):
    """The files of a folder as a mapping. What is set stays in memory until `flush`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.staged: dict[str, bytes] = {}

    def read(self, key: str) -> bytes:
        try:
            return self.staged[key] if key in self.staged else (self.folder / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            raise KeyError(key) from None

    def __getitem__(self, key: str) -> Buffer:
        return cpu.Buffer.from_bytes(self.read(key))

    def __setitem__(self, key: str, value: Buffer) -> None:
        self.staged[key] = value.to_bytes()

    def __delitem__(self, key: str) -> None:
        """Nothing on disk is deleted. A chunk past the committed rows is written anew before it counts."""
        self.staged.pop(key, None)

    def __iter__(self) -> Iterator[str]:
        return iter(self.staged)

    def __len__(self) -> int:
        return len(self.staged)

    def flush(self, keys: Iterable[str]) -> None:
        """Write these files durably. Each is replaced atomically, after all of them have been synced."""
        paths = []
        for key in list(keys):
            path = self.folder / key
            path.parent.mkdir(parents=True, exist_ok=True)
            with _partial(path).open("wb") as file:
                file.write(self.staged.pop(key))
                file.flush()
                os.fsync(file.fileno())
            paths.append(path)
        for path in paths:
            _partial(path).replace(path)
        for folder in {
            parent for path in paths for parent in path.parents if parent.is_relative_to(self.folder)
        }:
            sync_folder(folder)


def _partial(path: Path) -> Path:
    return path.with_name(f"{path.name}.partial")


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some network file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)
