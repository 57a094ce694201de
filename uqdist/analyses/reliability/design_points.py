"""What drives a failure, from the surrogate and at no further run.

For each failure region: its design point u* = −α β, its share of Pf, and the partial safety factors

    γ = x_characteristic / x* for a resistance (α > 0),    γ = x* / x_characteristic for a load.

For the whole Pf: the derivatives of β by each input's mean and standard deviation.
"""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from uqdist.active_learning.candidate_pool import Block
from uqdist.active_learning.limit_state import LimitState
from uqdist.active_learning.target_probability import PreciseTarget, TargetProbability
from uqdist.analyses.posterior.updating import PosteriorPool
from uqdist.analyses.reliability.characteristic import Characteristic, characteristic_values
from uqdist.analyses.reliability.imprecise.target_bound import TargetBound
from uqdist.analyses.reliability.learned import Learned
from uqdist.arrays import Floats
from uqdist.context import Status, Values
from uqdist.errors import StudyError
from uqdist.inputs.distributions.precise import PreciseDistribution
from uqdist.inputs.joint import Inputs
from uqdist.sampling.failure_regions import (
    LEAST_SHARE,
    FailureRegion,
    failure_regions,
    likeliest_failures,
    limit_state_sample,
)
from uqdist.sampling.subset_simulation import LimitStateFunction

_Stated = Mapping[str, Characteristic] | None
_POINTS = 2**15  # The shares are then accurate to about 0.01.
_MOST_STATES = 6  # This bounds the time.
_STEP = 1e-3  # of a finite difference, in standard deviations


@dataclass(frozen=True)
class _Domain:
    """A failure domain in the standard normal space of the inputs `names`, with an importance sample."""

    g: LimitStateFunction
    points: Callable[[Floats], Floats]
    names: list[str]
    sample: Block
    posterior: PosteriorPool | None = None  # if there are observations


