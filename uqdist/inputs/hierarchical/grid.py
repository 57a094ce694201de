"""A quadrature rule for the distribution of one or two parameters θ.

    p(θ | data) ∝ prior(θ) Π f(xᵢ | θ)

f is the family's density, and xᵢ are the measurements (Schöbi, 2019, section 2.2). The nodes lie in the
standard normal coordinates v of the priors. Along each axis they are evenly spaced in t, where
v = centre + scale sinh(t). So they are dense at the mode, and still reach the far tails.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from uqdist.arrays import Floats
from uqdist.errors import StudyError
from uqdist.inputs.hierarchical.members import Members

# The numbers below are round values, with no tuning on record.
_REACH = 8.0  # The priors' transforms are accurate up to this many standard deviations.
_DEPTH = 36.0  # Nodes whose log density lies so far below the peak have no effect in double precision.
_SEARCH_NODES, _MOST_NODES, _MOST_ZOOMS = 33, 1025, 60
_CURVATURE = 2.0  # of the log density, from node to node. The rule then errs by about 5e-5.
_PATIENCE = 6  # zooms, after which a ridge is taken to be the reason that they do not settle
_LINEAR = 3.0  # standard deviations of the posterior, within which nodes are about evenly spaced

Model = Callable[[Floats], tuple[Members, Floats]]  # from v, (nodes, parameters): members and log likelihood


@dataclass(frozen=True)
class Axis:
    low: float = -_REACH
    high: float = _REACH
    centre: float = 0.0
    scale: float = _LINEAR
    count: int = _SEARCH_NODES

    def at(self, place: Floats) -> Floats:
        """v at a place between 0 and `count` − 1."""
        first, last = (math.asinh((end - self.centre) / self.scale) for end in (self.low, self.high))
        return np.asarray(
            self.centre + self.scale * np.sinh(first + (last - first) * place / (self.count - 1))
        )

    @property
    def nodes(self) -> Floats:
        return self.at(np.arange(self.count, dtype=float))

    def is_like(self, earlier: Self) -> bool:
        is_within = earlier.low - 1e-9 <= self.low and self.high <= earlier.high + 1e-9
        has_moved = abs(self.centre - earlier.centre) > self.scale / 2
        return is_within and not has_moved and 0.5 < self.scale / earlier.scale < 2

    def with_half_spacing(self) -> Self:
        return replace(self, count=2 * self.count - 1)


class Grid:
    """`weights` has an axis for each parameter, and sums to 1. `members` are in the same order, flattened."""

    def __init__(self, axes: Sequence[Axis], model: Model) -> None:
        self.axes = list(axes)
        mesh = np.meshgrid(*(each.nodes for each in axes), indexing="ij")
        self.v = np.column_stack([each.ravel() for each in mesh])
        self.members, log_likelihood = model(self.v)
        self._log_density = (log_likelihood - (self.v**2).sum(axis=1) / 2).reshape(mesh[0].shape)
        if not np.isfinite(peak := self._log_density.max()):
            raise StudyError("no parameters that the priors allow could give these values.", "data")
        widths = [np.hypot(each.scale, each.nodes - each.centre) for each in axes]
        self._widths = functools.reduce(np.multiply.outer, widths)
        self.weights = _shares(np.exp(self._log_density - peak) * self._widths)

    @property
    def prior_weights(self) -> Floats:
        """Flattened, and as if the family allowed every node."""
        return _shares(np.exp(-(self.v**2).sum(axis=1) / 2) * self._widths.ravel())

    def coarser(self, axis: int) -> Floats:
        """The weights of the rule with every other node along this axis. They show the rule's error."""
        return _shares(self.weights * (np.indices(self.weights.shape)[axis] % 2 == 0))

    @property
    def resolves_ridge(self) -> bool:
        """Whether nodes along the last axis lie within about a standard deviation, given the other parameter.

        If the parameters are strongly correlated, coarser nodes miss the ridge in a way that `coarser` cannot
        show.
        """
        with np.errstate(invalid="ignore"):
            curvature = np.abs(np.diff(self._log_density, 2))
        return bool((self.weights[..., 1:-1] * curvature).sum(where=np.isfinite(curvature)) < _CURVATURE)

    def zoomed(self) -> list[Axis]:
        """Axes around the nodes that matter. If one at an end does, that end returns to the full reach."""
        matters, axes = self._log_density > self._log_density.max() - _DEPTH, []
        for index, axis in enumerate(self.axes):
            others = tuple(each for each in range(len(self.axes)) if each != index)
            used = np.flatnonzero(matters.any(axis=others))
            low, high = np.array([-_REACH, *axis.nodes, _REACH])[[used[0], used[-1] + 2]].tolist()
            quartiles = axis.at(_places(self.weights.sum(axis=others)[None], np.array([0.25, 0.5, 0.75])))
            spread = float(quartiles[2] - quartiles[0]) / 1.35
            axes.append(replace(axis, low=low, high=high, centre=float(quartiles[1]), scale=_LINEAR * spread))
        return axes

    def draw(self, shares: Floats) -> Floats:
        """v, (draws, parameters), from uniform numbers of the same shape. Each cell is filled evenly."""
        rows = self.weights.reshape(len(self.weights), -1)
        places = [_places(rows.sum(axis=1)[None], shares[:, 0])]
        if len(self.axes) > 1:
            places.append(
                _places(rows[np.clip(np.round(places[0]).astype(int), 0, len(rows) - 1)], shares[:, 1])
            )
        return np.column_stack([axis.at(each) for axis, each in zip(self.axes, places, strict=True)])


def _shares(weights: Floats) -> Floats:
    return np.asarray(weights / max(weights.sum(), 1e-300))


def _places(weights: Floats, shares: Floats) -> Floats:
    """Quantiles of a histogram with a cell around each node. `weights` has one row, or one for each share."""
    weights = np.broadcast_to(weights / weights.sum(axis=1, keepdims=True), (len(shares), weights.shape[1]))
    ends, rows = np.cumsum(weights, axis=1), np.arange(len(shares))
    shares = np.clip(shares, 1e-12, 1 - 1e-12)
    cell = (ends < shares[:, None]).sum(axis=1)
    return np.asarray(cell + 0.5 - (ends[rows, cell] - shares) / weights[rows, cell])


def find_posterior(parameters: int, model: Model) -> list[Axis]:
    """Zoom, until the axes hold the posterior and fit its scale.

    A coarse grid can misplace one parameter, and with it the other. So the axes may also move and widen.
    """
    axes = [Axis()] * parameters
    for zooms in range(_MOST_ZOOMS):
        axes = (grid := Grid(axes, model)).zoomed()
        has_settled = all(new.is_like(old) for new, old in zip(axes, grid.axes, strict=True))
        if has_settled and grid.resolves_ridge:
            return axes
        if (has_settled or zooms >= _PATIENCE) and not grid.resolves_ridge:
            if axes[-1].count >= _MOST_NODES:
                break
            axes[-1] = axes[-1].with_half_spacing()
    raise StudyError(
        "the posterior of the parameters is too narrow a ridge to integrate. State the family by its mean "
        "and std, which the data determine separately.",
        "data",
    )
