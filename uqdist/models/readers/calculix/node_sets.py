"""The node sets of a deck. A .frd file does not list them."""

import collections
from collections.abc import Iterator

from uqdist.errors import suggest
from uqdist.models.readers.run_folder import RunFolder
from uqdist.models.readers.selection import Unreadable

_DEEPEST_INCLUDE = 10


def node_set(folder: RunFolder, deck: str, name: str) -> set[int]:
    if not folder.has(deck):
        raise Unreadable(f"has no sets, and there is no {deck} to take them from")
    sets: dict[str, set[int]] = collections.defaultdict(set)
    keyword, keys = "", dict[str, str]()
    for line in _lines(folder, deck, 0):
        if line.startswith("*"):
            keyword, keys = _card(line.upper())
        elif keyword in ("*NODE", "*NSET") and "NSET" in keys:
            members, entries = sets[keys["NSET"]], [each for each in line.upper().split(",") if each]
            if "GENERATE" in keys and len(entries) > 1 and all(map(str.isdecimal, entries)):
                first, last, *step = map(int, entries)
                members.update(range(first, last + 1, max([1, *step])))
                continue
            for entry in entries[:1] if keyword == "*NODE" else entries:
                if not entry.isdecimal() and entry not in sets:
                    raise Unreadable(f'has no sets, and {deck} has "{entry[:40]}" in the set {keys["NSET"]}')
                members |= {int(entry)} if entry.isdecimal() else sets[entry]
    if name.upper() not in sets:
        raise Unreadable(
            f'has only nodes, and {deck} has no node set "{name}" ({suggest(name, sets).rstrip(".")})'
        )
    return sets[name.upper()]


def _lines(folder: RunFolder, deck: str, depth: int) -> Iterator[str]:
    """Without blanks and comments, and with the included files in place."""
    for text in folder.lines(deck):
        line = "".join(text.split())
        if line.upper().startswith("*INCLUDE") and depth < _DEEPEST_INCLUDE:
            yield from _lines(folder, line.partition("=")[2].strip('"'), depth + 1)
        elif line and not line.startswith("**"):
            yield line


def _card(line: str) -> tuple[str, dict[str, str]]:
    keyword, *parameters = line.split(",")
    return keyword, {each.partition("=")[0]: each.partition("=")[2] for each in parameters}
