"""The files of one attempt at a run."""

import re
from collections.abc import Iterator
from pathlib import Path

from uqdist.models.outputs import NoResult
from uqdist.text import open_text

STDOUT, STDERR = "stdout.txt", "stderr.txt"
MAX_FILE_MB = 1024
MAX_LINE = 4_000_000  # characters
_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # of a terminal
_PIECE = 2**18


class RunFolder:
    """Only the latest file that was read whole stays in memory."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._latest = "", ""

    def has(self, name: str) -> bool:
        return (self.path / name).is_file()

    def file(self, name: str) -> Path:
        if not self.has(name):
            raise NoResult(f"the solver wrote no {name}.")
        return self.path / name

    def text(self, name: str) -> str:
        if name != self._latest[0]:
            if self.file(name).stat().st_size > MAX_FILE_MB * 2**20:
                raise NoResult(f"{name} is larger than {MAX_FILE_MB} MB, the limit for regex and json.")
            self._latest, text = ("", ""), ""
            with open_text(self.file(name)) as file:
                # In a for loop, CPython extends the text in place. A join would need twice the memory.
                for piece in iter(lambda: file.read(_PIECE), ""):
                    text += piece.replace("\x1a", "")
            self._latest = name, text
        return self._latest[1]

    def lines(self, name: str) -> Iterator[str]:
        """One at a time, with their line ends."""
        with open_text(self.file(name)) as file:
            while line := file.readline(MAX_LINE):
                if len(line) == MAX_LINE:
                    raise NoResult(f"{name} has a line longer than the limit of {MAX_LINE:,} characters.")
                yield _COLOUR.sub("", line) if "\x1b" in line else line.rstrip("\x1a")

    def ending(self, name: str, length: int) -> str:
        tail = ""
        with open_text(self.file(name)) as file:
            while piece := file.read(_PIECE):
                tail = (tail + piece)[-length:]
        return tail
