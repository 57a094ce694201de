"""A surrogate's failure probability and its error.

For pool points with weights w, and the surrogate's mean μ and standard deviation σ of g:

    Pf = mean(w 1[μ ≤ 0])
    p = Φ(−|μ| / σ), the misclassification probability (Schöbi, 2019, section 5.3.3)
    m₋ = mean(w p 1[μ ≤ 0]),  m₊ = mean(w p 1[μ > 0])
    half width = ρ c (m₋ + m₊) / 2, plus |m₊ − m₋| on the side of the greater mass

Here c = 1.96 √(2π), and ρ is the error correlation. With ρ = 1, this is about the band of μ ± 1.96 σ that
the literature uses. A smaller ρ allows for errors that cancel along the limit state.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from uqdist.active_learning.candidate_pool import Block
from uqdist.active_learning.limit_state import LimitState, Prediction
from uqdist.active_learning.non_evaluable_regions import NonEvaluableRegions
from uqdist.arrays import Floats, Mask
from uqdist.sampling.intervals import TINY, Z_95

# If the errors at all points move together, the expected mass misclassified on one side is
# fσ/√(2π), for a density f of g, while the 95 % band reaches 1.96 fσ.
_BAND_PER_MASS = Z_95 * math.sqrt(2 * math.pi)
# As a share of the tolerance. The checks do not look for smaller failure modes, so no interval may be
# narrower, however sure the surrogate is.
_LEAST_HALF_WIDTH = 0.8
# Scatter is taken as normal. If it multiplies Pf by exp(L), an excess kurtosis κ would add about κ L² / 6 to
# that
# exponent. This allows for κ = ±1.8, and a sine has −1.5.
_OF_SHAPE = 0.3
# A failure mode of this probability lies beyond 7 standard deviations, where no run goes.
_BEYOND_PROBES = 1e-12
# The fewest give the sampling error 5 degrees of freedom. The most bound the time of the last step.
_FEWEST_BLOCKS, _MOST_BLOCKS = 6, 200


@dataclass(frozen=True)
class Estimate:
    """The fields up to `sampling` are probability masses."""

    pf: float
    wrongly_failed: float  # expected, of the mass that the surrogate calls failed
    wrongly_safe: float
    band: float  # within 1.96 standard deviations of the limit state
    other_pf: float  # without the scatter if it is counted, and with it if not
    hidden_failed: float  # where the model gives no result
    hidden_safe: float
    sampling: float  # standard error of `pf`
    least_u: float
    error_correlation: float  # 1 if the errors all along the limit state move together, less as they cancel
    counts_scatter: bool
    scatter_error: float = 0.0  # relative, of the noise variance, at 95 %
    at_other_parameters: tuple[float, float] = (
        0.0,
        0.0,
    )  # how far below and above a bound may lie at other parameters
    floor: float = 0.0  # of a bound: one that is smaller need only be shown to be so
    least_scale: float = 0.0  # of a probability whose relative error does not matter while it is small

    @property
    def scale(self) -> float:
        """What errors are measured against. A bound below 1e-9 is wanted only for its β."""
        if not self.floor or self.pf >= TINY:
            return max(self.least_scale, self.pf)
        return max(self.least_scale, self.floor, min(5 * self.pf, math.sqrt(TINY * self.pf)))

    @property
    def reach(self) -> tuple[float, float]:
        """How far the surrogate's 95 % interval extends below and above `pf`."""
        spread = self.error_correlation * _BAND_PER_MASS * (self.wrongly_failed + self.wrongly_safe) / 2
        bias = self.wrongly_safe - self.wrongly_failed
        down, up = min(spread + max(0, -bias), _BAND_PER_MASS * self.wrongly_failed), spread + max(0, bias)
        effect = abs(math.log(self.pf / self.other_pf)) if self.pf and self.other_pf else float(self.pf > 0)
        of_scatter = (
            self.pf
            * min(effect, 3)
            * math.hypot(self.scatter_error, _OF_SHAPE * min(effect, 3))
            * self.counts_scatter
        )
        down, up = math.hypot(down, of_scatter), math.hypot(up, of_scatter)
        return max(down, self.at_other_parameters[0]), max(up, self.at_other_parameters[1])

    @property
    def surrogate_error(self) -> float:
        """The longer side of the surrogate's 95 % interval, as a share of `scale`."""
        return self.share(max(self.reach))

    def share(self, mass: float) -> float:
        return mass / self.scale if self.scale else math.inf

    def interval(self, tolerance: float) -> tuple[float, float]:
        """95 %, for surrogate and sampling error together, widened by what runs without a result may hide.

        However sure the surrogate is, nothing looked for errors below the tolerance.
        """
        sampling = 2.5 * self.sampling  # Student's t, for few blocks
        unseen = _LEAST_HALF_WIDTH * tolerance * max(self.least_scale, min(self.scale, 5 * self.pf))
        down = math.hypot(max(self.reach[0], unseen), sampling)
        up = math.hypot(max(self.reach[1], unseen), sampling)
        low = self.pf * math.exp(-down / self.pf) - self.hidden_failed if self.pf else 0.0
        return max(0.0, low), min(1.0, self.pf + max(up, _BEYOND_PROBES) + self.hidden_safe)


