"""The example studies that ship with the package."""

import shutil
from pathlib import Path

from uqdist.errors import StudyError, listing, suggest

_PACKAGE = Path(__file__).parents[1]
# The examples are inside an installed package, and beside it in a checkout.
_HOME = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "examples"


def example_names() -> list[str]:
    return sorted(study.parent.name for study in _HOME.glob("*/study.toml"))


def write_example(name: str, folder: Path) -> Path:
    """Copy an example into `folder`, overwriting nothing. Returns its study file."""
    if name not in example_names():
        raise StudyError(f'there is no example "{name}". {suggest(name, example_names())}')
    files = [path for path in sorted((_HOME / name).iterdir()) if path.is_file() and path.suffix != ".lock"]
    if taken := [path.name for path in files if (folder / path.name).exists()]:
        raise StudyError(f"{folder} already holds {listing(taken)}. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in files:
            shutil.copyfile(path, folder / path.name)
    except OSError as error:
        raise StudyError(f"cannot write to {folder}: {error.strerror}.") from None
    return folder / "study.toml"
