"""The least value of a function in each of many boxes at once, which need not lie at a corner.

This gives the extremes min g(x) and max g(x) of interval Monte Carlo (Schöbi, 2019, section 6.2.3), where the
literature uses a genetic algorithm. Each step fits a parabola along each axis and moves to the vertices.
A place is a point of the unit cube; places have the shape (boxes, dimension).
"""

import functools
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from uqdist.arrays import Floats, Ints
from uqdist.sampling.designs import sobol

OnBoxes = Callable[[Floats, Ints], Floats]  # of places in the unit cube, and the box that each lies in
Effort = Literal["rough", "sign", "near zero", "full"]
REACHES = (0.5, 0.03, 0.2, 0.08, 0.02)  # the second tests whether a corner is a minimum at all
# These bound the evaluations in each box: corners that are tried, and steps along a slanting valley.
_MOST_CORNERS, _VALLEY_ROUNDS = 16, 8
# Points in all on the axes, for a narrow dip. With more axes than this, they would be too sparse to help.
_SCANNED, _MOST_SCANNED = 20, 5
_DIGITS = 4  # of a place, so that a replay on another machine asks for the same runs
# Places in one call of the function, to bound its memory.
_TILE = 2**16


class BoxSearch:
    """Holds the best place in each box, and improves it. NaN counts as no improvement.

    Each call of `function` holds all places that do not wait on each other, so it is one parallel batch.
    """

    def __init__(self, function: OnBoxes, starts: Floats) -> None:
        self._function = function
        self.places = starts.copy()
        self.incomplete = np.zeros(len(starts), dtype=bool)  # whether the function was NaN somewhere
        self.values = self._evaluate(starts[:, None], np.arange(len(starts)))[:, 0]
        self.spread = np.zeros(len(starts))  # how far the function is known to vary within each box

    def _evaluate(self, places: Floats, rows: Ints) -> Floats:
        """(boxes, tries) from places (boxes, tries, dimension)."""
        boxes = np.repeat(rows, places.shape[1])
        flat = places.reshape(len(boxes), places.shape[2])
        tiles = range(0, len(flat), _TILE)
        values = np.concatenate(
            [self._function(flat[at : at + _TILE], boxes[at : at + _TILE]) for at in tiles]
        )
        self.incomplete[boxes[np.isnan(values)]] = True
        return np.where(np.isnan(values), np.inf, values).reshape(places.shape[:2])

    def _keep_best(self, places: Floats, values: Floats, rows: Ints) -> None:
        best = np.arange(len(rows)), values.argmin(axis=1)
        better = values[best] < self.values[rows]
        self.places[rows[better]], self.values[rows[better]] = places[best][better], values[best][better]

    def try_out(self, places: Floats, rows: Ints) -> None:
        """The same places in each of these boxes."""
        if len(rows):
            every = np.broadcast_to(places, (len(rows), *places.shape))
            values = self._evaluate(every, rows)
            with np.errstate(invalid="ignore"):
                self.spread[rows] = np.fmax(
                    self.spread[rows], np.abs(values - self.values[rows, None]).max(axis=1)
                )
            self._keep_best(every, values, rows)

    def scan(self, points: int, rows: Ints) -> None:
        """Along each axis through the best place, for a dip that a parabola would not see."""
        if len(rows):
            dimension, grid = self.places.shape[1], np.round(np.linspace(0, 1, points + 2)[1:-1], _DIGITS)
            on_axis = np.repeat(np.eye(dimension, dtype=bool), points, axis=0)
            places = np.where(on_axis, np.tile(grid, dimension)[:, None], self.places[rows, None])
            self._keep_best(places, self._evaluate(places, rows), rows)

    def step(self, reach: float, rows: Ints) -> None:
        """Fit a parabola along each axis, and move to the best of all of them at once."""
        if not len(rows):
            return
        here, dimension = self.places[rows], self.places.shape[1]
        left, right = np.maximum(here - reach, 0), np.minimum(here + reach, 1)
        left, right = (
            np.round(np.where(here < 0.1 * reach, np.minimum(here + 2 * reach, 1), left), _DIGITS),
            np.round(np.where(here > 1 - 0.1 * reach, np.maximum(here - 2 * reach, 0), right), _DIGITS),
        )
        axes = np.eye(dimension, dtype=bool)
        probes = np.concatenate(
            [np.where(axes, side[:, None], here[:, None]) for side in (left, right)], axis=1
        )
        values = self._evaluate(probes, rows)
        with np.errstate(all="ignore"):
            rises = np.split(values - self.values[rows, None], 2, axis=1)
            slopes = rises[0] / (left - here), rises[1] / (right - here)
            curvature = (slopes[1] - slopes[0]) / (right - left)
            vertex = np.clip(
                (here + left) / 2 - slopes[0] / (2 * curvature), here - 2 * reach, here + 2 * reach
            )
            lowest = np.where(np.fmin(*rises) < 0, np.where(rises[0] <= rises[1], left, right), here)
            moved = np.asarray(
                np.round(
                    np.where((curvature > 0) & np.isfinite(vertex), np.clip(vertex, 0, 1), lowest), _DIGITS
                ),
                dtype=float,
            )
            self.spread[rows] = np.fmax(self.spread[rows], np.fmax(*np.abs(rises)).sum(axis=1))
        self._keep_best(probes, values, rows)
        if len(new := np.flatnonzero((moved != self.places[rows]).any(axis=1))):
            self._keep_best(moved[new, None], self._evaluate(moved[new, None], rows[new]), rows[new])

    def descend(self, rows: Callable[[], Ints], reaches: Sequence[float] = REACHES) -> None:
        """A corner that two steps in a row have not left is final."""
        idle = np.zeros(len(self.places), dtype=int)
        for reach in reaches:
            active = rows()
            active = active[(idle[active] < 2) | (self.places[active] % 1).any(axis=1)]
            before = self.values[active]
            self.step(reach, active)
            idle[active] = np.where(self.values[active] < before, 0, idle[active] + 1)

    def follow_valleys(self) -> None:
        """Steps along the axes zigzag in a slanting valley. Two of them show which way it runs."""
        rows = np.flatnonzero((self.places % 1).any(axis=1))
        for _ in range(_VALLEY_ROUNDS):
            start, before = self.places[rows], self.values[rows]
            self.step(REACHES[-1], rows)
            moved = self.values[rows] < before - 1e-6 * self.spread[rows]
            if not len(rows := rows[moved]):
                return
            self.step(REACHES[-1], rows)
            onward = (self.places[rows] - start[moved])[:, None] * np.array([[1.0], [4.0], [16.0]])
            places = np.round(np.clip(self.places[rows, None] + onward, 0, 1), _DIGITS)
            self._keep_best(places, self._evaluate(places, rows), rows)