def _domain(target: TargetProbability, limit_state: LimitState) -> _Domain:
    if isinstance(target, PreciseTarget):
        inputs, blocks, size = limit_state.inputs, target.pool.fresh_blocks(), _POINTS
        g: LimitStateFunction = limit_state.g
        points: Callable[[Floats], Floats] = inputs.from_normal
        names = list(inputs.random)
    else:
        assert isinstance(target, TargetBound)
        at = dataclasses.replace(target.best.at, limit_state=limit_state)
        blocks, size = target.best.pool.fresh_blocks(), _POINTS // (8 if at.bound.credal.free else 1)
        g, points, names = at.g, at.points, at.bound.credal.random
    drawn = [next(blocks)]
    drawn += itertools.islice(blocks, max(0, size // len(drawn[0][0]) - 1))
    u, weights = map(np.concatenate, zip(*drawn, strict=True))
    pool = target.pool if isinstance(target, PreciseTarget) else None
    return _Domain(g, points, names, (u, weights / len(u)), pool if isinstance(pool, PosteriorPool) else None)


def with_design_points(learned: Learned, seed: int, characteristic: _Stated) -> Learned:
    more = trusted_design_points(learned.target, learned.limit_state, learned.status, seed, characteristic)
    return dataclasses.replace(learned, values=learned.values | more)


def trusted_design_points(
    target: TargetProbability | None,
    limit_state: LimitState | None,
    status: Status,
    seed: int,
    characteristic: _Stated,
) -> Values:
    """A surrogate that cannot be trusted, or that sees no failure, has none."""
    if target is None or limit_state is None or status in ("unreliable", "no-failure-found"):
        return {"design_points": []}
    return what_drives(target, limit_state, seed, characteristic)


def what_drives(
    target: TargetProbability,
    limit_state: LimitState,
    seed: int,
    characteristic: _Stated = None,
) -> Values:
    """`design_points` and, for precise inputs without observations, `beta_derivatives`."""
    inputs = target.case.inputs if target.case else limit_state.inputs
    domain, rng = _domain(target, limit_state), np.random.default_rng([seed, 23])
    u, weights = domain.sample
    fails = (g_values := domain.g(u)) <= 0
    stated = characteristic_values(characteristic or {}, inputs)
    design_points = []
    for region, whole in _regions(domain, inputs, u[fails], weights[fails], rng):
        x = dict(zip(inputs.names, domain.points(whole[None])[0].tolist(), strict=True))
        names = [name for name in domain.names if name not in inputs.discrete]
        alpha = dict(zip(names, _by_input(region.alpha, names, whole, domain, inputs).tolist(), strict=True))
        point = x | {name: texts[x[name]] for name, texts in inputs.categories.items()}
        found: Values = {"beta": region.beta, "share": region.share, "point": point, "alpha": alpha}
        more = {
            "state": {name: point[name] for name in inputs.discrete},
            "partial_factors": {
                name: _partial_factor(x[name], each, alpha[name]) for name, each in stated.items()
            },
        }
        design_points.append(found | {key: each for key, each in more.items() if each})
    has_derivatives = not inputs.is_imprecise and not domain.posterior
    derivatives = _beta_derivatives(domain, g_values, inputs, rng) if has_derivatives else None
    return {"design_points": design_points} | ({"beta_derivatives": derivatives} if derivatives else {})


def _regions(
    domain: _Domain, inputs: Inputs, u: Floats, weights: Floats, rng: np.random.Generator
) -> list[tuple[FailureRegion, Floats]]:
    """Each state of the discrete inputs has regions of its own. Each comes with its whole design point."""
    continuous = np.array([name not in inputs.discrete for name in domain.names])
    posterior = domain.posterior
    states = [
        inputs.discrete[name].state_of(x)
        for name, x in zip(domain.names, u.T, strict=True)
        if name in inputs.discrete
    ]
    groups = np.unique(np.column_stack([np.zeros(len(u)), *states]), axis=0, return_inverse=True)[1]
    shares, found = np.bincount(groups, weights) / weights.sum(), []
    for group in np.argsort(-shares)[:_MOST_STATES]:
        first = u[(own := groups == group).argmax()]

        def whole(v: Floats, state: Floats = first) -> Floats:
            (points := np.tile(state, (len(v), 1)))[:, continuous] = v
            return points

        def g(v: Floats) -> Floats:
            return domain.g(whole(v))

        sample = u[own][:, continuous], weights[own], rng
        if posterior:
            regions = likeliest_failures(g, lambda v: posterior.log_density(whole(v)), *sample)
        else:
            regions = failure_regions(g, *sample)
        for each in regions:
            found.append(
                (dataclasses.replace(each, share=each.share * shares[group]), whole(each.u[None])[0])
            )
    return sorted((each for each in found if each[0].share >= LEAST_SHARE), key=lambda each: -each[0].share)


def _by_input(alpha: Floats, names: list[str], u: Floats, domain: _Domain, inputs: Inputs) -> Floats:
    """α is taken along each input's own coordinate, so that the order of dependent inputs has no effect."""
    every = list(inputs.random)
    columns, (normal, at) = [every.index(name) for name in names], np.zeros((2, len(every)))
    normal[columns], at[[every.index(name) for name in domain.names]] = alpha, u
    own = inputs.by_marginal(normal, at)
    if domain.posterior:
        z, weights = inputs.correlate(domain.posterior.sample.u), domain.posterior.sample.weights
        own = own * np.sqrt(weights @ (z - weights @ z) ** 2)
    return np.asarray(own[columns] / (np.linalg.norm(own[columns]) or 1.0))


def _partial_factor(design: float, characteristic: float, alpha: float) -> float | None:
    """An input resists if its magnitude is lowered at the design point."""
    if design * characteristic <= 0:
        return None
    return characteristic / design if alpha * design > 0 else design / characteristic


def _beta_derivatives(domain: _Domain, g_values: Floats, inputs: Inputs, rng: np.random.Generator) -> Values:
    u, weights = domain.sample
    if (near := limit_state_sample(g_values, weights, rng)) is None:
        return {}
    (rows, log_slope), pf = near, float(weights @ (g_values <= 0))
    beta_by_g = log_slope * pf / stats.norm.pdf(special.ndtri(pf))
    z, derivatives = inputs.correlate(u[rows]), {}
    terms = {term for field in inputs.fields.values() for term in field.terms}
    for column, (name, marginal) in enumerate(inputs.random.items()):
        if name in terms or not isinstance(marginal, PreciseDistribution):
            continue
        moved = z + _STEP * (np.arange(z.shape[1]) == column)
        x = marginal.from_normal(z[:, column])
        dx = marginal.from_normal(moved[:, column]) - x
        g_by_x = (domain.g(inputs.decorrelate(moved)) - g_values[rows]) / np.where(dx > 0, dx, np.inf)
        derivatives[name] = {
            key: beta_by_g * float(np.mean(g_by_x * x_by_moment))
            for key, x_by_moment in _x_by_moments(marginal, z[:, column]).items()
        }
    return derivatives


def _x_by_moments(marginal: PreciseDistribution, z: Floats) -> dict[str, Floats]:
    """∂x/∂mean and ∂x/∂std at fixed z: within the family if two moments fix it, else by shift and scale."""
    (mean, std), x = marginal.moments, marginal.from_normal(z)
    try:
        others = {
            key: value
            for key, value in marginal.parameters.items()
            if key == "location" and "mean" in marginal.parameters
        }
        same, *moved = (
            PreciseDistribution(
                marginal.family, mean=mean + a * std, std=std + b * std, **others
            ).from_normal(z)
            for a, b in ((0, 0), (_STEP, 0), (0, _STEP))
        )
        if np.allclose(same, x, rtol=0, atol=1e-6 * std):
            return {
                key: (each - same) / (_STEP * std) for key, each in zip(("mean", "std"), moved, strict=True)
            }
    except StudyError:
        pass
    return {"mean": np.ones(len(z)), "std": (x - mean) / std}
