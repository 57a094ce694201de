"""What can still be read of a damaged store, chunk by chunk, and a new store made from that."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uqdist.arrays import Ints, Mask
from uqdist.store.layout import SIZES, needed_rows
from uqdist.store.records import Status
from uqdist.store.table import ROOT, ROOT_COPY, Table, filled


@dataclass
class Salvage:
    attributes: dict[str, Any]  # empty if neither the root nor its copy is sound
    rows: int
    metadata: dict[str, Any] = field(default_factory=dict)  # by array, as are the next two
    values: dict[str, NDArray[Any]] = field(default_factory=dict)
    lost: dict[str, Mask] = field(default_factory=dict)  # the rows whose chunk is unsound or missing
    damaged: list[str] = field(default_factory=list)  # files

    @classmethod
    def of(cls, path: Path) -> "Salvage":
        own = {each.parent.name: _json(each) for each in path.glob(f"*/{ROOT}")}
        own = {name: each for name, each in own.items() if each.get("node_type") == "array"}
        (attributes, metadata), damaged = _root(path / ROOT), []
        if not attributes:  # The copy may be older than the arrays.
            (attributes, metadata), damaged = _root(path / ROOT_COPY), [ROOT]
            metadata |= own
            attributes = attributes and attributes | {"committed": metadata["status"]["shape"][0]}
        damaged += [f"{name}/{ROOT}" for name in metadata if name not in own]
        along_run = {name: each for name, each in metadata.items() if each["dimension_names"][0] == "run"}
        rows = attributes.get("committed", min((each["shape"][0] for each in along_run.values()), default=0))
        salvage = cls(attributes, rows, along_run, damaged=damaged)
        salvage._read(Table.of_arrays(path, metadata))
        return salvage

    def _read(self, table: Table) -> None:
        missing = {}
        for name, metadata in self.metadata.items():
            metadata["shape"][0] = self.rows
            self.values[name], unsound, missing[name] = table.salvage(name)
            self.lost[name] = np.zeros(self.rows, dtype=bool)
            self._lose(name, unsound)
        # A chunk that no run has needed yet was never written.
        status = self.values.get("status", np.full(self.rows, -1))
        for name, chunks in missing.items():
            needed = needed_rows(name, status) & (name != SIZES) | (status < 0) & name.startswith("output_")
            is_current = not name.startswith("output_") or name in self.attributes.get("outputs", {}).values()
            self._lose(name, {key: rows for key, rows in chunks.items() if is_current and needed[rows].any()})
        if "input" in table:
            labels, unsound, absent = table.salvage("input")
            self.damaged += [*unsound, *absent]
            if not unsound and not absent:
                self.values["input"] = labels

    def _lose(self, name: str, chunks: dict[str, slice]) -> None:
        self.damaged += chunks
        for rows in chunks.values():
            self.lost[name][rows] = True

    def grow(self, rows: int) -> None:
        """Add lost rows, up to this number."""
        for name in self.metadata:
            values = self.values[name]
            self.values[name] = np.concatenate(
                [values, filled((rows - self.rows, *values.shape[1:]), values.dtype)]
            )
            self.lost[name] = np.pad(self.lost[name], (0, rows - self.rows), constant_values=True)
        self.rows = rows

    def write(self, path: Path, rows: Ints) -> None:
        """Fill the new, empty store at `path` with these rows."""
        table = Table(path)
        table.attributes |= self.attributes
        new = table.grow(len(rows))
        for name, metadata in self.metadata.items():
            values = self.values[name][rows]
            if name not in table:
                across = (metadata["dimension_names"][1], values.shape[1]) if values.ndim == 2 else None
                table.create(name, values.dtype, across)
            table.put(name, new, values)
        table.put(SIZES, new, np.where(table["status"] == Status.PENDING, -1, 0))
        table.commit()


def _json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _root(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The attributes, and the metadata of each array."""
    root = _json(path)
    try:
        return dict(root["attributes"]["uqdist"]), dict(root["consolidated_metadata"]["metadata"])
    except (LookupError, TypeError, ValueError):
        return {}, {}
