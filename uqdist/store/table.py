"""Arrays that grow together along `run`, kept in memory and committed to zarr.

A commit writes the chunks, then the arrays' metadata, and last the root `zarr.json`. That one file
holds the row count and a consolidated copy of all shapes, so a reader never sees half a commit.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import ZstdCodec
from zarr.core.buffer import Buffer
from zarr.storage import MemoryStore, StorePath

from uqdist.arrays import Ints
from uqdist.errors import RunError
from uqdist.store.staging import Staging

ROOT = "zarr.json"
ROOT_COPY = "status/root.json"  # for `uqdist repair`. Inside an array, zarr does not come across it.
# A commit rewrites each chunk that it touches. These limits keep a chunk to 512 kB, unless one row is larger,
# without making many small files. They were chosen by judgement.
_CHUNK_ROWS = 4096
_CHUNK_VALUES = 65_536
_FILL = {"f": np.nan, "i": -1, "T": ""}  # never 0, which would look like data


class Damaged(RunError):
    def __init__(self, folder: Path, cause: str) -> None:
        super().__init__(
            f"{folder} is damaged: {cause}. `uqdist repair` rebuilds it from what is sound and from the run "
            "folders."
        )


class Table:
    def __init__(self, folder: Path, *, empty: bool = False) -> None:
        self._files = Staging(folder)
        self._zarr = MemoryStore(self._files)
        self._arrays: dict[str, zarr.Array[Any]] = {}
        self._values: dict[str, NDArray[Any]] = {}  # with spare rows at the end
        self._dirty: dict[str, set[int]] = {}
        self._metadata: dict[str, Any] = {}
        self._root = b""
        self.attributes: dict[str, Any] = {}
        self.rows = 0
        if not empty:
            self.rows = self.refresh()

    @classmethod
    def of_arrays(cls, folder: Path, metadata: dict[str, Any]) -> "Table":
        """For a folder whose root may be lost."""
        table = cls(folder, empty=True)
        table._metadata = metadata
        return table

    def refresh(self) -> int:
        """Read the root again, and return its row count."""
        try:
            self._root = self._files.read(ROOT)
            root = json.loads(self._root)
            self.attributes = dict(root["attributes"]["uqdist"])
            self._metadata = root["consolidated_metadata"]["metadata"]
            self._arrays.clear()
            return int(self.attributes["committed"])
        except (ValueError, LookupError, TypeError):
            raise self.damaged(f"{ROOT} is missing or cannot be read") from None

    def damaged(self, cause: str) -> Damaged:
        return Damaged(self._files.folder, cause)

    def __contains__(self, name: str) -> bool:
        return name.lower() in map(str.lower, self._metadata)  # some disks ignore case

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._values:
            try:
                self._values[name] = np.asarray(self._array(name)[: self.rows])
            except OSError:
                raise
            except Exception as error:
                raise self.damaged(f'the array "{name}" cannot be read ({error})') from None
        return self._values[name][: self.rows]

    def _array(self, name: str) -> "zarr.Array[Any]":
        if name not in self._arrays:
            path = StorePath(self._zarr, name)
            self._arrays[name] = zarr.Array.from_dict(path, self._metadata[name]).with_config(
                {"write_empty_chunks": True}
            )
        return self._arrays[name]

    def is_loaded(self, name: str) -> bool:
        return name in self._values

    def forget(self, names: list[str]) -> None:
        """The arrays are read again when they are next needed."""
        self._values = {name: values for name, values in self._values.items() if name not in names}

    def _chunks(self, name: str, rows: Ints) -> Iterator[tuple[str, tuple[slice, ...]]]:
        """The key of each chunk that holds some of these rows, and its part of the array."""
        array = self._array(name)
        for first in np.unique(rows // array.chunks[0]).tolist():
            for across in np.ndindex(array.cdata_shape[1:]):
                place = (first, *across)
                part = tuple(
                    slice(at * size, (at + 1) * size) for at, size in zip(place, array.chunks, strict=True)
                )
                yield "/".join(map(str, (name, "c", *place))), part

    def check_chunks(self, name: str, rows: Ints) -> None:
        """Raise if a chunk of these rows is missing, since zarr would silently read it as fill values."""
        for key, _ in self._chunks(name, rows):
            if not (self._files.folder / key).is_file():
                raise self.damaged(f"{key} is missing")

    def salvage(self, name: str) -> tuple[NDArray[Any], dict[str, slice], dict[str, slice]]:
        """The values that can be read, and the rows of each unsound and of each missing chunk."""
        array, unsound, missing = self._array(name), {}, {}
        values = filled(array.shape, array.dtype)
        for key, part in self._chunks(name, np.arange(len(values))):
            try:
                values[part] = array[part]
            except Exception:
                unsound[key] = part[0]
            if not (self._files.folder / key).exists():
                missing[key] = part[0]
        return values, unsound, missing

    def create(self, name: str, dtype: Any, across: tuple[str, int] | None = None, **attributes: Any) -> None:
        """Add an array along `run`, and along a second dimension if `across` gives its name and size."""
        width = across[1:] if across else ()
        chunk_rows = max(1, min(_CHUNK_ROWS, _CHUNK_VALUES // (across[1] if across else 1)))
        dimensions = ["run", *(across[:1] if across else ())]
        self._create(name, dtype, (self.rows, *width), (chunk_rows, *width), dimensions, attributes)
        self._values[name] = filled((self.rows, *width), np.dtype(dtype))

    def create_labels(self, dimension: str, labels: list[str]) -> None:
        shape = (len(labels),)
        self._create(dimension, np.dtypes.StringDType(), shape, shape, [dimension], {})[:] = np.array(labels)

    def _create(
        self,
        name: str,
        dtype: Any,
        shape: Any,
        chunks: Any,
        dimensions: list[str],
        attributes: dict[str, Any],
    ) -> "zarr.Array[Any]":
        scratch: dict[str, Buffer] = {}
        zarr.create_array(
            MemoryStore(scratch),
            shape=shape,
            chunks=chunks,
            dtype=dtype,
            fill_value=_FILL[np.dtype(dtype).kind],
            compressors=ZstdCodec(level=1, checksum=True),
            dimension_names=dimensions,
            attributes=attributes,
        )
        self._metadata[name] = json.loads(scratch[ROOT].to_bytes())
        self._stage_metadata(name)
        return self._array(name)

    def _stage_metadata(self, name: str) -> None:
        self._files.staged[f"{name}/{ROOT}"] = json.dumps(self._metadata[name], indent=1).encode()

    def _reshape(self, name: str, axis: int, size: int) -> None:
        self._metadata[name]["shape"][axis] = size
        self._arrays.pop(name, None)
        self._stage_metadata(name)

    def _along_run(self) -> list[str]:
        return [name for name, metadata in self._metadata.items() if metadata["dimension_names"][0] == "run"]

    def repair(self) -> None:
        """Undo the array shapes of a commit that was cut short, for readers that skip the root's copy."""
        for path in self._files.folder.glob(f"*/{ROOT}"):
            if path.parent.name not in self._metadata:
                path.replace(path.with_name(f"{ROOT}.partial"))
        for name, metadata in self._metadata.items():
            path = self._files.folder / name / ROOT
            if not path.exists() or path.read_bytes() != json.dumps(metadata, indent=1).encode():
                self._stage_metadata(name)

    def copy_root(self) -> None:
        self._files.staged[ROOT_COPY] = self._root
        self._files.flush([ROOT_COPY])

    def grow(self, extra: int) -> Ints:
        for name in self._along_run():
            values = self[name]
            if self.rows + extra > len(self._values[name]):
                spare = filled((extra + self.rows // 2 + 64, *values.shape[1:]), values.dtype)
                self._values[name] = np.concatenate([values, spare])
            self._reshape(name, 0, self.rows + extra)
        self.rows += extra
        return np.arange(self.rows - extra, self.rows)

    def widen(self, name: str, width: int) -> None:
        values = self[name]
        self._values[name] = np.hstack([values, filled((self.rows, width - values.shape[1]), values.dtype)])
        self._reshape(name, 1, width)

    def put(self, name: str, rows: Ints, values: Any) -> None:
        self[name][rows] = values
        self._dirty.setdefault(name, set()).update(np.unique(rows // self._array(name).chunks[0]).tolist())

    def commit(self) -> None:
        while self._dirty:
            name, chunks = self._dirty.popitem()
            array, size = self._array(name), self._array(name).chunks[0]
            ordered = np.array(sorted(chunks))
            for stretch in np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1) if chunks else ():
                rows = slice(stretch[0] * size, min((stretch[-1] + 1) * size, self.rows))
                array[rows] = self[name][rows]
        root = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": {"uqdist": {**self.attributes, "committed": self.rows}},
            "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": self._metadata},
        }
        self._files.flush(key for key in self._files if not key.endswith(ROOT))
        self._files.flush(self._files)
        if (encoded := json.dumps(root, allow_nan=False).encode()) != self._root:
            self._files.staged[ROOT] = self._root = encoded
            self._files.flush([ROOT])


def filled(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    return np.full(shape, _FILL[dtype.kind], dtype=dtype)