@functools.cache
def _scatter(dimension: int) -> Floats:
    """Places inside the cube, and its corners or some of them."""
    rng = np.random.default_rng(dimension)
    inside = np.round(sobol(min(16, 2 * dimension), dimension, rng), _DIGITS)
    if 2**dimension > _MOST_CORNERS:
        return np.vstack([inside, np.round(sobol(_MOST_CORNERS, dimension, rng))])
    return np.vstack([inside, (np.arange(2**dimension)[:, None] >> np.arange(dimension)) & 1])


def box_minima(function: OnBoxes, count: int, dimension: int, effort: Effort = "full") -> BoxSearch:
    """A `rough` search is exact only for sums of parabolas. `near zero` goes on from there only where the
    sign may still change, and `sign` also leaves a box as soon as one value is 0 or less.
    """
    search, every = BoxSearch(function, np.full((count, dimension), 0.5)), np.arange(count)

    def open_boxes() -> Ints:
        return np.flatnonzero(search.values > 0) if effort == "sign" else every

    def undecided() -> Ints:
        clear = (search.values <= 0) | ((search.values > search.spread) & (search.spread > 0))
        return every if effort == "full" else np.flatnonzero(~clear)

    if dimension:
        search.step(0.5, open_boxes())
    if dimension and effort != "rough":
        if dimension > 1:  # along the axes, a saddle looks flat
            search.try_out(_scatter(dimension)[-1:], open_boxes())
        search.try_out(_scatter(dimension), undecided())
        if dimension <= _MOST_SCANNED:
            search.scan(_SCANNED // dimension, undecided())
        search.descend(undecided)
        if effort == "full" and dimension > 1:
            search.follow_valleys()
    return search


def several_minima(function: Callable[[Floats], Floats], dimension: int) -> tuple[Floats, Floats]:
    """Where in the unit cube each of a function's values is least, and those values.

    The searches share every call, and start on a lattice, where they often ask for the same place.
    """
    at = functools.cache(lambda *place: function(np.array(place)))
    count = min(128, 16 * dimension, 8 * len(at(*[0.5] * dimension)))
    scattered = sobol(count, max(1, dimension), np.random.default_rng(0))[:, :dimension]
    starts = np.vstack([np.outer([0.5, 0, 1], np.ones(dimension)), np.floor(3 * scattered) / 2])
    values = np.array([at(*place) for place in starts])
    search = BoxSearch(
        lambda places, rows: np.array([at(*place)[row] for place, row in zip(places, rows, strict=True)]),
        starts[np.nan_to_num(values, nan=np.inf).argmin(axis=0)],
    )
    if dimension:
        search.descend(lambda: np.arange(values.shape[1]), (0.5, 0.1, 0.5, 0.1))
    return search.places, search.values
