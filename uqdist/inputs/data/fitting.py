"""Estimates of a family's parameters from measurements, and confidence intervals for them.

    maximum likelihood:  θ = argmax Σᵢ log f(xᵢ | θ)
    posterior mode:      θ = argmax [Σᵢ log f(xᵢ | θ) + log prior(θ)]
    normal intervals:    μ ∈ x̄ ± t s / √n,   σ² ∈ (n − 1) s² / [χ²_upper, χ²_lower]

f is the family's density. The n values xᵢ have the mean x̄ and the standard deviation s, and t and χ² are
quantiles with n − 1 degrees of freedom. See Schöbi (2019), sections 2.1.2, 2.2 and 2.4.3. For a family
without exact intervals, the profile likelihood is used, which is an addition to that source.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, stats

from uqdist.arrays import Floats
from uqdist.errors import StudyError
from uqdist.inputs.distributions.families import build_distribution
from uqdist.inputs.distributions.precise import PreciseDistribution
from uqdist.settings import shown

Parameters = dict[str, float]
Bounds = dict[str, tuple[float, float]]
_POSITIVE = ("lognormal", "exponential", "weibull", "gamma", "frechet")
_IMPOSSIBLE = 1e100  # The cost of a zero likelihood. It is finite, so that the optimisers can subtract it.


@dataclass(frozen=True)
class Fit:
    """A family fitted to x, (n,). `fixed` holds its other parameters, such as a beta's range."""

    family: str
    x: Floats
    fixed: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        least = self.fixed.get("location", 0)
        if self.family in _POSITIVE and self.x.min() <= least:
            raise StudyError(
                f"a {self.family} needs values above {least:g}, and one is {shown(self.x.min())}."
            )
        low, high = self.fixed.get("lower", 0), self.fixed.get("upper", 1)
        if self.family == "beta" and not low < self.x.min() <= self.x.max() < high:
            raise StudyError(f"a beta needs values between lower ({low:g}) and upper ({high:g}).")
        build_distribution(self.family, {**self.fixed, **self.by_moments()})

    @property
    def logarithms(self) -> Floats:
        return np.asarray(np.log(self.x - self.fixed.get("location", 0)))

    def by_moments(self) -> Parameters:
        if self.family == "exponential":
            return {"scale": float(self.x.mean() - self.fixed.get("location", 0))}
        return {"mean": float(self.x.mean()), "std": float(self.x.std(ddof=1))}

    def by_likelihood(self) -> Parameters:
        match self.family:
            case "normal":
                return {"mean": float(self.x.mean()), "std": float(self.x.std())}
            case "lognormal":
                return {"log_mean": float(self.logarithms.mean()), "log_std": float(self.logarithms.std())}
            case "uniform":
                return {"lower": float(self.x.min()), "upper": float(self.x.max())}
            case "exponential":
                return self.by_moments()
        return self._moments(self._best)

    def by_posterior(
        self, mean_prior: PreciseDistribution | None, std_prior: PreciseDistribution | None
    ) -> Parameters:
        """Return the posterior mode. A prior that is None is flat."""

        def cost(place: Floats) -> float:
            pairs = zip((mean_prior, std_prior), self._moments(place).values(), strict=True)
            logs = [prior.log_density(value) for prior, value in pairs if prior is not None]
            return min(_IMPOSSIBLE, self._cost(place) - sum(logs))

        mean, std = (
            value if prior is None or math.isfinite(prior.log_density(value)) else prior.median
            for prior, value in zip((mean_prior, std_prior), (self.x.mean(), self.x.std()), strict=True)
        )
        start = np.array([(mean - self.x.mean()) / self.x.std(), math.log(max(std, 1e-300) / self.x.std())])
        return self._moments(self._minimum(cost, start))

    def log_likelihood(self, parameters: Parameters) -> float:
        return float(build_distribution(self.family, {**self.fixed, **parameters}).logpdf(self.x).sum())

    def bounds(self, confidence: float) -> Bounds:
        """Return a confidence interval for each parameter. It is exact where the family allows."""
        size, tail = len(self.x), (1 - confidence) / 2
        t = float(stats.t.isf(tail, size - 1))
        if self.family in ("normal", "lognormal"):
            x, prefix = (self.x, "") if self.family == "normal" else (self.logarithms, "log_")
            reach = t * x.std(ddof=1) / math.sqrt(size)
            stds = x.std() * np.sqrt(size / stats.chi2.ppf([1 - tail, tail], size - 1))
            return {f"{prefix}mean": (x.mean() - reach, x.mean() + reach), f"{prefix}std": (stds[0], stds[1])}
        if self.family == "exponential":
            scales = 2 * size * self.by_moments()["scale"] / stats.chi2.ppf([1 - tail, tail], 2 * size)
            return {"scale": (scales[0], scales[1])}
        if self.family == "uniform":
            gap = np.ptp(self.x) * ((1 - confidence) ** (-1 / (size - 1)) - 1)
            return {"lower": (self.x.min() - gap, self.x.min()), "upper": (self.x.max(), self.x.max() + gap)}
        # The profile likelihood, with the threshold that is exact for the mean of a normal distribution.
        threshold = self._cost(self._best) + size / 2 * math.log1p(t**2 / (size - 1))
        ends = [[self._profile_end(axis, side, threshold) for axis in (0, 1)] for side in (-1, 1)]
        low, high = (self._moments(np.array(each)) for each in ends)
        return {key: (low[key], high[key]) for key in low}

    def _moments(self, place: Floats) -> Parameters:
        """Return mean and standard deviation from the coordinates of the search, (2,), of unit scale."""
        spread = float(self.x.std())
        return {"mean": float(self.x.mean() + place[0] * spread), "std": spread * math.exp(min(place[1], 50))}

    def _cost(self, place: Floats) -> float:
        try:
            with np.errstate(all="ignore"):
                cost = -self.log_likelihood(self._moments(place))
        except StudyError:
            return _IMPOSSIBLE
        return cost if math.isfinite(cost) else _IMPOSSIBLE

    @cached_property
    def _best(self) -> Floats:
        return self._minimum(self._cost, np.zeros(2))

    def _minimum(self, cost: Callable[[Floats], float], start: Floats) -> Floats:
        # A bounded distribution must start wide enough to hold every value.
        start = next(
            (each for each in start + np.outer(np.arange(12), [0, 0.2]) if cost(each) < _IMPOSSIBLE), start
        )
        options = {"initial_simplex": start + 0.15 * np.eye(3, 2, -1), "xatol": 1e-5, "fatol": 1e-8}
        found = optimize.minimize(cost, start, method="Nelder-Mead", options=options)
        if not found.fun < _IMPOSSIBLE:
            raise StudyError(f"no {self.family} can hold these values.")
        return np.asarray(found.x)

    def _profile_end(self, axis: int, side: int, threshold: float) -> float:
        def excess(distance: float) -> float:
            def cost(other: float) -> float:
                return self._cost(self._best + np.roll([side * distance, other], axis))

            reach = 1 + 2 * distance
            return (
                float(optimize.minimize_scalar(cost, bounds=(-reach, reach), options={"xatol": 1e-3}).fun)
                - threshold
            )

        near, far = 0.0, 2.5 / math.sqrt(len(self.x))
        while excess(far) < 0:
            if (near := far) > 30:
                raise StudyError(f"so few values do not bound a {self.family} at this confidence.")
            far *= 2
        return float(self._best[axis] + side * optimize.brentq(excess, near, far, xtol=1e-4))
