"""The loop: fit, estimate, choose runs, until the estimate can be trusted or the budget is spent."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from uqdist.analyses.base import Context, Status, Values
from uqdist.analyses.criterion import Criterion
from uqdist.analyses.learning import exploration
from uqdist.analyses.learning.blind_spots import BlindSpots
from uqdist.analyses.learning.enrichment import Candidates
from uqdist.analyses.learning.estimate import Estimate, Tally, final_estimate, survey
from uqdist.analyses.learning.evidence import Evidence
from uqdist.analyses.learning.limit_state import Fitter, LimitState
from uqdist.analyses.learning.population import POPULATIONS, SMALLEST, Population
from uqdist.analyses.learning.settings import Learning
from uqdist.analyses.learning.stopping import Stopping
from uqdist.analyses.learning.verdict import verdict
from uqdist.arrays import Floats
from uqdist.evaluation import Runs

_FEWEST_TO_FIT = 4
_ADAPT_AFTER = 1.25  # growth of the runs before the population is placed anew
_ADAPT_SOON = 1.05
_MOST_BLIND_PROBES = 12
_MOST_FORAYS = 6
_EXPLORE_BELOW = 10  # times the tolerance: by then the size of the probability is known
_FARTHEST = 8.0


class Goal(Protocol):
    """What is to be learned. Analyses differ in the limit state that matters, and in what they report."""

    name: str

    def criterion(self, runs: Runs) -> Criterion: ...

    def place(self, limit_state: LimitState, population: Population) -> LimitState:
        """Move the threshold, where it is the unknown."""

    def values(self, estimate: Estimate, tolerance: float) -> Values: ...


@dataclass(frozen=True)
class Step:
    """What is known after one fit."""

    evidence: Evidence
    limit_state: LimitState
    blind_spots: BlindSpots
    estimate: Estimate
    candidates: Candidates
    failing_runs: int
    runs_without_result: int


@dataclass(frozen=True)
class Outcome:
    status: Status
    warnings: list[str]
    estimate: Estimate | None = None
    limit_state: LimitState | None = None


class Learner:
    def __init__(self, settings: Learning, context: Context, goal: Goal) -> None:
        self._settings, self._context, self._goal = settings, context, goal
        self._inputs, self._evaluator = context.inputs, context.evaluator
        self._rng = np.random.default_rng([context.seed, self._evaluator.spent])
        self._fitter = Fitter(self._inputs, settings)
        self._stopping = Stopping(settings.stopping, settings.tolerance)
        self.population = POPULATIONS[settings.population](
            self._inputs.dimension, settings.population_size, context.seed
        )
        self._adapted_at = 0
        self._memory: dict[str, Any] = dict.fromkeys(("probes", "blind probes", "forays", "settled"), 0)
        self._memory |= self._evaluator.recall(goal.name) or {}

    @property
    def _batch(self) -> int:
        return self._settings.batch or self._evaluator.workers

    @property
    def _still_running(self) -> int:
        """How many runs may be in flight while the next are chosen."""
        overlaps = self._settings.enrichment == "asynchronous" and self._evaluator.workers > 1
        return self._batch - 1 if overlaps else 0

    def run(self) -> Outcome:
        with threadpool_limits(1, "blas"):  # NumPy's idle threads would fight PyTorch's for the cores
            if not self._design():
                spent = self._evaluator.spent >= self._settings.max_runs
                warning = "Too few runs gave a result to fit a surrogate."
                return Outcome("budget-exhausted" if spent else "unreliable", [warning])
            while True:
                step = self._assess(Evidence.gather(self._evaluator, self._inputs))
                self._context.report(self._goal.values(step.estimate, self._settings.tolerance))
                if self._submit(self._choose(step, self._room(step.evidence))):
                    self._evaluator.wait(leaving=self._still_running)
                elif in_flight := len(step.evidence.in_flight):
                    self._evaluator.wait(leaving=min(self._still_running, in_flight - 1))
                else:
                    return self._conclude(step)

    def _design(self) -> bool:
        """Make the initial runs that the store lacks. False if too few give a result."""
        size = self._settings.initial or max(exploration.initial_size(self._inputs.dimension), self._batch)
        self._evaluator.resume()
        if not self._evaluator.spent:
            design = exploration.initial_design(self._inputs, size, self._context.seed)
            visited = Evidence.gather(self._evaluator, self._inputs).visited
            new = self._evaluator.missing(self._inputs.from_normal(design))
            self._submit(np.vstack([design[~new], exploration.not_yet_covered(design[new], visited)]))
        leaving = self._still_running
        while True:
            self._evaluator.wait(leaving=leaving)
            evidence = Evidence.gather(self._evaluator, self._inputs)
            results = int(self._goal.criterion(evidence.runs).fails(evidence.runs, self._inputs)[1].sum())
            if results >= max(_FEWEST_TO_FIT, 0.6 * size):
                return True
            # Workers that come free this early get points of the inputs' own law, where models tend to work.
            count = self._room(evidence) * (len(evidence.u) < 5 * size + _FEWEST_TO_FIT)
            submitted = self._submit(self._rng.standard_normal((count, self._inputs.dimension)) * 1.5)
            if not submitted and not len(evidence.in_flight):
                return results >= _FEWEST_TO_FIT
            leaving = (
                self._still_running if submitted else min(self._still_running, len(evidence.in_flight) - 1)
            )

    def _submit(self, u: Floats) -> bool:
        """Send as many of these points as the budget allows. False if none of them was new."""
        points = self._inputs.from_normal(u)
        points = points[np.isfinite(points).all(axis=1)]
        new = self._evaluator.missing(points)
        allowed = ~new | (np.cumsum(new) <= self._settings.max_runs - self._evaluator.spent)
        self._evaluator.submit(points[allowed])
        return bool((new & allowed).any())

    def _room(self, evidence: Evidence) -> int:
        return max(
            0, min(self._batch - len(evidence.in_flight), self._settings.max_runs - self._evaluator.spent)
        )

    def _assess(self, everything: Evidence) -> Step:
        criterion = self._goal.criterion(everything.runs)
        failing, known = criterion.fails(everything.runs, self._inputs)
        evidence = everything.most_telling(criterion, self._inputs, own=self._evaluator.spent)
        usable = criterion.fails(evidence.runs, self._inputs)[1]
        blind_spots = BlindSpots(evidence.u[usable], evidence.u[~usable], evidence.in_flight)
        # Before a stop, look again at every choice that was carried along from step to step.
        thorough = self._stopping.near or not self._room(evidence)
        limit_state = self._fitter.fit(criterion, evidence[usable], search=thorough)
        adapt = len(evidence.u) >= (_ADAPT_SOON if thorough else _ADAPT_AFTER) * self._adapted_at
        while True:
            if adapt:
                self.population.adapt(self._goal.place(limit_state, self.population))
                self._adapted_at = len(evidence.u)
            placed = self._goal.place(limit_state, self.population)
            tally, candidates = (
                Tally(),
                Candidates(self._settings.learning, self._inputs.dimension, self._rng),
            )
            for block in self.population.blocks():
                surveyed = survey(placed, blind_spots, block)
                tally.add(surveyed)
                candidates.add(surveyed)
            estimate = tally.estimate(candidates.coherence(placed, len(evidence.u)))
            if adapt or not self.population.adapts or estimate.share(estimate.sampling) < 0.1:
                break
            adapt = True
        self._stopping.add(len(everything.u), estimate)
        return Step(
            evidence, placed, blind_spots, estimate, candidates, int(failing.sum()), int((~known).sum())
        )

    def _choose(self, step: Step, count: int) -> Floats:
        """The next runs; none if there is nothing left to learn."""
        nothing = step.evidence.u[:0]
        if not count or self._stopping.stalled(self._inputs.dimension) or self._was_settled(step):
            return nothing
        chosen = nothing
        if self._stopping.excess(step.estimate) < _EXPLORE_BELOW or self._sees_no_failure(step):
            chosen = self._probes(step, count)
            chosen = np.vstack([chosen, self._blind_probes(step, count - len(chosen))])
        if len(chosen) < count and not self._is_learned(step):
            chosen = np.vstack([chosen, self._enrich(step, count - len(chosen), chosen)])
        return chosen

    def _enrich(self, step: Step, count: int, chosen: Floats) -> Floats:
        if not step.failing_runs and (self._stopping.met or step.estimate.pf < SMALLEST):
            # No answer rests on extrapolation alone: make a run where the surrogate is surest of failure.
            u, weights = next(self.population.blocks())
            u = u[
                (weights >= 0.05 * step.estimate.pf)
                & (np.abs(u) < _FARTHEST).all(axis=1)
                & ~step.blind_spots.covers(u)
            ]
            self._remember("forays", self._memory["forays"] + 1)
            return u[np.argsort(step.limit_state.margin(u, deviations=2.0))[:1]]
        if self._settings.enrichment == "k-means":
            return step.candidates.by_k_means(step.limit_state, count)
        return step.candidates.one_by_one(
            step.limit_state, count, np.vstack([step.evidence.in_flight, chosen])
        )

    def _probes(self, step: Step, count: int) -> Floats:
        allowed = exploration.most_probes(self._inputs.dimension) - self._memory["probes"]
        points = exploration.probes(
            step.limit_state,
            step.blind_spots,
            step.evidence.visited,
            mass=max(self._settings.tolerance * step.estimate.pf, SMALLEST),
            count=min(count, allowed) * self._settings.explore,
            seed=self._context.seed,
        )
        self._remember("probes", self._memory["probes"] + len(points))
        return points

    def _blind_probes(self, step: Step, count: int) -> Floats:
        hidden = step.estimate.hidden_failed + step.estimate.hidden_safe
        if not count or hidden <= self._settings.tolerance / 2 * step.estimate.pf:
            return step.evidence.u[:0]
        u, weights = next(self.population.blocks())
        covered = step.blind_spots.covers(u)
        points, test_chance = step.blind_spots.probes(u[covered], weights[covered], count, self._rng)
        if not test_chance:
            points = points[: _MOST_BLIND_PROBES - self._memory["blind probes"]]
            self._remember("blind probes", self._memory["blind probes"] + len(points))
        return points

    def _sees_no_failure(self, step: Step) -> bool:
        return not step.failing_runs and step.estimate.pf < SMALLEST

    def _is_learned(self, step: Step) -> bool:
        out_of_forays = self._memory["forays"] >= _MOST_FORAYS
        if self._sees_no_failure(step):
            return bool(out_of_forays)
        return self._stopping.met and bool(step.failing_runs or out_of_forays)

    def _was_settled(self, step: Step) -> bool:
        """A finished study stays finished, though other runs or another machine move the fit a little."""
        return (
            0 < self._memory["settled"] <= self._settings.tolerance
            and self._stopping.excess(step.estimate) <= 2
        )

    def _remember(self, key: str, value: float) -> None:
        if self._memory[key] != value:
            self._memory[key] = value
            self._evaluator.remember(self._goal.name, self._memory)

    def _conclude(self, step: Step) -> Outcome:
        tolerance = self._settings.tolerance
        estimate = final_estimate(
            step.limit_state,
            step.blind_spots,
            self.population,
            coherence=step.estimate.coherence,
            standard_error=tolerance / 15,
        )
        learned = self._is_learned(step) or self._was_settled(step)
        status, warnings = verdict(
            estimate,
            tolerance,
            learned=learned,
            stalled=self._stopping.stalled(self._inputs.dimension) or self._room(step.evidence) > 0,
            failing_runs=step.failing_runs,
            runs_without_result=step.runs_without_result,
        )
        if learned:
            self._remember("settled", tolerance)
        return Outcome(status, warnings, estimate, step.limit_state)
