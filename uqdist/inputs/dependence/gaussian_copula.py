"""Dependence between inputs through a Gaussian copula (the Nataf model).

Each input is Xᵢ = Fᵢ⁻¹(Φ(Zᵢ)), where the Zᵢ are standard normal with correlations ρ. A stated coefficient r
gives ρ as follows:

    spearman:  ρ = 2 sin(π r / 6)
    kendall:   ρ = sin(π r / 2)
    pearson:   ρ solves E[(X₁ − μ₁)(X₂ − μ₂)] / (σ₁ σ₂) = r

Fᵢ, μᵢ and σᵢ are the CDF, the mean and the standard deviation of input i.
"""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from scipy import optimize

from uqdist.arrays import Floats
from uqdist.errors import StudyError, at, suggest
from uqdist.inputs.distributions.marginal import Marginal
from uqdist.settings import Settings, shown


class Correlation(Settings):
    """The correlations between inputs, which are joined by a Gaussian copula.

    Parameters
    ----------
    pairs : list of [str, str, float]
        The names of two random inputs, and their coefficient, strictly between -1 and 1. Pairs that are
        left out are uncorrelated.
    measure : {"pearson", "spearman", "kendall", "gaussian"}, default "pearson"
        Which coefficient is meant. "pearson" is the linear correlation of the variables themselves (the
        Nataf model), "spearman" and "kendall" are rank correlations, and "gaussian" is the correlation of
        their standard normal coordinates.

    Examples
    --------
    >>> import uqdist as uq
    >>> correlation = uq.Correlation(pairs=[["a", "b", 0.5]], measure="kendall")
    >>> load = uq.Distribution("gumbel", mean=10, std=2)
    >>> correlation.normal_correlation({"a": load, "b": load}).round(3).tolist()
    [[1.0, 0.707], [0.707, 1.0]]
    """

    pairs: list[list[Any]]
    measure: Literal["pearson", "spearman", "kendall", "gaussian"] = "pearson"

    def normal_correlation(self, marginals: Mapping[str, Marginal]) -> Floats:
        """Return the correlation matrix of the copula, (inputs, inputs), in the order of `marginals`."""
        names = list(marginals)
        matrix, stated = np.eye(len(names)), np.eye(len(names))
        seen = set()
        with at("pairs"):
            for pair in self.pairs:
                first, second, coefficient = _checked_pair(pair, names)
                if frozenset((first, second)) in seen:
                    raise StudyError(f"{first} and {second} are paired twice.")
                seen.add(frozenset((first, second)))
                i, j = names.index(first), names.index(second)
                stated[i, j] = stated[j, i] = coefficient
                try:
                    matrix[i, j] = matrix[j, i] = self._in_copula(
                        coefficient, marginals[first], marginals[second]
                    )
                except StudyError as error:
                    raise StudyError(f"{first} and {second} {error.cause}") from None
            if np.linalg.eigvalsh(stated)[0] < -1e-10:
                raise StudyError("these correlations contradict each other (not positive definite).")
            if (least := float(np.linalg.eigvalsh(matrix)[0])) < 1e-10:
                raise StudyError(
                    "no Gaussian copula has these correlations: its own matrix would not be positive "
                    f"definite (least eigenvalue {least:.2g}). Multiply each coefficient by "
                    f"{self._factor(stated, marginals)} or less."
                )
        return matrix

    def _factor(self, stated: Floats, marginals: Mapping[str, Marginal]) -> float:
        """Return the greatest of a few factors on all coefficients for which a copula exists."""
        distributions, pairs = list(marginals.values()), np.argwhere(np.triu(stated, 1))
        for factor in (0.999, 0.99, 0.98, 0.97, 0.95, 0.9, 0.8, 0.7, 0.5, 0.25):
            matrix = np.eye(len(stated))
            for i, j in pairs:
                matrix[i, j] = matrix[j, i] = self._in_copula(
                    factor * stated[i, j], distributions[i], distributions[j]
                )
            if np.linalg.eigvalsh(matrix)[0] >= 1e-10:
                break
        return factor

    def _in_copula(self, coefficient: float, first: Marginal, second: Marginal) -> float:
        if self.measure == "spearman":
            return 2 * math.sin(math.pi * coefficient / 6)
        if self.measure == "kendall":
            return math.sin(math.pi * coefficient / 2)
        if self.measure == "gaussian" or coefficient == 0 or (first.is_normal and second.is_normal):
            return coefficient
        return _nataf(coefficient, first, second)


def _checked_pair(pair: list[Any], names: list[str]) -> tuple[str, str, float]:
    match pair:
        case [str(first), str(second), int() | float() as coefficient] if first != second:
            for name in (first, second):
                if name not in names:
                    raise StudyError(f'"{name}" is not a random input. {suggest(name, names)}')
            if not -1 < coefficient < 1:
                raise StudyError(f"{shown(pair)}: a correlation must lie strictly between -1 and 1.")
            return first, second, float(coefficient)
    raise StudyError(f'each pair is two inputs and a coefficient, as ["a", "b", 0.5]; got {shown(pair)}.')


def _nataf(pearson: float, first: Marginal, second: Marginal) -> float:
    """The copula's correlation that gives this linear correlation, by quadrature."""
    if not np.isfinite([first.moments, second.moments]).all():
        raise StudyError('have no linear correlation without finite variances. Use measure = "spearman".')
    u = np.linspace(-8, 8, 161)
    weights = np.exp(-(u**2) / 2) / np.exp(-(u**2) / 2).sum()
    x = (first.from_normal_quickly(u) - first.moments[0]) / first.moments[1]

    def linear(rho: float) -> float:
        y = second.from_normal_quickly(rho * u[:, None] + math.sqrt(1 - rho**2) * u)
        return float((weights * x) @ (y - second.moments[0]) @ weights / second.moments[1])

    least, most = linear(-1), linear(1)
    if not least < pearson < most:
        raise StudyError(f"can only have a linear correlation between {least:.3f} and {most:.3f}.")
    # Rounded, so that another machine finds the same matrix and with it the same design.
    return round(float(optimize.brentq(lambda rho: linear(rho) - pearson, -1, 1, xtol=1e-14)), 9)
