"""Unpacks the archive of a study's folder. Nothing is written outside that folder, or past the limits."""

import bz2
import contextlib
import functools
import gzip
import lzma
import os
import shutil
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Generator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO, Any

from uqdist.errors import StudyError, listing
from uqdist.faults import is_passing
from uqdist.service.limits import MOST_FILES, MOST_UNPACKED_MB, TOO_LARGE_ADVICE
from uqdist.settings import shown
from uqdist.text import posix

_DEEPEST = 32  # folders within folders
_CHUNK = 2**20
# Bytes that a tar archive may need for each file's header, with a long name.
_HEADER = 8192
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGED = (
    *(tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(EOFError, OSError, ValueError, RuntimeError, OverflowError),
)


class TooLarge(StudyError):
    """The upload is past a stated limit."""


@dataclass(frozen=True)
class _Member:
    name: str
    kind: str  # "file", "folder" or "link"
    size: int
    is_executable: bool
    open: Callable[[], IO[bytes] | None]


def unpack(archive: Path, folder: Path) -> None:
    """`archive` is a zip or a tar file, which may be compressed."""
    room = MOST_UNPACKED_MB * 2**20
    try:
        with contextlib.closing(_members(archive)) as members:
            for count, member in enumerate(members, start=1):
                if count > MOST_FILES:
                    raise TooLarge(f"the upload has more than {MOST_FILES:,} files.")
                if (room := room - member.size) < 0:
                    raise _too_large()
                _write(member, folder)
    except StudyError:
        raise
    except _DAMAGED as error:
        if is_passing(error):  # such as a full disk
            raise
        cause = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
        raise StudyError(f"the upload is no sound zip or tar archive: {cause[:200]}.") from None


def _too_large() -> TooLarge:
    return TooLarge(f"unpacked, the upload is larger than {MOST_UNPACKED_MB} MB. {TOO_LARGE_ADVICE}")


class _SmallHeaders(tarfile.TarInfo):
    def _proc_member(self, archive: tarfile.TarFile) -> tarfile.TarInfo:
        """`tarfile` would read a long name or an extended header of any size into memory."""
        if not self.isreg() and self.size > _HEADER:
            raise tarfile.ReadError("a header is too long")
        member: tarfile.TarInfo = super()._proc_member(archive)  # type: ignore[misc]
        return member


def _members(archive: Path) -> Generator[_Member]:
    with archive.open("rb") as file:
        start = file.read(6)
    if start.startswith(b"PK") and zipfile.is_zipfile(archive):
        with zipfile.ZipFile(archive) as zipped:
            for entry in zipped.infolist():
                mode = entry.external_attr >> 16
                is_folder = posix(entry.filename).endswith("/")
                kind = "link" if stat.S_ISLNK(mode) else "folder" if is_folder else "file"
                opener = functools.partial(zipped.open, entry)  # It reads no more than the stated size.
                yield _Member(entry.filename, kind, entry.file_size, bool(mode & 0o100), opener)
        return
    opening = next((each for mark, each in _COMPRESSIONS.items() if start.startswith(mark)), open)
    with opening(archive, "rb") as stream, tarfile.open(None, "r|", stream, tarinfo=_SmallHeaders) as tar:
        for each in tar:
            kind = "file" if each.isreg() else "folder" if each.isdir() else "link"
            yield _Member(
                each.name,
                kind,
                max(0, each.size),
                bool(each.mode & 0o100),
                functools.partial(tar.extractfile, each),
            )
        # A compressed stream has its checksum at the end, which `tarfile` would not read.
        if len(stream.read(_CHUNK)) == _CHUNK:
            raise tarfile.ReadError("it goes on after its end")


def inside(name: str) -> PurePosixPath:
    """Return a path of the upload. Refuse one that could lead out of its folder."""
    path = PurePosixPath(posix(name))
    if path.is_absolute() or PureWindowsPath(name).drive or ".." in path.parts or "\0" in name:
        raise StudyError(f"the path {shown(name)} leaves the study's folder.")
    if len(path.parts) > _DEEPEST or any(len(os.fsencode(part)) > 255 for part in path.parts):
        raise StudyError(f"the path {shown(name)} is too long.")
    return path


def _write(member: _Member, folder: Path) -> None:
    path = folder / inside(member.name)
    if member.kind == "link":
        raise StudyError(f"{shown(member.name)} is a link or a device. Send the file itself.")
    (path if member.kind == "folder" else path.parent).mkdir(parents=True, exist_ok=True)
    if member.kind == "file" and (source := member.open()):
        with source, path.open("wb") as target:
            shutil.copyfileobj(source, target, _CHUNK)
            target.flush()
            os.fsync(target.fileno())
        path.chmod(0o755 if member.is_executable else 0o644)


def find_study(folder: Path, name: str | None) -> PurePosixPath:
    """Return the study file: the one named, or else the obvious one at the top or in the only folder."""
    if name is not None:
        if not (folder / inside(name)).is_file():
            raise StudyError(f"the upload has no file {shown(name)}.")
        return inside(name)
    entries = [each for each in folder.iterdir() if not each.name.startswith((".", "__"))]
    top = entries[0] if len(entries) == 1 and entries[0].is_dir() else folder
    found = sorted(each for each in top.glob("*.toml") if each.is_file() and not each.name.startswith("."))
    found = [top / "study.toml"] if top / "study.toml" in found else found
    if len(found) != 1:
        held = f"{listing(each.name for each in found)}. Name one with `study`" if found else "no TOML file"
        raise StudyError(f"the upload holds {held}.")
    return PurePosixPath(found[0].relative_to(folder))
