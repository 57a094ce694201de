"""The arrays that make a store: creating them, and checking them. docs/store.md describes the format."""

import shutil
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uqdist.arrays import Mask
from uqdist.errors import RunError
from uqdist.store.records import READERS, Identity, Status
from uqdist.store.staging import sync_folder
from uqdist.store.table import Table

FORMAT = 1
# For each finished run, how many values it has. A reader can tell from this that it has seen them all.
SIZES = "size"
DETAILS = ("inputs", "attempt", "worker", "started", "seconds", "reason", "log")
_TEXT = np.dtypes.StringDType()


def check_format(path: Path, number: object) -> None:
    if number != FORMAT:
        raise RunError(f"{path} has store format {number}; upgrade uqdist to open it.")


def needed_rows(array: str, status: NDArray[Any]) -> Mask:
    """The rows for which a chunk of this array must have been written."""
    if array.startswith("output_"):
        return np.asarray(status == Status.OK)
    if array in ("reason", "log"):
        return np.asarray(status == Status.FAILED)
    if array in ("attempt", "started", "seconds"):
        return np.asarray(status > Status.PENDING)
    return np.full(len(status), array in ("inputs", "status", "question"))


def create(path: Path, identity: Identity) -> None:
    """Build an empty store under a temporary name and rename it, so that no store is ever incomplete."""
    draft = path.with_name(f".{path.name}.partial")
    shutil.rmtree(draft, ignore_errors=True)
    table = Table(draft, empty=True)
    table.attributes = {
        "format": FORMAT,
        "readers": READERS,
        "model": asdict(identity),
        "outputs": {},
        "questions": {},
        "workers": [],
    }
    table.create_labels("input", identity.inputs)
    table.create("inputs", float, ("input", len(identity.inputs)))
    meanings = " ".join(status.name.lower() for status in Status)
    table.create("status", np.int8, flag_values=list(map(int, Status)), flag_meanings=meanings)
    for name in ("question", "attempt", "worker", SIZES):
        table.create(name, np.int32)
    for name, dtype in (("started", float), ("seconds", float), ("reason", _TEXT), ("log", _TEXT)):
        table.create(name, dtype)
    table.commit()
    draft.rename(path)
    sync_folder(path.parent)


def open_table(path: Path) -> Table:
    """Read the root, the status and the questions, and check that no needed chunk is missing."""
    table = Table(path)
    check_format(path, table.attributes.get("format"))
    for name in ("status", "question"):
        if (table[name] < 0).any():
            raise table.damaged(f'a chunk of "{name}" is missing')
    table.refresh()  # a live driver names a new output before it marks the first run that has it
    for name in (*DETAILS, *table.attributes["outputs"].values()):
        table.check_chunks(name, np.flatnonzero(needed_rows(name, table["status"])))
    return table
