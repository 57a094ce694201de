"""Writes a store to stdout as a tar archive, beside a driver that may be writing to it.

The text of this file is run in a pod. It uses only the standard library, so any version of the image will do.
The arguments are a folder, the name of the store in it, and the names of further files.
"""

import io
import sys
import tarfile
from collections.abc import Iterable, Iterator
from pathlib import Path

_TRIES = 1000  # Each takes about a millisecond, and a commit takes several.


def _read(paths: Iterable[Path]) -> Iterator[tuple[Path, bytes]]:
    for path in paths:
        if path.is_file() and path.suffix != ".partial" and not path.is_symlink():
            try:
                yield path, path.read_bytes()
            except FileNotFoundError:
                continue


def store_files(store: Path) -> Iterator[tuple[Path, bytes]]:
    """The root, then the status, then the rest. A run's outputs are on disk before its status says so."""
    root = store / "zarr.json"
    for _ in range(_TRIES):
        first = dict(_read([root]))
        status = dict(_read((store / "status").rglob("*")))
        # A later status could mark a run whose output the earlier root does not name.
        if first == dict(_read([root])):
            break
    else:
        sys.exit("the store changed during each try to copy it.")
    if first or status:
        yield from (first | status).items()
        yield from _read(path for path in store.rglob("*") if path != root and path not in status)


if __name__ == "__main__":
    folder, name, *others = map(Path, sys.argv[1:])
    with tarfile.open(fileobj=sys.stdout.buffer, mode="w|") as archive:
        for files in (store_files(folder / name), _read(folder / each for each in others)):
            for path, content in files:
                member = tarfile.TarInfo(str(path.relative_to(folder)))
                member.size = len(content)
                archive.addfile(member, io.BytesIO(content))