@dataclass(frozen=True)
class ClassifiedBlock:
    """One block of the pool with the surrogate's predictions. Each array has a row for each point."""

    u: Floats
    weights: Floats
    prediction: Prediction
    hidden: Mask
    misclassification: Floats  # weight times the probability of misclassification
    relevant: Mask  # heavy enough to matter to the estimate


def classify(limit_state: LimitState, non_evaluable: NonEvaluableRegions, block: Block) -> ClassifiedBlock:
    u, weights = block
    prediction, hidden = limit_state.predict(u), non_evaluable.covers(u)
    total = prediction.total_std
    misclassification = (
        weights * prediction.std / total * special.ndtr(-np.abs(prediction.mean) / total) * ~hidden
    )
    relevant = ~hidden & (weights >= 0.01 * np.mean(weights * (prediction.mean <= 0)))
    return ClassifiedBlock(u, weights, prediction, hidden, misclassification, relevant)


class BlockSums:
    """Sums over blocks. With `counts_scatter`, Pf is that of the response with its noise."""

    def __init__(self, *, counts_scatter: bool) -> None:
        self._counts_scatter = counts_scatter
        self._sums, self._count = np.zeros(8), 0
        self._least_u = math.inf
        self._block_estimates: list[float] = []

    def add(self, block: ClassifiedBlock) -> None:
        weights, prediction = block.weights, block.prediction
        mean, smooth = prediction.mean, 1.0 * (prediction.mean <= 0)
        u_values = np.abs(mean) / prediction.std
        noisy = np.where(mean == 0, 1.0, special.ndtr(-mean / np.maximum(prediction.noise, 1e-150)))
        fails, otherwise = (noisy, smooth) if self._counts_scatter else (smooth, noisy)
        # Within the scatter, an error of the mean raises Pf as often as it lowers it.
        called_failed = 0.5 + (smooth - 0.5) * prediction.std / prediction.total_std
        self._sums += [
            weights @ fails,
            block.misclassification @ called_failed,
            block.misclassification @ (1 - called_failed),
            weights @ ((u_values < Z_95) & ~block.hidden),
            weights @ otherwise,
            weights @ (block.hidden * fails),
            weights @ (block.hidden * (1 - fails)),
            weights**2 @ fails**2,
        ]
        self._count += len(weights)
        self._least_u = min(self._least_u, u_values.min(where=block.relevant, initial=math.inf))
        self._block_estimates.append(float(weights @ fails) / len(weights))

    def estimate(self, error_correlation: float, *, independent_blocks: bool = False) -> Estimate:
        """Sobol' points beat the usual standard error, but only independent blocks show by how much."""
        *masses, mean_square = (self._sums / self._count).tolist()
        sampling = math.sqrt(max(0.0, mean_square - masses[0] ** 2) / self._count)
        if independent_blocks:
            sampling = float(np.std(self._block_estimates, ddof=1)) / math.sqrt(len(self._block_estimates))
        return Estimate(*masses, sampling, self._least_u, error_correlation, self._counts_scatter)  # type: ignore[call-arg]


def final_estimate(
    limit_state: LimitState,
    non_evaluable: NonEvaluableRegions,
    blocks: Iterable[Block],
    last: Estimate,
    standard_error: float,
) -> Estimate:
    """Draw blocks until the relative standard error is reached, or is small beside the surrogate's."""
    sums = BlockSums(counts_scatter=last.counts_scatter)
    for count, block in enumerate(itertools.islice(blocks, _MOST_BLOCKS), start=1):
        sums.add(classify(limit_state, non_evaluable, block))
        if count >= _FEWEST_BLOCKS:
            estimate = sums.estimate(last.error_correlation, independent_blocks=True)
            estimate = dataclasses.replace(
                estimate,
                at_other_parameters=last.at_other_parameters,
                floor=last.floor,
                least_scale=last.least_scale,
                scatter_error=last.scatter_error,
            )
            if estimate.share(estimate.sampling) <= max(standard_error, estimate.surrogate_error / 20):
                break
    return estimate
