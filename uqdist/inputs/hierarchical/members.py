"""Many members of one family, which are evaluated at once."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy import special

from uqdist.arrays import Floats, Ints
from uqdist.errors import StudyError
from uqdist.inputs.distributions.families import Member, build_member
from uqdist.inputs.distributions.precise import FROM_NORMAL

_TILE = 2**20  # values that are computed at once, to bound the memory


class Members:
    """One for each entry of the arrays in `varying`. `is_valid` says whose parameters the family allows.

    The methods give a row for each member, which is meaningless for one that is not valid.
    """

    def __init__(
        self,
        family: str,
        truncate: tuple[float, float] | None,
        fixed: Mapping[str, float],
        varying: Mapping[str, Floats],
    ) -> None:
        built: list[Member | None] = []
        errors = []
        for row in np.transpose(list(varying.values())).tolist():
            try:
                built.append(build_member(family, {**fixed, **dict(zip(varying, row, strict=True))}))
            except StudyError as error:
                built.append(None)
                errors.append(error)
        if (first := next(filter(None, built), None)) is None:
            raise errors[0]
        self._family, self._truncate = first.family, truncate or (-np.inf, np.inf)
        self._arguments = {
            key: np.array([[(each or first).arguments.get(key, np.nan)] for each in built])
            for key in first.arguments
        }
        low, high = (self._of(name, np.array(self._truncate)) for name in ("cdf", "sf"))
        # As for a single distribution, differences are taken in the smaller tail.
        self._below, self._above = low[:, :1], high[:, 1:]
        self._mass = np.where(self._below > 0.5, high[:, :1] - self._above, low[:, 1:] - self._below)
        self.is_valid = np.array([each is not None for each in built]) & (self._mass[:, 0] > 0)

    def __len__(self) -> int:
        return len(self.is_valid)

    def __getitem__(self, rows: Ints) -> Self:
        part = copy.copy(self)
        part._arguments = {key: each[rows] for key, each in self._arguments.items()}
        for name in ("_below", "_above", "_mass", "is_valid"):
            setattr(part, name, getattr(self, name)[rows])
        return part

    def _of(self, function: str, x: Any) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(getattr(self._family, function)(x, **self._arguments))

    @property
    def support(self) -> tuple[float, float]:
        low, high = self._family.support(**self._arguments)
        return max(float(np.min(low)), self._truncate[0]), min(float(np.max(high)), self._truncate[1])

    def from_normal(self, u: Floats) -> Floats:
        """u is (points,), or (members, points)."""
        if self._family.name in FROM_NORMAL and not np.isfinite(self._truncate).any():
            shapes = {key: each for key, each in self._arguments.items() if key not in ("loc", "scale")}
            standard = FROM_NORMAL[self._family.name](u, **shapes)
            return np.asarray(self._arguments.get("loc", 0.0) + self._arguments.get("scale", 1.0) * standard)
        below, above = self._below + self._mass * special.ndtr(u), self._above + self._mass * special.ndtr(-u)
        # SciPy skips what is not a probability, so each value is computed only once.
        low = below <= above
        x = np.where(
            low, self._of("ppf", np.where(low, below, -1)), self._of("isf", np.where(low, -1, above))
        )
        return np.asarray(np.clip(x, *self._truncate))

    def _between(self, lows: Any, highs: Any) -> Floats:
        """The probability of each interval."""
        lows, highs = np.clip(lows, *self._truncate), np.clip(highs, *self._truncate)
        below = self._of("cdf", lows)
        inside = np.where(
            below > 0.5, self._of("sf", lows) - self._of("sf", highs), self._of("cdf", highs) - below
        )
        return np.asarray(np.maximum(inside, 0) / self._mass)

    def tails(self, x: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """P(X ≤ x) and P(X > x), each (mixtures, points), for `weights`, (mixtures, members)."""
        tiles = self._tiles(x)
        below = [weights @ self._between(self._truncate[0], each) for each in tiles]
        return np.hstack(below), np.hstack(
            [weights @ self._between(each, self._truncate[1]) for each in tiles]
        )

    def _tiles(self, x: Floats) -> list[Floats]:
        return np.array_split(x, 1 + len(x) * len(self) // _TILE)

    def log_likelihood(self, lows: Floats, highs: Floats) -> Floats:
        """Of values that lie between these ends, or are exact if the two are equal. It is (members,)."""
        is_exact, total = lows == highs, np.zeros(len(self))
        with np.errstate(all="ignore"):
            for x in self._tiles(lows[is_exact]):
                density = self._of("logpdf", x) - np.log(self._mass)
                total += np.where((self._truncate[0] <= x) & (x <= self._truncate[1]), density, -np.inf).sum(
                    1
                )
            for low, high in zip(self._tiles(lows[~is_exact]), self._tiles(highs[~is_exact]), strict=True):
                total += np.log(self._between(low, high)).sum(axis=1)
        return np.where(self.is_valid & (total < np.inf), total, -np.inf)
