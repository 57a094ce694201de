"""The failure probability along one line of standard normal space, from as few values as will do.

A search is a generator: it yields the distances along the line that it wants, and is sent their margins.
So many lines can advance together, each round being one parallel batch.
"""

import itertools
import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import special

from uqdist.arrays import Floats
from uqdist.sampling.subset_simulation import LimitStateFunction

_T = TypeVar("_T")
_Search = Generator[Sequence[float], Sequence[float], _T]

ROOT_ERROR = 0.003  # in standard deviations
_LEAST_CURVATURE = 0.15  # assumed of the margin, as half its second derivative over its first
_LONGEST_STEP, _NEAREST, _GRID = 3.0, -4.0, 0.75
_SURPRISE = 2.5
_MOST_STEPS, _MOST_FAILED = 24, 4


@dataclass(frozen=True)
class Line:
    probability: float
    least: float  # these two differ from it where runs gave no result
    most: float
    root: float = math.nan  # if failure begins at one point, and lasts
    slope: float = math.nan
    irregular: float = 0.0  # by how much a search for one root would have erred
    nearest: float = math.nan  # of a whole line's failed places, to its base

    @classmethod
    def known(cls, probability: float, root: float = math.nan, slope: float = math.nan) -> "Line":
        return cls(probability, probability, probability, root, slope)


def _between(near: float, far: float) -> float:
    return float(
        special.ndtr(-near) - special.ndtr(-far) if near > 0 else special.ndtr(far) - special.ndtr(near)
    )


def _tail(distance: float) -> float:
    return _between(distance, math.inf)


def _secant(seen: dict[float, float], slope: float) -> tuple[float, float, float]:
    """The root through the two values nearest 0, the slope there, and the root's likely error."""
    (first, value), *others = sorted(seen.items(), key=lambda item: abs(item[1]))
    if not others:
        return first - value / slope, slope, 2 * abs(value / slope)
    slopes = [(other - value) / (place - first) for place, other in others[:2]]
    if not slopes[0]:
        return math.nan, 0.0, math.inf
    root, curvature = first - value / slopes[0], _LEAST_CURVATURE
    if len(slopes) > 1:
        curvature = max(curvature / 3, 1.5 * abs((slopes[1] / slopes[0] - 1) / (others[1][0] - others[0][0])))
    return root, slopes[0], curvature * abs(root - first) * abs(root - others[0][0])


def _one_root(seen: dict[float, float], start: float, slope: float, reach: float) -> _Search[Line | None]:
    """Of a margin that falls along the line. None if it turns out not to."""
    place, failed = start, 0
    for step in range(_MOST_STEPS):
        if place not in seen:
            (value,) = yield [place]
            seen |= {} if math.isnan(value) else {place: value}
        safe = max((each for each, value in seen.items() if value > 0), default=-math.inf)
        failing = min((each for each, value in seen.items() if value <= 0), default=math.inf)
        if safe > failing:
            return None
        if (safe >= reach or failing <= _NEAREST) and math.isinf(failing - safe):
            return Line.known(float(safe < reach))
        root, slope_here, error = _secant(seen, slope) if seen else (start, slope, math.inf)
        if place not in seen:  # step aside, and then back towards where the model works
            if (failed := failed + 1) == _MOST_FAILED:
                break
            known = safe if math.isfinite(safe) else min(failing, start) - 2 * failed
            place = round(place + 0.05 if failed == 1 else (place + known) / 2, 4)
            continue
        bracketed = math.isfinite(safe) and math.isfinite(failing)
        if slope_here > 0 and not bracketed:
            return None
        if failing - safe < 2 * ROOT_ERROR and not safe <= root <= failing:
            root = (safe + failing) / 2
        if safe <= root <= failing and (error < ROOT_ERROR or failing - safe < 2 * ROOT_ERROR):
            return Line.known(_tail(root), root, slope_here if slope_here < 0 else math.nan)
        if bracketed:
            place = root if safe < root < failing and (step < 5 or step % 2) else (safe + failing) / 2
        elif math.isfinite(safe):
            place = min(root if root > safe else math.inf, safe + _LONGEST_STEP, reach)
        else:
            place = max(root if root < failing else -math.inf, failing - _LONGEST_STEP, _NEAREST)
        place = round(place, 4)
    if not failed:
        return None
    guess = min(failing, max(safe, start if math.isnan(root) else root))
    return Line(_tail(guess), _tail(failing), _tail(safe))


