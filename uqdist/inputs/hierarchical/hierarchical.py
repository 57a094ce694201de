"""An input whose parameters have distributions of their own, which data may update.

As a marginal, it is its predictive distribution. `draw` gives the distributions that it may really have.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from uqdist.arrays import Floats
from uqdist.errors import StudyError, at, listing
from uqdist.inputs.data.readings import as_readings, ends_of
from uqdist.inputs.distributions.marginal import Tabulated
from uqdist.inputs.distributions.precise import PreciseDistribution
from uqdist.inputs.hierarchical.grid import Axis, Grid, find_posterior
from uqdist.inputs.hierarchical.members import Members
from uqdist.inputs.hierarchical.predictive import Z_TABLE, predictive_quantiles
from uqdist.inputs.imprecise.ranges import is_range
from uqdist.settings import as_number, plain

# The numbers below are round values, with no tuning on record.
_MOST_PRIORS, _MOST_VALUES, _MOST_NODES = 2, 5000, 20_000  # These bound the time of the quadrature.
_FEWEST_NODES = 65  # along an axis
_WANTED, _NEEDED = 6.5, 5.0  # standard deviations, up to which the predictive distribution is accurate
_IMPOSSIBLE = 1e-3  # So much of the priors may lie outside the family. That part is left out.
_SURPRISING = 3.5  # standard deviations of a prior, between its median and that of the posterior
_OF_FITS = ("fit", "priors", "confidence", "band", "pbox")


def _is_prior(value: object) -> bool:
    is_table = isinstance(value, Mapping) and "distribution" in value
    return is_table or isinstance(value, PreciseDistribution | Hierarchical)


def states_priors(keys: Mapping[str, Any]) -> bool:
    """Whether the keys of a distribution state a hierarchical input."""
    return any(map(_is_prior, keys.values()))


def _as_prior(value: Any) -> PreciseDistribution:
    if isinstance(value, PreciseDistribution):
        return value
    if isinstance(value, Hierarchical) or any(is_range(x) for key, x in value.items() if key != "truncate"):
        raise StudyError("the distribution of a parameter needs a number for each of its own parameters.")
    return PreciseDistribution(**value)


class Hierarchical(Tabulated):
    """`data` holds numbers or intervals, and `error` widens each by so much on both sides."""

    kind = "hierarchical"

    def __init__(
        self,
        distribution: str,
        *,
        truncate: Any = None,
        data: Any = None,
        error: Any = 0.0,
        **parameters: Any,
    ) -> None:
        self.stated = {"distribution": distribution, **parameters, "error": error} | {
            key: value for key, value in (("truncate", truncate), ("data", data)) if value is not None
        }
        self.priors: dict[str, PreciseDistribution] = {}
        self._fixed: dict[str, float] = {}
        for key, value in sorted(parameters.items()):
            with at(key):
                if key in _OF_FITS or (is_range(value) and not _is_prior(value)):
                    raise StudyError("is not used beside a parameter that has a distribution of its own.")
                if _is_prior(value):
                    self.priors[key] = _as_prior(value)
                else:
                    self._fixed[key] = as_number(plain(value))
        if len(self.priors) > _MOST_PRIORS:
            raise StudyError(
                f"at most {_MOST_PRIORS} parameters may have a distribution, got {listing(self.priors)}."
            )
        medians = {key: each.median for key, each in self.priors.items()}
        centre = PreciseDistribution(distribution, truncate=truncate, **self._fixed, **medians)
        self.family, self.truncate = centre.family, centre.truncate
        if data is None and error:
            raise StudyError('goes with "data".', "error")
        readings = [] if data is None else as_readings(data, error, 1, _MOST_VALUES)
        if any(each.is_fuzzy for each in readings):
            raise StudyError("fuzzy measurements cannot update the distribution of a parameter.", "data")
        self._ends, self.measurements = ends_of(readings), len(readings)
        axes = find_posterior(len(self.priors), self._model) if readings else [Axis()] * len(self.priors)
        quantiles, self._settled = self._integrate(
            [each.with_half_spacing() if each.count < _FEWEST_NODES else each for each in axes]
        )
        used = np.flatnonzero(self._grid.weights.ravel())
        super().__init__(Z_TABLE, quantiles, self._grid.members[used].support)

    def _parameters(self, v: Floats) -> dict[str, Floats]:
        return {key: each.from_normal(own) for (key, each), own in zip(self.priors.items(), v.T, strict=True)}

    def _members(self, v: Floats) -> Members:
        return Members(self.family, self.truncate, self._fixed, self._parameters(v))

    def _model(self, v: Floats) -> tuple[Members, Floats]:
        return (members := self._members(v)), members.log_likelihood(*self._ends)

    def _integrate(self, axes: list[Axis]) -> tuple[Floats, float]:
        """Add nodes along the axis that limits the accuracy, until that suffices."""
        while True:
            self._grid = grid = Grid(axes, self._model)
            if (
                not self.measurements
                and (outside := grid.prior_weights @ ~grid.members.is_valid) > _IMPOSSIBLE
            ):
                raise StudyError(
                    f"with a probability of about {outside:.1g}, {' and '.join(self.priors)} would be "
                    f"outside the range of a {self.family}. Limit the parameter's own distribution with "
                    "truncate, or take a lognormal one."
                )
            quantiles, settled = predictive_quantiles(grid)
            if min(settled) >= _WANTED or 2 * grid.weights.size > _MOST_NODES:
                return quantiles, min(settled)
            worst = int(np.argmin(settled))
            axes[worst] = axes[worst].with_half_spacing()

    def draw(self, shares: Floats) -> Members:
        """A distribution for each row of uniform numbers, (draws, priors)."""
        members = self._members(self._grid.draw(shares))
        # A cell at the edge of the family reaches beyond it. Such a draw takes the place of the one before.
        valid = np.flatnonzero(members.is_valid)
        return members[valid[np.searchsorted(valid, np.arange(len(members)), side="right") - 1]]

    @property
    def parameter_moments(self) -> dict[str, tuple[float, float]]:
        """The mean and the standard deviation of each parameter, given the data."""
        weights, moments = self._grid.weights.ravel(), {}
        for key, values in self._parameters(self._grid.v).items():
            moments[key] = (mean := float(weights @ values)), float(weights @ (values - mean) ** 2) ** 0.5
        return moments

    @property
    def remark(self) -> str:
        middle = self._grid.weights.ravel() @ self._grid.v
        remarks = [
            f"The data put {key} at the very end of its stated distribution, which then decides the result. "
            "Check both, and their units."
            for key, v in zip(self.priors, middle, strict=True)
            if abs(v) > _SURPRISING or self._presses_on_an_end(key)
        ]
        if self._settled < _NEEDED:
            remarks.append(
                f"Its predictive distribution was verified only up to {self._settled:.1f} standard "
                "deviations. A Pf that depends on rarer values of it may be inaccurate."
            )
        return " ".join(remarks)

    def _presses_on_an_end(self, key: str) -> bool:
        """Whether the likelihood would be far greater beyond an end of this prior."""
        if not self.measurements:
            return False
        moments = self.parameter_moments
        (mean, std), varying = moments[key], {name: np.full(2, each[0]) for name, each in moments.items()}
        for end in (each for each in self.priors[key].support if abs(each - mean) < 2 * std):
            varying[key] = np.array([mean, end + 10 * (end - mean)])
            inside, beyond = Members(self.family, self.truncate, self._fixed, varying).log_likelihood(
                *self._ends
            )
            if beyond - inside > _SURPRISING**2 / 2:
                return True
        return False

    def __repr__(self) -> str:
        data = hashlib.sha256(repr(sorted(np.transpose(self._ends).tolist())).encode()).hexdigest()[:20]
        return f"Hierarchical({self.family!r}, {self._fixed}, {self.priors}, {self.truncate}, data={data})"
