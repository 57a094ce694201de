"""The files that are sent with a study: its folder, and what it names outside that."""

import glob
import os
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

from uqdist.errors import StudyError
from uqdist.models.files import File, Files
from uqdist.models.source import local_sources
from uqdist.text import decode, posix


class StudyFiles:
    """`files` go by their new path, where `study` is the study file and `..` leads to the same files.

    `changes` are those of `--set`. `too_large` is the message for more than `most_bytes`, with `{}` for the
    file. `unsent` holds what the driver may need and does not get.
    """

    def __init__(self, study: Path, changes: Iterable[str], *, most_bytes: int, too_large: str) -> None:
        self._folder, self._most_bytes, self._too_large = study.parent, most_bytes, too_large
        self._found: Files = {}  # by path from the study's folder
        self.unsent: list[str] = []
        links: list[str] = []
        self._add([study.name, *self._folder_contents(links)])
        keys = _keys(study, changes)
        texts = _texts([value for _, value in keys])
        for name in dict.fromkeys(name for text in texts for name in self._named_by(text)):
            self._add(self._members(name))
        for link in links:  # A Python model may read them without naming them.
            try:
                self._add(self._members(link))
            except StudyError:
                self.unsent.append(link)
        listed = _texts([value for key, value in keys if re.search(r"files$|templates", key)])
        self.unsent += [text for text in listed if PurePosixPath(text).is_absolute()]
        depth = max(PurePosixPath(name).parts.count("..") for name in self._found)
        home = PurePosixPath(*(["_"] * depth + list(self._folder.resolve().parts[1:]))[-depth:] * bool(depth))
        self.files = {os.path.normpath(home / name): file for name, file in self._found.items()}
        self.study = str(home / study.name)

    def _add(self, names: Iterable[str]) -> None:
        """Add all of them, or none."""
        new: Files = {}
        room = self._most_bytes - sum(len(file.content) for file in self._found.values())
        for name in names:
            if (key := os.path.normpath(name)) not in self._found and key not in new:
                if (room := room - (self._folder / name).stat().st_size) < 0:
                    raise StudyError(self._too_large.format(name))
                new[key] = File.read(self._folder / name)
        self._found |= new

    def _folder_contents(self, links: list[str]) -> Iterator[str]:
        for parent, folders, names in os.walk(self._folder):
            folders[:] = sorted(
                name
                for name in folders
                if not name.startswith((".", "__")) and not name.endswith((".zarr", ".runs"))
            )
            for path in (Path(parent, name) for name in [*folders, *sorted(names)]):
                name = str(path.relative_to(self._folder))
                is_report = path.suffix == ".html" and path.with_suffix(".toml").exists()
                if path.is_symlink() and path.is_dir():
                    links.append(name)
                elif path.is_file() and not path.name.startswith(".") and not is_report:
                    yield name

    def _named_by(self, text: str) -> Iterator[str]:
        """The paths in a text. It may be a pattern, a command, `file.py:function` or `file.xlsx#sheet`."""
        text = posix(text)
        for word in (text, re.split("[:#]", text)[0], *re.split(r"""[\s;&|()`"'<>=]+""", text)):
            if not word or word.startswith("/") or "\0" in word:
                continue
            exists = os.path.exists(self._folder / word)  # noqa: PTH110  (it takes names that are too long)
            # A star in a command or a formula is no pattern of files.
            matches = glob.glob(word, root_dir=self._folder) if word == text and not exists else []  # noqa: PTH207
            yield from [word] if exists else sorted(matches)

    def _members(self, name: str) -> Iterator[str]:
        path = self._folder / name
        if path.is_file():
            yield name
            if path.suffix == ".py":
                yield from (str(PurePosixPath(name).parent / each) for each in local_sources(path))
        elif not self._folder.resolve().is_relative_to(path.resolve()) and path.suffix not in (
            ".zarr",
            ".runs",
        ):
            for member in sorted(path.rglob("*")):
                if member.is_file() and "__pycache__" not in member.parts:
                    yield str(PurePosixPath(name) / member.relative_to(path))


def _keys(study: Path, changes: Iterable[str]) -> list[tuple[str, object]]:
    """The values that may name files, from the study file and from `--set`, with their dotted keys."""
    keys = dict(_flat("", tomllib.loads(decode(study.read_bytes()).replace("\u00a0", " "))))
    for change in changes:
        key, _, text = map(str.strip, change.partition("="))
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except ValueError:
            value = text
        keys = {old: each for old, each in keys.items() if not f"{old}.".startswith(f"{key}.")}
        keys |= _flat(key, value)
    return [(key, value) for key, value in keys.items() if key.partition(".")[0] not in ("cluster", "store")]


def _flat(key: str, value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _flat(f"{key}.{name}".lstrip("."), each)
    else:
        yield key, value


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)
