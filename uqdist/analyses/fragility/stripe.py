"""What the runs at one intensity show about one damage state."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uqdist.arrays import Floats, Mask
from uqdist.evaluation import Runs
from uqdist.failure_condition import FailureCondition, values_of
from uqdist.inputs.joint import Inputs
from uqdist.sampling.intervals import Z_95, binomial_interval


class Estimate(NamedTuple):
    """`pf` is NaN if no run tells anything. The interval allows for `hidden`, the share of such runs."""

    pf: float
    low: float
    high: float
    hidden: float
    estimator: str = "counting"

    @property
    def sampling_error(self) -> float:
        """The part of the interval's half width that more runs can remove."""
        return (self.high - self.low - self.hidden) / 2


@dataclass(frozen=True)
class Stripe:
    """Each array has an entry for each run. `demand` is NaN without a result, and positive at failure."""

    at: float
    fails: Mask
    known: Mask
    demand: Floats

    @property
    def runs(self) -> int:
        return len(self.fails)

    @property
    def failures(self) -> int:
        return int(self.fails.sum())

    @property
    def unknown(self) -> int:
        return int((~self.known).sum())

    def by_counting(self) -> Estimate:
        """The lower end counts the runs that tell nothing as safe, and the upper end as failures."""
        pf = self.failures / (self.runs - self.unknown) if self.known.any() else math.nan
        low = binomial_interval(self.failures, self.runs)[0]
        high = binomial_interval(self.failures + self.unknown, self.runs)[1]
        return Estimate(pf, low, high, self.unknown / self.runs)

    def exactly(self, weights: Floats) -> Estimate:
        """For a stripe that holds the whole population, with these probabilities."""
        failing, safe, hidden = (
            math.fsum(weights[rows]) / math.fsum(weights)
            for rows in (self.fails, self.known & ~self.fails, ~self.known)
        )
        pf = failing if not hidden else failing / (failing + safe) if self.known.any() else math.nan
        return Estimate(pf, failing, min(1.0, failing + hidden), hidden)

    def within_list(self, estimate: Estimate, size: float) -> Estimate:
        """For a sample from a list of `size` equally likely points. Only the rest of them is uncertain."""
        if math.isinf(size):
            return estimate
        if not (rest := size - self.runs):
            return self.exactly(np.ones(self.runs))
        own, share = self.by_counting(), self.runs / size

        def end(seen: int, bound: float, side: int) -> float:
            # The rest is a sample too, so its fraction scatters about the probability.
            centre = seen / self.runs if own.hidden else estimate.pf
            beyond = math.hypot(bound - centre, Z_95 * math.sqrt(bound * (1 - bound) / rest))
            return (seen + rest * min(1.0, max(0.0, centre + side * beyond))) / size

        return Estimate(
            share * own.pf + (1 - share) * estimate.pf,
            end(self.failures, estimate.low, -1),
            end(self.failures + self.unknown, estimate.high, 1),
            own.hidden,
            estimate.estimator,
        )


def stripes_of(
    condition: FailureCondition, runs: Runs, inputs: Inputs, at: list[float], counts: list[int]
) -> list[Stripe]:
    """`runs` holds the stripes one after the other, with `counts` runs in each."""
    (fails, known), demand = condition.fails(runs, inputs), _demand(condition, runs, inputs)
    rows = np.split(np.arange(len(runs)), np.cumsum(counts)[:-1])
    return [Stripe(x, fails[own], known[own], demand[own]) for x, own in zip(at, rows, strict=True)]


def _demand(condition: FailureCondition, runs: Runs, inputs: Inputs) -> Floats:
    """ln(demand / capacity) if both are always positive, and otherwise −g."""
    g_values = condition.g_values(runs, inputs)
    has_value = np.isfinite(g_values).all(axis=0)
    capacities = np.array([each.left(values_of(runs, inputs)) for each in condition.comparisons])[
        :, has_value
    ]
    demand = np.full(len(runs), np.nan)
    demand[has_value] = -condition.combine(g_values[:, has_value])
    if (capacities > 0).all():
        margins = condition.combine(g_values[:, has_value] / capacities)
        if (margins < 1).all():
            demand[has_value] = np.log1p(-margins)
    return demand
