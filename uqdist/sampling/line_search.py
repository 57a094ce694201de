"""The failure probability along one line of standard normal space, from few values of g.

    p = ∫ 1[g(v + c α) ≤ 0] φ(c) dc

g is the limit-state function, v the base point, α the important direction and φ the standard normal density.
If g decreases through a single root c*, then p = Φ(−c*), and a safeguarded secant method finds c*. Otherwise
the line is scanned on a grid. See de Angelis (2015), section 3.1.1. Unlike there, the root keeps its sign,
since the base point may lie in the failure domain.

A search is a generator: it yields the distances c that it needs, and is sent the values of g there. Many
lines can thus advance together, with one parallel batch of runs for each round.
"""

import itertools
import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import special

from uqdist.arrays import Floats
from uqdist.sampling.subset_simulation import SIGN_ONLY, LimitStateFunction

_T = TypeVar("_T")
_Search = Generator[Sequence[float], Sequence[float], _T]

# The numbers below are round values, with no tuning on record.
# The tolerance on a root, in standard deviations. The relative error of p is about β times this.
ROOT_ERROR = 0.003
_LEAST_CURVATURE = 0.15  # The assumed |g″ / 2g′|, so that two values alone do not pass for an exact root.
# In standard deviations: the longest step, which a small slope must not exceed; the distance below which the
# whole line counts as failing; and the spacing of a scan.
_LONGEST_STEP, _NEAREST, _GRID = 3.0, -4.0, 0.75
_FAR_FROM_GUESS = 2.5  # A root this far beyond the guess suggests that a nearer one was skipped.
# These end a search that does not converge, or that keeps meeting runs without a result.
_MOST_STEPS, _MOST_WITHOUT_RESULT = 24, 4


@dataclass(frozen=True)
class Line:
    """The result of the search on one line."""

    probability: float
    least: float  # These bounds differ from `probability` only where runs gave no result.
    most: float
    root: float = math.nan  # set only if the line has a single root
    slope: float = math.nan
    irregular: float = 0.0  # the error that the assumption of a single root would have made
    nearest: float = math.nan  # on a scanned line, the distance nearest 0 at which g ≤ 0

    @classmethod
    def known(cls, probability: float, root: float = math.nan, slope: float = math.nan) -> "Line":
        return cls(probability, probability, probability, root, slope)


def _between(near: float, far: float) -> float:
    """Return Φ(far) − Φ(near), accurately in both tails."""
    return float(
        special.ndtr(-near) - special.ndtr(-far) if near > 0 else special.ndtr(far) - special.ndtr(near)
    )


def _tail(distance: float) -> float:
    return _between(distance, math.inf)


def _secant(seen: dict[float, float], slope: float) -> tuple[float, float, float]:
    """Return the secant root through the two values nearest 0, the slope, and the estimated error."""
    if max(map(abs, seen.values())) >= SIGN_ONLY:  # Only bisection finds a jump.
        return math.nan, math.nan, math.inf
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
    """Find the root of a g that decreases along the line, or return None. `seen` maps distances to g."""
    place, missing = start, 0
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
        if place not in seen:  # No result: try nearby, and then closer to a run with a result.
            if (missing := missing + 1) == _MOST_WITHOUT_RESULT:
                break
            known = safe if math.isfinite(safe) else min(failing, start) - 2 * missing
            place = round(place + 0.05 if missing == 1 else (place + known) / 2, 4)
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
    if not missing:
        return None
    guess = min(failing, max(safe, start if math.isnan(root) else root))
    return Line(_tail(guess), _tail(failing), _tail(safe))


def _every_root(seen: dict[float, float], reach: float, offsets: Sequence[float]) -> _Search[Line]:
    """Scan the whole line on a grid. The sign of g next to a run without a result stays unknown.

    A grid misses thin regions. A second grid with its own random offset corrects for them without bias.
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
            side = 1.0 if after <= 0 else -1.0  # so that side · g decreases
            ends = {near: side * (before or -1e-300), far: side * (after or -1e-300)}
            line = yield from _with_sign(_one_root(ends, near, -1.0, math.inf), side)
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


def _with_sign(search: _Search[_T], side: float) -> _Search[_T]:
    """Run a search on `side` · g."""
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
    """Search one line, from a guess `start` of the root and a guess of the negative slope.

    Failure beyond the distance `reach` is ignored. With `check_behind`, g is also evaluated behind the origin
    and beyond the guess. With `check_skipped`, a line without a root near the guess is scanned, in case a
    step passed over one. With `whole`, the line is always scanned. `offsets` shift the two grids of a scan.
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
    may_have_skipped = check_skipped and line and line.least == line.most < _tail(start + _FAR_FROM_GUESS)
    if line is None or may_have_skipped:
        scanned = yield from _every_root(seen, min(reach, max(abs(start) + 2.5, 4.0)), offsets)
        if line is None or scanned.probability > 1.1 * line.probability:
            return scanned
    return line


def follow(
    g: LimitStateFunction, bases: Floats, direction: Floats, searches: list[_Search[Line]]
) -> list[Line]:
    """Run one search for each row of `bases`, (lines, dimension), with all lines advancing together."""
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
