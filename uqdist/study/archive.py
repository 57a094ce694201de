"""Plain values and arrays in a file without pickle: a zip archive of `contents.json` and `.npy` files."""

import io
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from uqdist.errors import StudyError

_CONTENTS, _ARRAY = "contents.json", "$array"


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

    text, unfinished = json.dumps(contents, default=plain), Path(f"{path}.{os.getpid()}.part")
    try:
        with zipfile.ZipFile(unfinished, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(_CONTENTS, text)
            for number, array in enumerate(arrays, start=1):
                with archive.open(f"{number}.npy", "w", force_zip64=True) as file:
                    np.save(file, array, allow_pickle=False)
        unfinished.replace(path)
    except OSError as error:
        raise StudyError(f"cannot write {path}: {error.strerror}.") from None
    finally:
        if unfinished.exists():
            unfinished.unlink()


def read_archive(path: Path) -> Any:
    """Return the contents. Raise `ValueError` if the file is of another kind, or damaged."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise StudyError(f"cannot read {path}: {error.strerror}.") from None

    def with_array(table: dict[str, Any]) -> Any:
        if _ARRAY not in table:
            return table
        return np.load(io.BytesIO(archive.read(table[_ARRAY])), allow_pickle=False)

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return json.loads(archive.read(_CONTENTS), object_hook=with_array)
    except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, EOFError, OSError, RuntimeError) as error:
        raise ValueError(str(error)) from None
