"""Bounds on Sobol' indices over parametric p-boxes, from one expansion of the model itself.

Under any member distribution, the variance of a conditional mean is a quadratic form in the coefficients. Its
matrix is a product over the inputs: of E[ψψ] for those that are given, and of E[ψ] E[ψ] for the others.
"""

import functools

import numpy as np

from uqdist.arrays import Floats, Mask
from uqdist.inputs.imprecise.credal_set import CredalSet
from uqdist.optimization.box_search import several_minima
from uqdist.surrogates.ensemble import Ensemble

_Z_VALUES = np.linspace(-7, 7, 141)
_WEIGHTS = np.exp(-(_Z_VALUES**2) / 2) / np.exp(-(_Z_VALUES**2) / 2).sum()
_NEGLIGIBLE = 1e-6  # of the largest coefficient


def index_bounds(fit: Ensemble, credal: CredalSet, sets: Mask) -> tuple[Floats, Floats, float]:
    """First-order and total bounds, (sets, 2), and the least variance that the output can have."""
    names, sizes = list(credal.inputs.uncertain), np.abs(fit.chaos.coefficients[1:])
    terms = 1 + np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max(initial=0))
    degrees, coefficients = fit.chaos.basis.degrees[terms], fit.chaos.coefficients[terms]
    used = np.flatnonzero(degrees.any(axis=0)).tolist()

    @functools.lru_cache(maxsize=1024)
    def moments(column: int, *unknowns: float) -> Floats:
        """E[ψψ] and E[ψ] E[ψ] for each pair of terms."""
        u = np.zeros((len(_Z_VALUES), len(names)))
        u[:, column] = _Z_VALUES
        if member := credal.members.get(names[column]):
            x = member.interval(_Z_VALUES, unknowns, quickly=False)[0]
            u[:, column] = credal.inputs.imprecise[names[column]].cover.nearest_z(x)
        by_degree = fit.chaos.basis.polynomials.values(fit.space(u), int(degrees.max()))
        values = by_degree[degrees[:, column], column]
        return np.array([(values * _WEIGHTS) @ values.T, np.outer(*[values @ _WEIGHTS] * 2)])

    def objectives(theta: Floats) -> Floats:
        unknowns = credal.unknowns(theta)
        matrices = [moments(column, *unknowns.get(names[column], {}).values()) for column in used]

        def second_moment(given: Mask) -> float:
            factors = (pair[0 if given[column] else 1] for column, pair in zip(used, matrices, strict=True))
            return (
                float(coefficients @ functools.reduce(np.multiply, factors) @ coefficients) if used else 0.0
            )

        whole, of_mean = (second_moment(np.full(len(names), given)) for given in (True, False))
        variance = max(whole - of_mean, 1e-300)
        parts = [[second_moment(each) - of_mean, whole - second_moment(~each)] for each in sets]
        indices = np.clip(np.ravel(parts) / variance, 0, 1)
        return np.concatenate([indices, -indices, [variance]])

    least = several_minima(objectives, credal.size)[1]
    bounds = np.abs(least[:-1]).reshape(2, len(sets), 2)
    return bounds[:, :, 0].T, bounds[:, :, 1].T, float(least[-1])
