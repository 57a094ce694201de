"""Where a store and its run folders lie, and what can be told without opening it."""

import hashlib
import itertools
from pathlib import Path

from uqdist.errors import StudyError
from uqdist.store.table import ROOT


def runs_folder(store: Path) -> Path:
    """Where the folders of a solver's runs are kept."""
    return store.with_name(f"{store.name.removesuffix('.zarr')}.runs")


def exists(path: Path) -> bool:
    if (path / ROOT).is_file() or (path / "status" / ROOT).is_file() or (path / "inputs" / ROOT).is_file():
        return True
    if path.is_file() or (path.is_dir() and any(path.iterdir())):
        raise StudyError(f"{path} exists and is not a uqdist store. Choose another name.", "store")
    return False


def version(path: Path) -> str:
    """Return a digest that changes with every commit.

    It covers the file's content, since another node may see a stale modification time.
    """
    try:
        root = path / ROOT
        return hashlib.sha256(root.read_bytes() + str(root.stat().st_mtime_ns).encode()).hexdigest()
    except OSError:
        return ""


def free_name(path: Path, kind: str) -> Path:
    """A name beside a store, such as `study.old-1.zarr`."""
    names = (f"{path.name.removesuffix('.zarr')}.{kind}-{number}.zarr" for number in itertools.count(1))
    return next(
        each for each in map(path.with_name, names) if not each.exists() and not runs_folder(each).exists()
    )


def set_aside(path: Path) -> Path:
    """Rename a store and its run folders, to make room for another model."""
    old = free_name(path, "old")
    if runs_folder(path).exists():
        runs_folder(path).rename(runs_folder(old))
    return path.rename(old)
