"""Users' text files: their names, and reading them however their editor saved them."""

import codecs
import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from uqdist.errors import StudyError, suggest

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
]


def wide_encoding(data: bytes) -> str | None:
    """The UTF-16 or UTF-32 form of these bytes, or None if ASCII characters take one byte each."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if head.count(0) == high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    return None


def decode(data: bytes) -> str:
    """Text with plain newlines. What is not Unicode is read as Windows-1252, which keeps all ASCII."""
    try:
        text = data.decode(wide_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


def open_text(path: Path) -> TextIO:
    """As `decode`, for a file that may be too large to hold."""
    with path.open("rb") as file:
        encoding = wide_encoding(file.read(200)) or "utf-8"
    text = path.open(encoding=encoding, errors="windows-1252")
    if text.read(1) != "\ufeff":
        text.seek(0)
    return text


def read_bytes(path: Path, *, limit_mb: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit_mb * 2**20 + 1)
    except FileNotFoundError:
        siblings = sorted(each.name for each in path.parent.iterdir()) if path.parent.is_dir() else []
        hint = suggest(path.name, siblings)
        raise StudyError(f"{near(path)} does not exist. {hint * hint.startswith('Did')}".strip()) from None
    except OSError as error:
        raise StudyError(f"cannot read {path}: {error.strerror}.") from None
    if len(data) > limit_mb * 2**20:
        raise StudyError(f"{path} is larger than the limit of {limit_mb} MB.")
    return data


def posix(path: str | os.PathLike[str]) -> str:
    """A path from a study file, which may have been written on Windows."""
    return os.fspath(path).replace("\\", "/")


def near(path: Path) -> Path:
    """A path as short as it can be written from the current folder without going up."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """For a file that the user has named. If it cannot be written, the call is wrong."""
    try:
        yield
    except OSError as error:
        raise StudyError(f"cannot write {path}: {error.strerror}.") from None


def check_csv_name(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".txt", ""):
        raise StudyError(f"the runs are written as CSV; name the file {path.with_suffix('.csv').name}.")


def check_report_name(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise StudyError(
            f"a report is HTML; name the file {path.stem or 'report'}.html. A browser prints it as PDF."
        )
