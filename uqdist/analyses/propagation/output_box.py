"""An output's p-box: its least and greatest quantiles over every distribution that the inputs allow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from uqdist.analyses.propagation.statistics import CDF_LEVELS, cdf_at
from uqdist.arrays import Floats, Ints
from uqdist.context import Values
from uqdist.inputs.imprecise.credal_set import Boxes, CredalSet
from uqdist.inputs.imprecise.intervals import Ends
from uqdist.optimization.box_search import Effort, box_minima, several_minima
from uqdist.sampling.designs import sobol, to_normal

# A function of u and θ that gives the output's least and greatest value in each box.
Ranges = Callable[[Floats, Floats, Effort], Ends]
_ANCHORS = special.ndtr(np.array([-2.6, -1.9, -1.2, -0.5, 0, 0.5, 1.2, 1.9, 2.6]))


class NothingLeft(Exception):
    """Every sample met a run without a result."""


def ranges_over(credal: CredalSet, function: Callable[[Floats], Floats], *, of_points: bool) -> Ranges:
    """`function` takes points as the model does or, as a surrogate does, standard normal coordinates."""

    def ranges(u: Floats, theta: Floats, effort: Effort) -> Ends:
        boxes = Boxes(credal, u, theta, quickly=not of_points)
        return box_ranges(
            lambda *where: function(boxes.points(*where) if of_points else boxes.normal(*where)),
            len(u),
            boxes.dimension,
            effort,
        )

    return ranges


def box_ranges(
    function: Callable[[Floats, Ints], Floats], count: int, dimension: int, effort: Effort
) -> Ends:
    """NaN for a box with a place that has no value."""
    least = box_minima(function, count, dimension, effort)
    if not dimension:
        return (values := np.where(least.incomplete, np.nan, least.values), values)
    most = box_minima(lambda *where: -function(*where), count, dimension, effort)
    gaps = np.where(least.incomplete | most.incomplete, np.nan, 0.0)
    return least.values + gaps, gaps - most.values


@dataclass(frozen=True)
class OutputBox:
    least: Floats  # quantiles at evenly spaced levels
    greatest: Floats
    mean: tuple[float, float]
    std: tuple[float, float] | None = None  # not for free inputs, where it has no cheap bound

    @classmethod
    def around(cls, samples: Sequence[Ends], *, with_std: bool) -> "OutputBox":
        kept = np.isfinite(samples).all(axis=(0, 1))
        if not kept.any():
            raise NothingLeft
        lows, highs = (np.sort([sample[side][kept] for sample in samples]) for side in (0, 1))
        stds = (float(lows.std(axis=1).min()), float(lows.std(axis=1).max())) if with_std else None
        return cls(
            lows.min(axis=0), highs.max(axis=0), (lows.mean(axis=1).min(), highs.mean(axis=1).max()), stds
        )

    @property
    def area(self) -> float:
        """Between the two bounding CDFs."""
        return float(np.mean(self.greatest - self.least))

    def values(self, levels: Sequence[float], at: Sequence[float] | None) -> Values:
        grid = np.array(
            at or np.unique(np.quantile([self.least, self.greatest], CDF_LEVELS[::2], axis=1)), float
        )
        return {
            "mean_bounds": list(map(float, self.mean)),
            "std_bounds": self.std and list(self.std),
            "quantiles": [
                {"level": level, "bounds": np.quantile([self.least, self.greatest], level, axis=1).tolist()}
                for level in levels
            ],
            "cdf_bounds": {
                "value": grid.tolist(),
                "lower": cdf_at(self.greatest, grid).tolist(),
                "upper": cdf_at(self.least, grid).tolist(),
            },
            "area": self.area,
        }


def output_box(
    ranges: Ranges, credal: CredalSet, seed: int, *, size: int, search_size: int, only_mean: bool = False
) -> OutputBox:
    """The parameters that make the mean, the deviation and a few quantiles extreme give all the bounds.

    With `only_mean`, no other bound is searched for.
    """
    u = np.round(to_normal(sobol(size, max(1, credal.dimension), np.random.default_rng([seed, 9]))), 7)
    u = u[:, : credal.dimension] if credal.dimension else u[:1, :0]

    def objectives(theta: Floats) -> Floats:
        low, high = (np.sort(each[np.isfinite(each)]) for each in ranges(u[:search_size], theta, "rough"))
        if not len(low):
            return np.full(2 if only_mean else 4 + 2 * len(_ANCHORS), np.nan)
        if only_mean:
            return np.array([low.mean(), -high.mean()])
        # Each quantile is a weighted mean of its neighbours, which makes it smooth in θ.
        z = special.ndtri((np.arange(len(low)) + 0.5) / len(low))
        weights = np.exp(-(((z - special.ndtri(_ANCHORS)[:, None]) / 0.15) ** 2) / 2) + 1e-300
        weights /= weights.sum(axis=1, keepdims=True)
        return np.concatenate(
            [[low.mean(), -high.mean(), low.std(), -high.std()], weights @ low, -weights @ high]
        )

    thetas = (
        np.unique(several_minima(objectives, credal.size)[0], axis=0) if credal.size else np.empty((1, 0))
    )
    return OutputBox.around([ranges(u, theta, "full") for theta in thetas], with_std=not credal.free)
