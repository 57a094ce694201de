"""Finds stored points again, although another machine may compute their last bits differently."""

import numpy as np

from uqdist.arrays import Floats, Ints

# Points are the same if every input agrees to this relative difference, which is about 900 times the machine
# epsilon. It allows for rounding, and is far below any step of a finite difference. Chosen by judgement.
SAME_POINT = 2e-13


def _keys(points: Floats) -> Floats:
    """Project the logarithms on a fixed direction, so that relatively close points get close keys."""
    weights = 1 + np.random.default_rng(0).random(int(points.shape[1]))
    weights /= weights.sum()
    mantissas, exponents = np.frexp(points)
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log2(np.abs(mantissas)) + exponents
        return np.asarray(np.where(points == 0, -37.3, logs + 11.7 * (points < 0)) @ weights)


class PointIndex:
    def __init__(self) -> None:
        self._keys = np.empty(0)
        self._rows = np.empty(0, dtype=np.int64)

    def find(self, points: Floats, stored: Floats) -> Ints:
        """The first row of `stored` that equals each point, or -1. `stored` may only grow between calls."""
        self._extend(stored)
        keys = _keys(points)
        reach = 4 * SAME_POINT * (1 + np.abs(keys) / 20)
        position = np.searchsorted(self._keys, keys - reach)
        end = np.searchsorted(self._keys, keys + reach, side="right")
        found = np.full(len(points), len(stored))
        searching = np.flatnonzero(position < end)
        while len(searching):
            rows = self._rows[position[searching]]
            same = np.isclose(points[searching], stored[rows], rtol=SAME_POINT, atol=0).all(axis=1)
            found[searching[same]] = np.minimum(found[searching[same]], rows[same])
            position[searching] += 1
            searching = searching[position[searching] < end[searching]]
        return np.where(found < len(stored), found, -1)

    def _extend(self, stored: Floats) -> None:
        known = len(self._rows)
        if len(stored) > known:
            keys = _keys(stored[known:])
            order = np.argsort(keys)
            places = np.searchsorted(self._keys, keys[order])
            self._keys = np.insert(self._keys, places, keys[order])
            self._rows = np.insert(self._rows, places, order + known)


def first_occurrence(points: Floats) -> Ints:
    """For each point, the position of the first one that equals it."""
    # Exact copies go first: thousands of them would make the search below quadratic.
    as_bytes = np.ascontiguousarray(points + 0.0).view(f"V{8 * points.shape[1]}").ravel()
    _, firsts, copies = np.unique(as_bytes, return_index=True, return_inverse=True)
    distinct = np.sort(firsts)
    first = np.arange(len(points))
    first[distinct] = distinct[PointIndex().find(points[distinct], points[distinct])]
    first = first[firsts[copies]]
    while (first[first] != first).any():  # a is near b and b near c
        first = first[first]
    return first
