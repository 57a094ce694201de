"""A bound as the active learner sees it: the weighted points at which the surrogate decides it."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from uqdist.analyses.bounds import outer_search
from uqdist.analyses.bounds.bound import Bound, Found
from uqdist.analyses.learning.blind_spots import BlindSpots
from uqdist.analyses.learning.estimate import Estimate
from uqdist.analyses.learning.front import Front, View
from uqdist.analyses.learning.limit_state import LimitState
from uqdist.analyses.learning.population import Block, ImportancePopulation
from uqdist.analyses.learning.settings import Learning
from uqdist.arrays import Floats, Ints
from uqdist.inputs.credal import Boxes
from uqdist.sampling.boxes import BoxSearch, Effort
from uqdist.sampling.intervals import TINY
from uqdist.sampling.mixture import Mixture

_BLOCK_SIZE, _SEARCH_SIZE = 4096, 1024
_ADAPT_AFTER, _SEARCH_AFTER = 1.3, 1.1  # growth of the runs
_BOLD = 2.0  # standard deviations by which the surrogate may understate a bound's reach
_MOST_ROUNDS = 4
_SAME_PLACE = 0.1  # in θ
_NIL = 1e-20
_RUNS_FOR_TINY = 40  # spent on a bound that is already known to be below 1e-9


@dataclass(frozen=True)
class AtTheta:
    """The second level: the surrogate's extreme in each sample's box, as a limit state of its own."""

    bound: Bound
    limit_state: LimitState
    theta: Floats
    effort: Effort = "rough"  # for placing samples and searching θ

    def search(self, boxes: Boxes, rows: Ints, effort: Effort, deviations: float = 0.0) -> BoxSearch:
        def margin(places: Floats, among: Ints) -> Floats:
            return self.limit_state.margin(boxes.normal(places, rows[among]), deviations=deviations)

        return self.bound.search(margin, len(rows), effort)

    def boxes(self, u: Floats) -> Boxes:
        return Boxes(self.bound.credal, u, self.theta, quickly=True)

    def margin(self, u: Floats, *, deviations: float = 0.0) -> Floats:
        return self.bound.sign * self.search(self.boxes(u), np.arange(len(u)), self.effort, deviations).values

    def needs_care(self, block: Block) -> bool:
        """Whether a rough search misjudges a notable part of what it calls failed, or of what does fail."""
        u, weights = (each[:_SEARCH_SIZE] for each in block)
        rough, careful = (
            dataclasses.replace(self, effort=each).margin(u) <= 0 for each in ("rough", "near zero")
        )
        return bool(weights @ (rough != careful) > 0.2 * weights @ (rough | careful))

    def extremes(self, block: Block) -> "_Extremes":
        boxes, every = self.boxes(block[0]), np.arange(len(block[0]))
        expected = self.search(boxes, every, "near zero")
        v = boxes.normal(expected.places, every)
        rows = np.flatnonzero(expected.values > 0) if boxes.dimension else every[:0]
        if not len(rows):
            return _Extremes(v, block[1], rows, v[:0])
        bold = self.search(boxes, rows, "rough", _BOLD * self.bound.sign).places
        apart = np.abs(bold - expected.places[rows]).max(axis=1) > _SAME_PLACE
        return _Extremes(v, block[1], rows[apart], boxes.normal(bold[apart], rows[apart]))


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


class _Contender:
    """Unknowns at which the bound may be reached, with a population placed for them."""

    def __init__(self, at: AtTheta, size: int, seed: int, earlier: "_Contender | None") -> None:
        self.at = at
        self.population: ImportancePopulation = (
            earlier.population
            if earlier
            else ImportancePopulation(at.bound.credal.dimension, size, seed, smallest=_NIL / 100)
        )
        self.population.adapt(at)
        if at.bound.credal.free and at.effort == "rough" and at.needs_care(next(self.population.blocks())):
            self.at = dataclasses.replace(at, effort="near zero")
            self.population.adapt(self.at)
        self.mixture = self.population.mixture

    @functools.cached_property
    def _extremes(self) -> list[_Extremes]:
        return list(map(self.at.extremes, self.population.blocks()))

    def blocks(self, limit_state: LimitState) -> list[Block]:
        return [each.deciding(limit_state, self.at.bound.sign) for each in self._extremes]


class BoundFront(Front):
    """The leader gives the bound. A rival, where doubt allows a wider one, must be ruled out."""

    floor = _NIL
    precision = 10

    def __init__(self, bound: Bound, settings: Learning, seed: int) -> None:
        super().__init__(settings)
        self.bound, self.theta = bound, np.full(bound.credal.size, 0.5)
        self._size = settings.population_size or _BLOCK_SIZE
        self._own_rng = np.random.default_rng([seed, 5, bound.side == "upper"])
        self._contenders: list[_Contender] = []
        self._leader: _Contender | None = None
        self._adapted_at = self._searched_at = self._tiny_since = 0

    def assess(
        self,
        limit_state: LimitState,
        blind_spots: BlindSpots,
        runs: int,
        rng: np.random.Generator,
        *,
        thorough: bool,
    ) -> View:
        search = not self._contenders or (thorough and runs >= _SEARCH_AFTER * self._searched_at)
        adapt = search or runs >= _ADAPT_AFTER * self._adapted_at
        while True:
            if adapt:
                self._adapt(limit_state, globally=search)
                self._adapted_at, self._searched_at = runs, runs if search and thorough else self._searched_at
            views = [
                self.look(limit_state, blind_spots, each.blocks(limit_state), runs, rng)
                for each in self._contenders
            ]
            if adapt or views[0].estimate.share(views[0].estimate.sampling) < 0.15:
                break
            adapt = True
        view = self._contest(views)
        is_tiny = view.estimate.pf + view.estimate.reach[1] < TINY
        self._tiny_since = (self._tiny_since or runs) * is_tiny
        self.floor = TINY if is_tiny and runs > self._tiny_since + _RUNS_FOR_TINY else _NIL
        return view

    def _contest(self, views: list[View]) -> View:
        sign = self.bound.sign
        noise = math.hypot(*(view.estimate.sampling for view in views))
        overtaken = sign * (views[-1].estimate.pf - views[0].estimate.pf) > 2 * noise
        leader, rival = (views[-1], views[0]) if overtaken else (views[0], views[-1])
        self._leader = self._contenders[-1 if overtaken else 0]
        self.theta = self._leader.at.theta
        if rival is leader:
            return leader
        ours, theirs = leader.estimate, rival.estimate
        # A lead within the sampling noise is none: the search compared both on the same points.
        beyond = max(0.0, min(0.0, sign * (theirs.pf - ours.pf)) + theirs.reach[sign > 0] - noise)
        estimate = dataclasses.replace(ours, contested=(0.0, beyond) if sign > 0 else (beyond, 0.0))
        return dataclasses.replace(rival if beyond > max(ours.reach) else leader, estimate=estimate)

    def _contender(
        self, limit_state: LimitState, theta: Floats, earlier: _Contender | None = None
    ) -> _Contender:
        at = AtTheta(self.bound, limit_state, theta, earlier.at.effort if earlier else "rough")
        return _Contender(at, self._size, int(self._own_rng.integers(2**62)), earlier)

    def _adapt(self, limit_state: LimitState, *, globally: bool) -> None:
        """A sample serves only near the unknowns that it was placed for, so search and place in turns."""
        rivals = [each.at.theta for each in self._contenders if each is not self._leader]
        leader = self._contender(limit_state, self.theta, self._leader)
        mixtures = [leader.mixture]
        for _ in range(_MOST_ROUNDS if self.bound.credal.size else 0):
            index = self._index(leader.at, mixtures)
            known = np.array([leader.at.theta, *rivals])
            start = outer_search.explore(index, known, self._own_rng) if globally else min(known, key=index)
            before, theta = index(leader.at.theta), outer_search.polish(index, start)
            if not outer_search.moved_far(before, index(theta)):
                leader.at = dataclasses.replace(leader.at, theta=theta)
                break
            leader = self._contender(limit_state, theta, leader)
            mixtures.append(leader.mixture)
        self._contenders = [leader]
        if self.bound.credal.size and (rivals or globally):
            bold = self._index(leader.at, mixtures, deviations=_BOLD * self.bound.sign)
            known = np.array([leader.at.theta, *rivals])
            theta = outer_search.explore(bold, known, self._own_rng) if globally else min(known, key=bold)
            if np.abs(theta - leader.at.theta).max() > _SAME_PLACE:
                self._contenders.append(self._contender(limit_state, theta))

    def _index(self, at: AtTheta, mixtures: list[Mixture], deviations: float = 0.0) -> outer_search.Index:
        mixture = Mixture.blend(*((2.0**age, each) for age, each in enumerate(mixtures)))
        u = mixture.draw(_SEARCH_SIZE, self._own_rng)
        weights = mixture.weights(u) / len(u)
        width = outer_search.smoothing_width(at.margin(u), weights)

        @functools.cache
        def index(*theta: float) -> float:
            margins = dataclasses.replace(at, theta=np.array(theta)).margin(u, deviations=deviations)
            return self.bound.sign * outer_search.smoothed_index(margins, weights, width)

        return lambda theta: index(*theta)

    def found(self, estimate: Estimate | None) -> Found:
        if estimate is None:
            return Found()
        return Found(estimate.pf, estimate.interval(self._settings.tolerance), theta=self.theta)

    def fresh_blocks(self, limit_state: LimitState) -> Iterator[Block]:
        assert self._leader is not None
        at = dataclasses.replace(self._leader.at, limit_state=limit_state)
        for block in self._leader.population.fresh_blocks():
            yield at.extremes(block).deciding(limit_state, self.bound.sign)

    def conclude(self, view: View, blind_spots: BlindSpots) -> Estimate:
        """Doubts about a tiny bound show in its interval, and spoil the result only if they could matter."""
        return dataclasses.replace(super().conclude(view, blind_spots), floor=TINY)
