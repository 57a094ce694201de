"""A study that was run together with another of its model keeps using that study's store.

A small text file beside the study file names that store: `b.store` for `b.toml`.
"""

import os
from pathlib import Path

from uqdist.errors import StudyError
from uqdist.faults import cannot_write
from uqdist.study.definition import StudyDefinition
from uqdist.text import decode, read_bytes


def _link(file: Path) -> Path:
    return file.with_suffix(".store")


def default_store(file: Path) -> str:
    """The store of a study file that names none."""
    own = f"{file.stem}.zarr"
    if (file.parent / own).exists() or not _link(file).is_file():
        return own
    return decode(read_bytes(_link(file), limit_mb=1)).strip() or own


def is_free(study: StudyDefinition) -> bool:
    """Whether the study names no store, and has none yet."""
    return not study.names_store and not study.store.exists()


def make(study: StudyDefinition, store: Path) -> None:
    assert study.file is not None
    try:
        _link(study.file).write_text(os.path.relpath(store, study.folder.resolve()) + "\n", encoding="utf-8")
    except OSError as error:
        raise cannot_write(error, study.file) from None
    study.store = store


def is_linked(study: StudyDefinition) -> bool:
    file = study.file
    return file is not None and not study.names_store and default_store(file) != f"{file.stem}.zarr"


def refuse_new_model(study: StudyDefinition) -> None:
    """A new model would set the runs of another study aside."""
    if study.file is not None and is_linked(study):
        cause = f"{study.store.name} belongs to another study, and {_link(study.file).name} points to it."
        raise StudyError(f"{cause} Delete {_link(study.file).name} to start afresh.", "store")


def undo(study: StudyDefinition) -> None:
    if study.file is not None and is_linked(study):
        _link(study.file).unlink()
        study.store = (study.folder / default_store(study.file)).resolve()
