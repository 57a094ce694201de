"""Arrays in HDF5, NumPy and VTK files."""

import contextlib
import io
import re
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from uqdist.arrays import Floats
from uqdist.errors import StudyError, suggest
from uqdist.models.readers.components import VECTOR, component_of
from uqdist.models.readers.selection import Reading, Take, Unreadable

MAX_VALUES = 200_000_000
Index = tuple[int | slice, ...]
# The order of six tensor components is VTK's. Other programs differ in the last three.
_NAMES = {
    2: VECTOR[:2],
    3: VECTOR,
    6: ("xx", "yy", "zz", "xy", "yz", "xz"),
    9: tuple(i + j for i in VECTOR for j in VECTOR),
}
_REDUCE: dict[str, Callable[[Floats], Any]] = {
    "first": lambda values: 0,
    "last": lambda values: values.size - 1,
    "max": np.argmax,
    "min": np.argmin,
    "absmax": lambda values: np.argmax(np.abs(values)),
}


def split_index(array: str) -> tuple[str, Index]:
    """The name and the index in `results/u[-1, :, 2]`. As in NumPy, an index counts from 0."""
    found = re.fullmatch(r"(.+?)((?:\[[-\d:,\s]+\])+)", array.strip())
    if not found:
        return array.strip(), ()
    try:
        parts = [part.split(":") for part in re.split(r"\]\[|,", found[2][1:-1])]
        return found[1], tuple(
            int(ends[0]) if len(ends) == 1 else slice(*(int(end) if end.strip() else None for end in ends))
            for ends in parts
        )
    except (ValueError, TypeError):
        raise StudyError(f'"{found[2]}" is no index. Write it as in "u[-1, :, 2]".') from None


def read_array(path: Path, array: str, component: int | str | None, take: Take | None) -> Reading:
    """Without `take`, several values are a vector."""
    name, index = split_index(array)
    values, warnings = _load(path, name, index), []
    if component is not None:
        rows = values.reshape(-1, 9) if values.shape[-2:] == (3, 3) and values.ndim > 2 else values
        rows = rows.reshape(-1, rows.shape[-1] if rows.ndim else 1)
        is_tensor = values.shape[-2:] == (3, 3) and values.ndim > 2
        names = _NAMES.get(rows.shape[1], ())
        values = component_of(rows, names, component).reshape(values.shape[: -2 if is_tensor else -1])
        if (
            len(names) == 6
            and path.suffix[:3] != ".vt"
            and re.search("xy|yx|xz|zx|yz|zy|princ", str(component))
        ):
            warnings.append(f"gives no order for the components of {name}; {', '.join(names)} was assumed.")
    values = values.squeeze()
    if values.ndim > 1 and take in (None, "all", "first", "last"):
        raise Unreadable(f'has "{name}" with the shape {values.shape}. Add a `component`, an index or `take`')
    needed = values.ravel()[{"first": slice(1), "last": slice(-1, None)}.get(take or "", slice(None))]
    if not needed.size or not np.isfinite(needed).all():
        raise Unreadable(f'has {needed[~np.isfinite(needed)][0] if needed.size else "nothing"} in "{array}"')
    source = f"{array}, {values.size:,} values" if values.size > 1 else array
    if take not in _REDUCE:
        return Reading(float(values.sum()) if take == "sum" else values.tolist(), source, warnings)
    place = tuple(map(int, np.unravel_index(_REDUCE[take](values), values.shape)))
    value = float(abs(values[place]) if take == "absmax" else values[place])
    return Reading(value, f"{source}; {take} at index {list(place)}" if place else source, warnings)


def _load(path: Path, name: str, index: Index) -> Floats:
    with path.open("rb") as file:
        start = file.read(8)
    try:
        if start.startswith((b"PK", b"\x93NUMPY")):
            values = _from_npz(path, name, index)
        elif path.suffix.lower() in (".vtk", ".vtu"):
            values = _from_vtk(path, name)[index]
        else:
            values = _from_hdf5(path, name, index)
    except Unreadable:
        raise
    except IndexError as error:
        raise Unreadable(f'has no such index in "{name}" ({error})') from None
    except Exception as error:  # these libraries pass on whatever a damaged file causes
        raise Unreadable(f"cannot be read as HDF5, .npz, .npy, .vtk or .vtu ({str(error)[:120]})") from None
    if np.asarray(values).dtype.kind not in "biuf":
        raise Unreadable(f'has "{name}" of the type {np.asarray(values).dtype}, which is no real number')
    return np.asarray(values, dtype=float)


def _absent(name: str, present: Iterable[str]) -> Unreadable:
    return Unreadable(f'has no array "{name}" ({suggest(name, present).rstrip(".") or "it is empty"})')


def _check_size(size: int, name: str) -> None:
    if size > MAX_VALUES:
        raise Unreadable(f'has more than the limit of {MAX_VALUES:,} values in "{name}"')


def _from_npz(path: Path, name: str, index: Index) -> Any:
    loaded = np.load(path, mmap_mode="r", allow_pickle=False)
    if isinstance(loaded, np.ndarray):  # an .npy file holds one array, with no name
        _check_size(np.size(loaded[index]), name)
        return loaded[index]
    with loaded, zipfile.ZipFile(path) as archive:
        if name not in loaded.files:
            raise _absent(name, loaded.files)
        _check_size(archive.getinfo(f"{name}.npy").file_size // 8, name)
        return loaded[name][index]


def _from_hdf5(path: Path, name: str, index: Index) -> Any:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        parent, _, field = name.rpartition("/")
        is_field = name not in file and isinstance(file.get(parent or "/"), h5py.Dataset)
        dataset = file.get(parent if is_field else name)
        if not isinstance(dataset, h5py.Dataset):
            names: list[str] = []
            file.visititems(lambda key, item: names.append(key) if isinstance(item, h5py.Dataset) else None)
            raise _absent(name.lstrip("/"), names)
        fields = dataset.dtype.names or ()  # Nastran stores its tables as records
        if (is_field or fields) and field not in fields:
            raise _absent(name, [f"{parent if is_field else name}/{each}" for each in fields])
        _check_size(np.broadcast_to(0, dataset.shape)[index].size, name)
        return (dataset.fields(field) if is_field else dataset)[index]


def _from_vtk(path: Path, name: str) -> Any:
    import meshio

    with contextlib.redirect_stderr(io.StringIO()):
        mesh = (meshio.vtu if path.suffix.lower() == ".vtu" else meshio.vtk).read(str(path))
    arrays = {f"points/{key}": values for key, values in mesh.point_data.items()}
    arrays |= {f"cells/{key}": np.concatenate(blocks) for key, blocks in mesh.cell_data.items()}
    arrays |= {f"field/{key}": values for key, values in mesh.field_data.items()} | {"points": mesh.points}
    found = [key for key in arrays if name in (key, key.partition("/")[2])]
    if len(found) > 1:
        raise Unreadable(f'has "{name}" twice. Write "{found[0]}" or "{found[1]}"')
    if not found:
        raise _absent(name, [key.partition("/")[2] or key for key in arrays])
    return arrays[found[0]]
