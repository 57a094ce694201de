"""A bound on Pf as a target probability of the active-learning loop.

Given the unknown parameters θ, a sample u stands for a box B(u, θ) of input values. With ĝ the surrogate,

    upper bound = max over θ of P[min ĝ(x) ≤ 0],    lower bound = min over θ of P[max ĝ(x) ≤ 0],

for x in B(u, θ) (Schöbi, 2019, sections 7.3 to 7.5). The boxes are searched on ĝ directly. The places that
decide them form the pool, so runs go where the bound is decided.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from uqdist.active_learning.candidate_pool import Block, ImportancePool
from uqdist.active_learning.error_estimate import Estimate
from uqdist.active_learning.limit_state import LimitState
from uqdist.active_learning.loop import FailureProbability
from uqdist.active_learning.non_evaluable_regions import NonEvaluableRegions
from uqdist.active_learning.settings import Learning
from uqdist.active_learning.target_probability import IterationState, TargetProbability
from uqdist.analyses.reliability.imprecise import outer_search
from uqdist.analyses.reliability.imprecise.bounds import Bound, ProbabilityEstimate, bound_values
from uqdist.arrays import Floats, Ints
from uqdist.context import Values
from uqdist.failure_condition import FailureCondition
from uqdist.inputs.imprecise.credal_set import Boxes
from uqdist.optimization.box_search import BoxSearch, Effort
from uqdist.sampling.intervals import TINY
from uqdist.sampling.mixture import Mixture

# Samples for an estimate, and at each θ of a search. Each costs a box search, so they are fewer than in a
# precise pool.
_BLOCK_SIZE, _SEARCH_SIZE = 4096, 1024
# The factors by which the design must grow before the pool is placed, and θ is searched, anew.
_ADAPT_AFTER, _SEARCH_AFTER = 1.3, 1.1
# Standard deviations by which the surrogate may understate the extreme. The usual U rule takes 2 as well.
_OPTIMISM = 2.0
# Of searching θ and placing the pool in turns. This only bounds the time.
_MOST_ROUNDS = 4
# Two values of θ, or two places in a box, that differ by less are not tracked apart.
_SAME_PLACE = 0.1
# A bound below this need only be shown to be so.
_NEGLIGIBLE_PF = 1e-20
_RUNS_FOR_TINY = 40  # spent on a bound that is already known to be below 1e-9


@dataclass(frozen=True)
class BoxExtremes:
    """The surrogate's extreme in each sample's box: a limit-state function of u, (samples, inputs)."""

    bound: Bound
    limit_state: LimitState
    theta: Floats
    effort: Effort = "rough"  # for placing samples and searching θ

    def search(self, boxes: Boxes, rows: Ints, effort: Effort, deviations: float = 0.0) -> BoxSearch:
        def g(places: Floats, among: Ints) -> Floats:
            return self.limit_state.g(boxes.normal(places, rows[among]), deviations=deviations)

        return self.bound.search(g, len(rows), effort)

    def boxes(self, u: Floats) -> Boxes:
        return Boxes(self.bound.credal, u, self.theta, quickly=True)

    def g(self, u: Floats, *, deviations: float = 0.0) -> Floats:
        return self.bound.sign * self.search(self.boxes(u), np.arange(len(u)), self.effort, deviations).values

    def points(self, u: Floats) -> Floats:
        """The physical point that decides each box."""
        boxes, every = self.boxes(u), np.arange(len(u))
        return boxes.points(self.search(boxes, every, "full").places, every)

    def needs_full_search(self, block: Block) -> bool:
        """Whether a rough search misjudges a notable part of what it calls failed, or of what does fail."""
        u, weights = (each[:_SEARCH_SIZE] for each in block)
        rough, careful = (dataclasses.replace(self, effort=each).g(u) <= 0 for each in ("rough", "near zero"))
        return bool(weights @ (rough != careful) > 0.2 * weights @ (rough | careful))

    def extremes(self, block: Block) -> "_Extremes":
        boxes, every = self.boxes(block[0]), np.arange(len(block[0]))
        expected = self.search(boxes, every, "near zero")
        v = boxes.normal(expected.places, every)
        rows = np.flatnonzero(expected.values > 0) if boxes.dimension else every[:0]
        if not len(rows):
            return _Extremes(v, block[1], rows, v[:0])
        optimistic = self.search(boxes, rows, "rough", _OPTIMISM * self.bound.sign).places
        apart = np.abs(optimistic - expected.places[rows]).max(axis=1) > _SAME_PLACE
        return _Extremes(v, block[1], rows[apart], boxes.normal(optimistic[apart], rows[apart]))


@dataclass(frozen=True)
class _Extremes:
    """Each box's expected extreme and, for some `rows`, another place that could be more extreme."""

    expected: Floats
    weights: Floats
    rows: Ints
    others: Floats

    def deciding(self, limit_state: LimitState, sign: float) -> Block:
        if not len(self.rows):
            return self.expected, self.weights
        both = limit_state.predict(np.vstack([self.expected[self.rows], self.others]))
        ours, theirs = np.split(sign * both.mean / both.std, 2)
        v = self.expected.copy()
        v[self.rows[theirs < ours]] = self.others[theirs < ours]
        return v, self.weights


