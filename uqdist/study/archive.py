"""Plain values and arrays in a file without pickle: a zip archive of `contents.json` and `.npy` files."""

import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from uqdist.atomic import replace_file
from uqdist.errors import StudyError
from uqdist.text import read_bytes, writing_to

_CONTENTS, _ARRAY = "contents.json", "$array"
_MOST_MB = 500  # packed or not. A round value, which keeps a wrong file from exhausting the memory.


def check_archive_name(path: Path) -> None:
    """Another ending is more likely the name of a file that must not be replaced, such as the study's."""
    if path.suffix.lower() != ".npz":
        raise StudyError(f"the name of a saved surrogate ends with .npz, got {path.name or path}.")


def write_archive(path: Path, contents: dict[str, Any]) -> None:
    """An existing file is replaced only once the new one is whole."""
    arrays: list[Any] = []

    def plain(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays.append(value)
        return {_ARRAY: f"{len(arrays)}.npy"}

    text = json.dumps(contents, default=plain)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_CONTENTS, text)
        for number, array in enumerate(arrays, start=1):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)
    with writing_to(path):
        replace_file(path, packed.getvalue())


def read_archive(path: Path) -> Any:
    """Return the contents. Raise `ValueError` if the file is of another kind, or damaged."""
    data = read_bytes(path, limit_mb=_MOST_MB)

    def with_array(table: dict[str, Any]) -> Any:
        if _ARRAY not in table:
            return table
        return np.load(io.BytesIO(archive.read(table[_ARRAY])), allow_pickle=False)

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(each.file_size for each in archive.infolist()) > _MOST_MB * 2**20:
                raise StudyError(f"{path} holds more than {_MOST_MB:,} MB, which no saved surrogate may.")
            return json.loads(archive.read(_CONTENTS), object_hook=with_array)
    except (
        zipfile.BadZipFile,
        zlib.error,
        KeyError,
        MemoryError,
        TypeError,
        EOFError,
        OSError,
        RuntimeError,
    ) as error:
        raise ValueError(str(error)) from None
