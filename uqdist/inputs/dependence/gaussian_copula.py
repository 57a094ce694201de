"""Dependence between inputs through a Gaussian copula (the Nataf model).

Each input is Xᵢ = Fᵢ⁻¹(Φ(Zᵢ)), where the Zᵢ are standard normal with correlations ρ. A stated coefficient r
gives ρ as follows:

    spearman:  ρ = 2 sin(π r / 6)
    kendall:   ρ = sin(π r / 2)
    pearson:   ρ solves E[(X₁ − μ₁)(X₂ − μ₂)] / (σ₁ σ₂) = r

Fᵢ, μᵢ and σᵢ are the CDF, the mean and the standard deviation of input i.
"""

import functools
import math
from collections.abc import Mapping
from typing import Literal

import numpy as np
from scipy import linalg, optimize

from uqdist.arrays import Floats
from uqdist.errors import StudyError
from uqdist.inputs.distributions.marginal import Marginal

Measure = Literal["pearson", "spearman", "kendall", "gaussian"]
_Coefficients = Mapping[tuple[str, str], float]


class GaussianCopula:
    """z = L u, with the Cholesky factor L of the correlation matrix. Both are (points, inputs)."""

    def __init__(self, matrix: Floats) -> None:
        self._factor = np.linalg.cholesky(matrix).astype(float)

    def correlate(self, u: Floats) -> Floats:
        return np.asarray(u @ self._factor.T)

    def decorrelate(self, z: Floats) -> Floats:
        return np.asarray(linalg.solve_triangular(self._factor, z.T, lower=True, check_finite=False).T)

    def log_jacobian(self, z: Floats) -> Floats:
        return np.full(len(z), -np.log(self._factor.diagonal()).sum())


def normal_correlation(
    coefficients: _Coefficients, measure: Measure, marginals: Mapping[str, Marginal]
) -> Floats:
    """Return the correlation matrix of the copula, (inputs, inputs), in the order of `marginals`."""

    def scaled(factor: float) -> Floats:
        return _matrix({pair: factor * each for pair, each in coefficients.items()}, measure, marginals)

    matrix = scaled(1.0)
    if np.linalg.eigvalsh(_matrix(coefficients, "gaussian", marginals))[0] < -1e-10:
        raise StudyError("these correlations contradict each other (not positive definite).")
    if (least := float(np.linalg.eigvalsh(matrix)[0])) < 1e-10:
        factors = (0.999, 0.99, 0.98, 0.97, 0.95, 0.9, 0.8, 0.7, 0.5)
        factor = next((each for each in factors if np.linalg.eigvalsh(scaled(each))[0] >= 1e-10), 0.25)
        raise StudyError(
            "no Gaussian copula has these correlations: its own matrix would not be positive "
            f"definite (least eigenvalue {least:.2g}). Multiply each coefficient by {factor} or less."
        )
    return matrix


def _matrix(coefficients: _Coefficients, measure: Measure, marginals: Mapping[str, Marginal]) -> Floats:
    columns, matrix = {name: column for column, name in enumerate(marginals)}, np.eye(len(marginals))
    for (first, second), coefficient in coefficients.items():
        i, j = columns[first], columns[second]
        try:
            matrix[i, j] = matrix[j, i] = _in_copula(
                coefficient, measure, marginals[first], marginals[second]
            )
        except StudyError as error:
            raise StudyError(f"{first} and {second} {error.cause}") from None
    return matrix


def _in_copula(coefficient: float, measure: Measure, first: Marginal, second: Marginal) -> float:
    if measure == "spearman":
        return 2 * math.sin(math.pi * coefficient / 6)
    if measure == "kendall":
        return math.sin(math.pi * coefficient / 2)
    if measure == "gaussian" or coefficient == 0 or (first.is_normal and second.is_normal):
        return coefficient
    return _nataf(coefficient, first, second)


@functools.lru_cache(maxsize=4096)  # A search over an interval needs the other pairs at every step.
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
