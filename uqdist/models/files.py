"""A model's files, held in memory so that workers need no shared disk."""

import glob
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from uqdist.errors import StudyError
from uqdist.models.base import digest
from uqdist.text import posix, read_bytes

# The files are held in memory and sent to every worker, so their size is limited. Chosen by judgement.
MAX_MB = 1024


@dataclass(frozen=True)
class File:
    content: bytes
    executable: bool = False

    @classmethod
    def read(cls, path: Path) -> "File":
        return cls(read_bytes(path, limit_mb=MAX_MB), bool(path.stat().st_mode & 0o100))

    def write(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.content)
        if self.executable or self.content.startswith(b"#!"):  # archives and wheels lose the mode
            path.chmod(path.stat().st_mode | 0o100)


Files = dict[str, File]  # by path inside the run's folder


def stays_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return bool(path.parts) and not path.is_absolute() and ".." not in path.parts


def inside_run_folder(name: str) -> str:
    if not stays_inside(name):
        raise StudyError(f'"{name}" must be a path inside the run\'s folder.')
    return str(PurePosixPath(name))


def gather(folder: Path, entries: Iterable[str], *, into: Files | None = None, to_top: bool = False) -> Files:
    """Read the files, folders and patterns that `entries` names.

    With `to_top`, or if they lie outside `folder`, they keep only the last part of their path.
    """
    files = dict(into or {})
    for entry in map(posix, entries):
        matches = [] if (folder / entry).exists() else sorted(glob.glob(entry, root_dir=folder))  # noqa: PTH207
        for name in matches or [entry]:
            source = folder / name
            if folder.resolve().is_relative_to(source.resolve()):
                raise StudyError(f'"{name}" holds the study itself. Name the files that the model needs.')
            target = PurePosixPath(name if stays_inside(name) and not to_top else source.name)
            members = (
                [path for path in sorted(source.rglob("*")) if path.is_file()]
                if source.is_dir()
                else [source]
            )
            for path in members:
                if "__pycache__" in path.parts:
                    continue
                file = File.read(path)
                if files.setdefault(str(target / path.relative_to(source)), file) != file:
                    raise StudyError(f'two different files would both be copied to "{target}".')
                if sum(len(each.content) for each in files.values()) > MAX_MB * 2**20:
                    raise StudyError(f"the files exceed {MAX_MB} MB. Refer to large ones by their full path.")
    return files


def fingerprints(files: Files) -> dict[str, str]:
    return {f"the file {name}": digest(file.content) for name, file in files.items()}