def _every_root(seen: dict[float, float], reach: float, offsets: Sequence[float]) -> _Search[Line]:
    """From a grid along the whole line. A stretch next to a run without a result stays in doubt.

    A grid misses thin regions. A second one, at a random offset of its own, corrects for them without bias.
    """
    grid, check = (
        np.round(np.arange(-reach, reach + _GRID, _GRID) - each * _GRID, 4).tolist() for each in offsets
    )
    checks = np.array((yield [*check, *grid]))
    values = seen | dict(zip(grid, checks[len(check) :].tolist(), strict=True))
    known = sorted((place, value) for place, value in values.items() if not math.isnan(value))
    if not known:
        return Line(0.0, 0.0, 1.0)
    stretches = [(-math.inf, known[0][1]), *known, (math.inf, known[-1][1])]
    sums, of_last_root = np.zeros(3), float(all(value <= 0 for _, value in known))
    for (near, before), (far, after) in itertools.pairwise(stretches):
        whole, turn = _between(near, far), near
        if any(near < place < far for place in grid):
            sums += [whole * ((before <= 0) + (after <= 0)) / 2, 0, whole]
            continue
        if (before <= 0) != (after <= 0):
            side = 1.0 if after <= 0 else -1.0  # so that the margin falls, with no tie at 0
            ends = {near: side * (before or -1e-300), far: side * (after or -1e-300)}
            line = yield from _turned(_one_root(ends, near, -1.0, math.inf), side)
            if line is None or math.isnan(turn := line.root):
                sums += [whole / 2, 0, whole]
                continue
            of_last_root = _tail(turn) if side > 0 else of_last_root
        sums += _between(near, turn) * (before <= 0) + _between(turn, far) * (after <= 0)
        for place, value in zip(check, checks, strict=False):
            if near < place < far and (value <= 0 if (before if place < turn else after) > 0 else value > 0):
                sums += (1 if value <= 0 else -1) * _GRID * math.exp(-(place**2) / 2) / math.sqrt(2 * math.pi)
    nearest = min((place for place, value in known if value <= 0), key=abs, default=math.nan)
    probability, least, most = sums.tolist()
    return Line(probability, least, most, irregular=abs(probability - of_last_root), nearest=nearest)


def _turned(search: _Search[_T], side: float) -> _Search[_T]:
    try:
        wanted = next(search)
        while True:
            wanted = search.send([side * value for value in (yield wanted)])
    except StopIteration as end:
        result: _T = end.value
        return result


def search_line(
    start: float,
    slope: float,
    reach: float,
    *,
    check_behind: bool = False,
    check_skipped: bool = False,
    whole: bool = False,
    offsets: Sequence[float] = (0.0, 0.5),
) -> _Search[Line]:
    """From a guess of the root and of the (negative) slope. What lies beyond `reach` counts for nothing.

    A `scout` also looks behind the origin and beyond that guess. A `wary` search that finds no root near
    the guess makes sure that it has not stepped over one. `whole` assumes nothing about the roots.
    """
    seen: dict[float, float] = {}
    start = round(start, 4)
    if check_behind and not whole:
        places = [start, -(far := round(max(abs(start) + 1.5, 2.5), 2)), far]
        seen = {
            place: value for place, value in zip(places, (yield places), strict=True) if not math.isnan(value)
        }
        whole = start > 0 and seen.get(-far, 1) <= 0
    line = None if whole else (yield from _one_root(seen, start, slope, reach))
    surprised = check_skipped and line and line.least == line.most < _tail(start + _SURPRISE)
    if line is None or surprised:
        scanned = yield from _every_root(seen, min(reach, max(abs(start) + 2.5, 4.0)), offsets)
        if line is None or scanned.probability > 1.1 * line.probability:
            return scanned
    return line


def follow(
    g: LimitStateFunction, bases: Floats, direction: Floats, searches: list[_Search[Line]]
) -> list[Line]:
    """Advance the line through each base point together."""
    wanted = {index: next(search) for index, search in enumerate(searches)}
    lines: dict[int, Line] = {}
    while wanted:
        counts = list(map(len, wanted.values()))
        places = np.concatenate(list(wanted.values()))
        values = g(bases[np.repeat(list(wanted), counts)] + places[:, None] * direction)
        for index, own in zip(list(wanted), np.split(values, np.cumsum(counts)[:-1]), strict=True):
            try:
                wanted[index] = searches[index].send(own.tolist())
            except StopIteration as end:
                lines[index] = end.value
                del wanted[index]
    return [lines[index] for index in range(len(searches))]
