"""The design point of FORM, and the second-order correction of SORM.

    u* = argmin |u| subject to g(u) = 0,   α = −∇g(u*) / |∇g(u*)|,   β = αᵀu*
    FORM: Pf ≈ Φ(−β)
    SORM: Pf ≈ Φ(−β) Πᵢ (1 + κᵢ φ(β) / Φ(−β))^−½

g is the limit-state function in standard normal space, β is the reliability index, and κᵢ are the principal
curvatures of the limit-state surface at u*. Φ and φ are the standard normal CDF and density.

FORM is due to Hasofer and Lind and to Rackwitz and Fiessler (HL-RF), and this SORM to Hohenbichler and
others, as cited in Schöbi (2019), section 5.1, which does not give the algorithms.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from uqdist.arrays import Floats
from uqdist.sampling.subset_simulation import LimitStateFunction

# The numbers below are round values, with no tuning on record.
_MOST_STEPS = 40  # Ends a search that does not converge.
# In standard deviations. A small gradient must not send the search to where Pf is negligible.
_LONGEST_STEP, _FARTHEST = 4.0, 12.0
_CLOSE = 2e-3  # The tolerance on the distance to the limit-state surface, in standard deviations.
# The tolerance on the angle between u and α, in radians. The error of β is of the order of its square.
_ALIGNED = 0.03
_CURVATURE_STEP = 0.25  # It is wide because the solver's rounding noise is divided by its square.


@dataclass(frozen=True)
class DesignPoint:
    """An iterate of the search. `u` and `gradient` have the shape (dimension,)."""

    u: Floats
    g: float
    gradient: Floats
    converged: bool

    @property
    def direction(self) -> Floats:
        """Return α, the unit vector towards the failure domain."""
        return np.asarray(-self.gradient / np.linalg.norm(self.gradient))

    @property
    def beta(self) -> float:
        """The signed distance of the tangent plane from the origin."""
        return float(self.direction @ self.u + self.g / np.linalg.norm(self.gradient))


def find_design_point(
    g: LimitStateFunction, start: Floats, *, step: float, aligned: float = _ALIGNED
) -> DesignPoint | None:
    """Search from `start`, (dimension,), by the HL-RF iteration with a BFGS Hessian and a line search.

    Each gradient is one batch of runs, with finite differences of size `step`. Return None if g has no
    usable gradient at the start.
    """
    dimension = len(start)
    offsets = step * np.eye(dimension)

    def slope(u: Floats, value: float) -> Floats:
        forward = (g(u + offsets) - value) / step
        if (missing := np.isnan(forward)).any():
            forward[missing] = (value - g(u - offsets[missing])) / step
        return forward

    first = g(np.vstack([start, start + offsets]))
    u, value, gradient = start, float(first[0]), (first[1:] - first[0]) / step
    hessian = np.eye(dimension)
    point = None
    for _ in range(_MOST_STEPS):
        length = float(np.linalg.norm(gradient))
        if not 0 < length < np.inf or np.linalg.norm(u) > _FARTHEST:
            break
        sideways = np.linalg.norm(u - gradient * (gradient @ u) / length**2)
        converged = abs(value) / length < _CLOSE and sideways <= aligned * max(1.0, float(np.linalg.norm(u)))
        point = DesignPoint(u, value, gradient, bool(converged))
        if converged:
            break
        toward_origin, toward_limit = np.linalg.solve(hessian, np.column_stack([u, gradient])).T
        multiplier = (value - gradient @ toward_origin) / (gradient @ toward_limit)
        move = -toward_origin - multiplier * toward_limit
        move *= min(1.0, _LONGEST_STEP / float(np.linalg.norm(move)))
        penalty = 2 * max(abs(multiplier), float(np.linalg.norm(u)) / length) + 1 / length
        for share in 0.5 ** np.arange(6):
            trial = np.round(u + share * move, 5)
            reached = float(g(trial[None])[0])
            if trial @ trial / 2 + penalty * abs(reached) < u @ u / 2 + penalty * abs(value):
                break
        else:
            break
        new_gradient = slope(trial, reached)
        hessian = _updated(hessian, trial - u, trial - u + multiplier * (new_gradient - gradient))
        u, value, gradient = trial, reached, new_gradient
    return point


def _updated(hessian: Floats, move: Floats, change: Floats) -> Floats:
    """Return the BFGS update of the Hessian, with Powell's damping to keep it positive definite."""
    predicted = hessian @ move
    expected, seen = move @ predicted, move @ change
    if not np.isfinite(seen) or expected < 1e-8:
        return hessian
    if seen < 0.2 * expected:
        change = predicted + 0.8 * expected / (expected - seen) * (change - predicted)
    return np.asarray(
        hessian - np.outer(predicted, predicted) / expected + np.outer(change, change) / (move @ change)
    )


def to_the_sides(direction: Floats, seed: int) -> Floats:
    """Return up to four unit rows orthogonal to `direction`, to look for other failure regions."""
    sides = np.random.default_rng(seed).standard_normal((2, len(direction)))[: len(direction) - 1]
    sides -= np.outer(sides @ direction, direction)
    sides /= np.linalg.norm(sides, axis=1, keepdims=True)
    return np.vstack([sides, -sides])


def curvature_runs(dimension: int) -> int:
    return dimension * (dimension - 1)


def curvatures(g: LimitStateFunction, point: DesignPoint) -> Floats:
    """Return the principal curvatures, (dimension − 1,), from one batch of runs.

    A curvature is positive where the limit-state surface curves away from the origin.
    """
    tangents = linalg.null_space(point.direction[None]).T
    if not len(tangents):
        return np.empty(0)
    first, second = np.triu_indices(len(tangents))
    moves = _CURVATURE_STEP * np.where(
        (first == second)[:, None], tangents[first], tangents[first] + tangents[second]
    )
    ahead, behind = np.split(g(np.vstack([point.u + moves, point.u - moves])), 2)
    along = (ahead + behind - 2 * point.g) / _CURVATURE_STEP**2
    diagonal = along[first == second]
    hessian = np.zeros((len(tangents),) * 2)
    hessian[second, first] = np.where(
        first == second, along, (along - diagonal[first] - diagonal[second]) / 2
    )
    if not np.isfinite(hessian).all():
        return np.full(len(tangents), np.nan)
    return np.asarray(np.linalg.eigvalsh(hessian) / np.linalg.norm(point.gradient))


def second_order_probability(beta: float, curvatures: Floats) -> float:
    """Return the SORM probability, or NaN if the curvatures are too negative for the formula."""
    if beta < 0:
        return 1 - second_order_probability(-beta, -curvatures)
    tail = float(special.ndtr(-beta))
    factors = 1 + curvatures * np.exp(-(beta**2) / 2) / np.sqrt(2 * np.pi) / tail
    return tail / float(np.sqrt(np.prod(factors))) if (factors > 0).all() else np.nan
