"""The folders of a solver's runs: `000017` for the first attempt at run 17, then `000017.2` and so on."""

import contextlib
import itertools
import os
import shutil
from collections.abc import Collection, Iterator
from pathlib import Path

from uqdist.models.files import File, Files
from uqdist.models.readers.run_folder import STDERR, STDOUT
from uqdist.models.solver import RUN_RECORD
from uqdist.text import near

_MARK = ".uqdist-folder"
_LOGS = (RUN_RECORD, STDOUT, STDERR)
# The most that a worker without a shared disk sends back for one run. It protects the driver's memory from
# large result files. Chosen by judgement.
MAX_RETURNED_MB = 32


class RunFolders:
    def __init__(self, root: Path) -> None:
        self.root = root.absolute()
        self.mark = ""
        self.is_for_clients = False  # A client of the service does not know that process's current folder.

    def shown(self, path: Path) -> Path:
        """One of these paths, for a message."""
        return path if self.is_for_clients else near(path)

    def claim(self) -> None:
        """Write a random mark, by which a worker can tell that it sees this same folder."""
        self.root.mkdir(exist_ok=True)
        with contextlib.suppress(FileNotFoundError):
            self.mark = (self.root / _MARK).read_text()
        if not self.mark:
            self.mark = os.urandom(8).hex()
            (self.root / _MARK).write_text(self.mark)

    def visible(self) -> bool:
        try:
            return (self.root / _MARK).read_text() == self.mark and os.access(self.root, os.W_OK)
        except OSError:
            return False

    def path(self, row: int, attempt: int) -> Path:
        return self.root / (f"{row:06d}" if attempt == 1 else f"{row:06d}.{attempt}")

    def attempts(self, row: int) -> Iterator[tuple[int, Path]]:
        for attempt in itertools.count(1):
            if not (folder := self.path(row, attempt)).is_dir():
                return
            yield attempt, folder

    def rows(self) -> set[int]:
        """Return the rows that have a folder."""
        names = (path.name for path in self.root.iterdir()) if self.root.is_dir() else ()
        return {int(name) for name in names if name.isascii() and name.isdigit()}

    def fresh(self, row: int) -> tuple[int, Path]:
        attempt = 1
        while True:
            try:
                self.path(row, attempt).mkdir()
            except FileExistsError:
                attempt += 1
            else:
                return attempt, self.path(row, attempt)

    def unpack(self, row: int, files: Files) -> int:
        attempt, folder = self.fresh(row)
        # The run record marks the folder as complete, so it is written last.
        for name in sorted(files, key=RUN_RECORD.__eq__):
            files[name].write(folder / name)
        return attempt

    def renumber(self, kept: list[int], others_to: Path) -> None:
        """Follow a store that has kept only these rows."""
        numbers = {old: new for new, old in enumerate(kept)}
        for row in sorted(self.rows()):
            for attempt, folder in list(self.attempts(row)) if numbers.get(row) != row else ():
                target = self.path(numbers[row], attempt) if row in numbers else others_to / folder.name
                target.parent.mkdir(exist_ok=True)
                folder.rename(target)

    def prune(self, row: int, *, keep_logs: bool) -> None:
        for _, folder in list(self.attempts(row)):
            for path in (
                [each for each in folder.iterdir() if each.name not in _LOGS[1:]] if keep_logs else [folder]
            ):
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path, ignore_errors=True)
                else:
                    path.unlink(missing_ok=True)


def pack(folder: Path, leaving_out: Collection[str]) -> Files:
    """Return the logs and then the smallest files, up to `MAX_RETURNED_MB` in total."""
    sizes = {
        str(path.relative_to(folder)): path.stat().st_size for path in folder.rglob("*") if path.is_file()
    }
    room = MAX_RETURNED_MB * 2**20
    files = {}
    for name in sorted(sizes.keys() - leaving_out, key=lambda name: (name not in _LOGS, sizes[name])):
        if sizes[name] <= room:
            files[name] = File((folder / name).read_bytes())
            room -= sizes[name]
    return files