class _TrackedTheta:
    """A θ at which the bound may be reached, with a pool that is placed for it."""

    def __init__(self, at: BoxExtremes, size: int, seed: int, earlier: "_TrackedTheta | None") -> None:
        self.at = at
        self.pool: ImportancePool = (
            earlier.pool
            if earlier
            else ImportancePool(at.bound.credal.dimension, size, seed, smallest=_NEGLIGIBLE_PF / 100)
        )
        self.pool.adapt(at)
        if at.bound.credal.free and at.effort == "rough" and at.needs_full_search(next(self.pool.blocks())):
            self.at = dataclasses.replace(at, effort="near zero")
            self.pool.adapt(self.at)
        self.mixture = self.pool.mixture

    def move_to(self, bound: Bound) -> None:
        self.at = dataclasses.replace(self.at, bound=bound)
        vars(self).pop("_extremes", None)

    @functools.cached_property
    def _extremes(self) -> list[_Extremes]:
        return list(map(self.at.extremes, self.pool.blocks()))

    def blocks(self, limit_state: LimitState) -> list[Block]:
        return [each.deciding(limit_state, self.at.bound.sign) for each in self._extremes]


class TargetBound(TargetProbability):
    """Track the best θ, and a second θ that could widen the bound within the surrogate's error."""

    floor = _NEGLIGIBLE_PF
    precision = 10

    def __init__(self, bound: Bound, settings: Learning, seed: int) -> None:
        super().__init__(settings)
        self.bound, self.theta = bound, np.full(bound.credal.size, 0.5)
        self._size = settings.population_size or _BLOCK_SIZE
        self._own_rng = np.random.default_rng([seed, 5, bound.side == "upper"])
        self._tracked: list[_TrackedTheta] = []
        self._best: _TrackedTheta | None = None
        self._adapted_at = self._searched_at = self._tiny_since = 0

    @property
    def best(self) -> _TrackedTheta:
        assert self._best is not None
        return self._best

    def state(self) -> Values:
        return super().state() | {"theta": self.theta.tolist(), "tiny_since": int(self._tiny_since)}

    def restore(self, state: Values) -> None:
        super().restore(state)
        self.theta, self._tiny_since = np.array(state["theta"], dtype=float), state["tiny_since"]

    def assess(
        self,
        limit_state: LimitState,
        non_evaluable: NonEvaluableRegions,
        runs: int,
        rng: np.random.Generator,
        *,
        thorough: bool,
    ) -> IterationState:
        search = not self._tracked or (thorough and runs >= _SEARCH_AFTER * self._searched_at)
        adapt = search or runs >= _ADAPT_AFTER * self._adapted_at
        while True:
            if adapt:
                self._adapt(limit_state, globally=search)
                self._adapted_at, self._searched_at = runs, runs if search and thorough else self._searched_at
            states = [
                self.estimate_on(limit_state, non_evaluable, each.blocks(limit_state), runs, rng)
                for each in self._tracked
            ]
            if adapt or states[0].estimate.share(states[0].estimate.sampling) < 0.15:
                break
            adapt = True
        state = self._compare(states)
        is_tiny = state.estimate.pf + state.estimate.reach[1] < TINY
        self._tiny_since = (self._tiny_since or runs) * is_tiny
        self.floor = TINY if is_tiny and runs > self._tiny_since + _RUNS_FOR_TINY else _NEGLIGIBLE_PF
        return state

    def _compare(self, states: list[IterationState]) -> IterationState:
        sign = self.bound.sign
        noise = math.hypot(*(state.estimate.sampling for state in states))
        overtaken = sign * (states[-1].estimate.pf - states[0].estimate.pf) > 2 * noise
        best, second = (states[-1], states[0]) if overtaken else (states[0], states[-1])
        self._best = self._tracked[-1 if overtaken else 0]
        self.theta = self._best.at.theta
        if second is best:
            return best
        ours, theirs = best.estimate, second.estimate
        # Ignore differences below the sampling error, since the search compared both on the same points.
        beyond = max(0.0, min(0.0, sign * (theirs.pf - ours.pf)) + theirs.reach[sign > 0] - noise)
        estimate = dataclasses.replace(ours, at_other_parameters=(0.0, beyond) if sign > 0 else (beyond, 0.0))
        return dataclasses.replace(second if beyond > max(ours.reach) else best, estimate=estimate)

    def _track(
        self, limit_state: LimitState, theta: Floats, earlier: _TrackedTheta | None = None
    ) -> _TrackedTheta:
        at = BoxExtremes(self.bound, limit_state, theta, earlier.at.effort if earlier else "rough")
        return _TrackedTheta(at, self._size, int(self._own_rng.integers(2**62)), earlier)

    def _adapt(self, limit_state: LimitState, *, globally: bool) -> None:
        """A sample serves only near the unknowns that it was placed for, so search and place in turns."""
        others = [each.at.theta for each in self._tracked if each is not self._best]
        best = self._track(limit_state, self.theta, self._best)
        mixtures = [best.mixture]
        for _ in range(_MOST_ROUNDS if self.bound.credal.size else 0):
            index = self._index(best.at, mixtures)
            known = np.array([best.at.theta, *others])
            start = (
                outer_search.explore(index, known, self._own_rng, self._settings.device)
                if globally
                else min(known, key=index)
            )
            before, theta = index(best.at.theta), outer_search.polish(index, start)
            if not outer_search.moved_far(before, index(theta)):
                best.at = dataclasses.replace(best.at, theta=theta)
                break
            best = self._track(limit_state, theta, best)
            mixtures.append(best.mixture)
        self._tracked = [best]
        if self.bound.credal.size and (others or globally):
            optimistic = self._index(best.at, mixtures, deviations=_OPTIMISM * self.bound.sign)
            known = np.array([best.at.theta, *others])
            theta = (
                outer_search.explore(optimistic, known, self._own_rng, self._settings.device)
                if globally
                else min(known, key=optimistic)
            )
            if np.abs(theta - best.at.theta).max() > _SAME_PLACE:
                self._tracked.append(self._track(limit_state, theta))

    def _index(self, at: BoxExtremes, mixtures: list[Mixture], deviations: float = 0.0) -> outer_search.Index:
        mixture = Mixture.blend(*((2.0**age, each) for age, each in enumerate(mixtures)))
        u = mixture.draw(_SEARCH_SIZE, self._own_rng)
        weights = mixture.weights(u) / len(u)
        width = outer_search.smoothing_width(at.g(u), weights)

        @functools.cache
        def index(*theta: float) -> float:
            g_values = dataclasses.replace(at, theta=np.array(theta)).g(u, deviations=deviations)
            return self.bound.sign * outer_search.smoothed_index(g_values, weights, width)

        return lambda theta: index(*theta)

    def probability_estimate(self, estimate: Estimate | None) -> ProbabilityEstimate:
        if estimate is None:
            return ProbabilityEstimate()
        return ProbabilityEstimate(estimate.pf, estimate.interval(self._settings.tolerance), theta=self.theta)

    def fresh_blocks(self, limit_state: LimitState) -> Iterator[Block]:
        at = dataclasses.replace(self.best.at, limit_state=limit_state)
        for block in self.best.pool.fresh_blocks():
            yield at.extremes(block).deciding(limit_state, self.bound.sign)

    def conclude(self, state: IterationState, non_evaluable: NonEvaluableRegions) -> Estimate:
        """The error of a tiny bound shows in its interval, and affects the status only if it could matter."""
        return dataclasses.replace(super().conclude(state, non_evaluable), floor=TINY)


class ProbabilityBounds(FailureProbability):
    targets: Sequence[TargetBound]

    def __init__(self, criterion: FailureCondition, targets: Sequence[TargetBound]) -> None:
        levels = [target.bound.level for target in targets[::2]]
        super().__init__(criterion, targets, "learner" if levels == [None] else f"learner at levels {levels}")
        self.alternative = self.alternative.replace("subset", "line-sampling")

    def values(self, estimates: list[Estimate], tolerance: float) -> Values:
        each_bound: list[ProbabilityEstimate] = [
            target.probability_estimate(each) for target, each in zip(self.targets, estimates, strict=True)
        ]
        return bound_values([target.bound for target in self.targets], each_bound)
