"""The values of one quantity that a reader asks for."""

import itertools
import math
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Literal

import numpy as np

from uqdist.errors import listing
from uqdist.models.readers.calculix.dat import results_in_dat
from uqdist.models.readers.calculix.frd import results_in_frd
from uqdist.models.readers.calculix.node_sets import node_set
from uqdist.models.readers.calculix.quantities import BY_MODE, Results, quantity_named
from uqdist.models.readers.components import component_of
from uqdist.models.readers.run_folder import RunFolder
from uqdist.models.readers.selection import Reading, Selection, Take, Unreadable

_ROWS_AT_ONCE = 10_000
_SAME_TIME = 1e-5  # relative; a .frd file has six digits


@dataclass(frozen=True)
class Request:
    """The keys of a reader that has `quantity`. Without `time`, it is the last."""

    quantity: str
    component: int | str | None
    set: str | None
    row: int | None
    time: float | Literal["all"] | None
    mode: int | None
    take: Take | None


def read_quantity(folder: RunFolder, file: str, request: Request) -> Reading:
    path, quantity = PurePosixPath(file), quantity_named(request.quantity)
    is_frd = path.suffix.lower() == ".frd"
    nodes = node_set(folder, str(path.with_suffix(".inp")), request.set) if is_frd and request.set else None
    selection, warnings = Selection(request.take or "last"), []
    present: dict[str, None] = {}
    sets: dict[str, None] = {}
    times: list[float] = []
    read: Results | None = None
    last_time, size = 0.0, 0
    for results in (results_in_frd if is_frd else results_in_dat)(folder.lines(file)):
        present[results.quantity + " of a mode" * (results.mode is not None)] = None
        last_time = results.time if results.mode is None else last_time
        if results.quantity != quantity or (results.mode != request.mode and quantity not in BY_MODE):
            continue
        sets[results.set] = None
        if not is_frd and request.set is not None and results.set.upper() != request.set.upper():
            continue
        if len(sets) > 1 and request.set is None:
            raise Unreadable(f"has {quantity} for the sets {listing(sets)}. Name one with `set`")
        times.append(results.time)
        if isinstance(request.time, float) and not math.isclose(
            results.time, request.time, rel_tol=_SAME_TIME
        ):
            continue
        if read and results.time == read.time and request.mode is None and quantity not in BY_MODE:
            warnings = [f"has {quantity} twice for one time, as after *BUCKLE, and the first was read."]
            continue
        if request.time != "all":
            selection = Selection(selection.take)
        before, size = size, _select(selection, results, request, nodes)
        if size < before and not is_frd and quantity not in BY_MODE:
            warnings = [
                f"has {size} rows of {quantity} at one time, and {before} before. It may be cut short."
            ]
        read = results
    if read is None:
        raise Unreadable(_what_is_missing(request, quantity, present, sets, times))
    if request.time is None and request.mode is None and quantity not in BY_MODE and read.time < last_time:
        warnings.append(
            f"has {quantity} only up to time {read.time:g} of {last_time:g}. Set `time` if that is meant."
        )
    if selection.count > 1 and request.take is None:
        one = "`mode`" if quantity in BY_MODE else "`row`"
        raise Unreadable(f'has {selection.count:,} values of {quantity}. Add {one}, or `take` such as "max"')
    reading = selection.reading()
    at = (
        "" if quantity in BY_MODE else " at all times" if request.time == "all" else f" at time {read.time:g}"
    )
    return Reading(reading.value, f"{quantity}{at}, {reading.source}", warnings)


def _select(selection: Selection, results: Results, request: Request, nodes: set[int] | None) -> int:
    """Returns the number of rows in the table."""
    key = request.row if request.row is not None or results.quantity not in BY_MODE else request.mode
    size, width, chosen = 0, 0, 0
    while rows := list(itertools.islice(results.rows, _ROWS_AT_ONCE)):
        size, width = size + len(rows), width or max(len(results.components), len(rows[0][2]))
        for line, _, values in (row for row in rows if len(row[2]) != width):
            raise Unreadable(f"has a row with {len(values)} values in place of {width}", line)
        rows = [row for row in rows if key in (None, row[1]) and (nodes is None or row[1] in nodes)]
        if rows:
            names = results.components if len(results.components) == width > 1 else []
            found = component_of(np.array([row[2] for row in rows]), names, request.component)
            for row, value in zip(rows, found.tolist(), strict=True):
                selection.add(repr(value), row[0])
            chosen += len(rows)
    if nodes is not None and key is None and chosen < len(nodes):
        cause = f"has only {chosen} of the {len(nodes)} nodes of the set {request.set}"
        raise Unreadable(f"{cause} (for shells and beams, add OUTPUT=2D to *NODE FILE)", results.heading)
    if not chosen:
        raise Unreadable(f"has no row {key} of {results.quantity}", results.heading)
    return size


def _what_is_missing(
    request: Request, quantity: str, present: dict[str, None], sets: dict[str, None], times: list[float]
) -> str:
    if times:
        return f"has no {quantity} at time {request.time:g} (it has {listing(f'{time:g}' for time in times)})"
    if sets:
        return f'has no {quantity} for the set "{request.set}" (it has {listing(sets)})'
    of_mode = f" of mode {request.mode}" * (request.mode is not None)
    return f'has no "{quantity}"{of_mode} (it has {listing(present) or "no results"})'
