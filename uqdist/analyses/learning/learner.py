"""The loop: fit, estimate, choose runs, until the estimate can be trusted or the budget is spent."""

from dataclasses import dataclass
from typing import Protocol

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
from uqdist.analyses.learning.population import POPULATIONS, Population
from uqdist.analyses.learning.safeguards import Safeguards, Step
from uqdist.analyses.learning.settings import Learning
from uqdist.analyses.learning.stopping import Stopping
from uqdist.analyses.learning.verdict import verdict
from uqdist.arrays import Floats
from uqdist.evaluation import Runs

_FEWEST_TO_FIT = 4
_ADAPT_AFTER = 1.25  # growth of the runs before the population is placed anew
_ADAPT_SOON = 1.05


class Goal(Protocol):
    """What is to be learned. Analyses differ in the limit state that matters, and in what they report."""

    name: str
    alternative: str  # what to do if no surrogate will serve

    def criterion(self, runs: Runs) -> Criterion: ...

    def place(self, limit_state: LimitState, population: Population) -> LimitState:
        """Move the threshold, where it is the unknown."""

    def values(self, estimate: Estimate, tolerance: float) -> Values: ...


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
        self._safeguards = Safeguards(settings, context, goal.name, self._fitter, self._rng)
        self._settled_at: float | None = self._evaluator.recall(goal.name)  # an earlier call's tolerance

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
        if self._evaluator.spent < size and self._settled_at is None:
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
            # Workers that come free this early get points nearer the centre, where models tend to work.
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
            evidence=evidence,
            fitted_u=evidence.u[usable],
            failing_u=everything.u[failing],
            limit_state=placed,
            blind_spots=blind_spots,
            block=next(self.population.blocks()),
            estimate=estimate,
            excess=self._stopping.excess(estimate),
            candidates=candidates,
            runs_without_result=int((~known).sum()),
        )

    def _choose(self, step: Step, count: int) -> Floats:
        """The next runs; none if there is nothing left to learn."""
        if (
            not count
            or step.futility
            or self._stopping.stalled(self._inputs.dimension)
            or self._was_settled(step)
        ):
            return step.evidence.u[:0]
        chosen = self._safeguards.choose(step, count)
        if len(chosen) == count or self._is_learned(step):
            return chosen
        if step.sees_no_failure or (self._stopping.met and not len(step.failing_u)):
            more = self._safeguards.foray(step)
        elif self._settings.enrichment == "k-means":
            more = step.candidates.by_k_means(step.limit_state, count - len(chosen))
        else:
            in_flight = np.vstack([step.evidence.in_flight, chosen])
            more = step.candidates.one_by_one(step.limit_state, count - len(chosen), in_flight)
        return np.vstack([chosen, more])

    def _is_learned(self, step: Step) -> bool:
        witnessed = len(step.failing_u) > 0 or not self._safeguards.left("forays")
        return witnessed and (step.sees_no_failure or self._stopping.met)

    def _was_settled(self, step: Step) -> bool:
        """A finished study stays finished, though other runs or another machine move the fit a little."""
        return (
            self._settled_at is not None and self._settled_at <= self._settings.tolerance and step.excess <= 2
        )

    def _conclude(self, step: Step) -> Outcome:
        tolerance = self._settings.tolerance
        if step.futility:
            return Outcome("unreliable", [f"{step.futility} {self._goal.alternative}"])
        estimate = final_estimate(
            step.limit_state,
            step.blind_spots,
            self.population,
            coherence=step.estimate.coherence,
            standard_error=tolerance / 15,
        )
        has_budget = self._room(step.evidence) > 0
        learned = self._was_settled(step) or (
            self._is_learned(step) and (has_budget or self._safeguards.are_satisfied(step))
        )
        status, warnings = verdict(
            estimate,
            tolerance,
            alternative=self._goal.alternative,
            learned=learned,
            stalled=self._stopping.stalled(self._inputs.dimension) or has_budget,
            failing_runs=len(step.failing_u),
            runs_without_result=step.runs_without_result,
        )
        if learned:
            self._evaluator.remember(self._goal.name, min(tolerance, self._settled_at or tolerance))
        return Outcome(status, warnings, estimate, step.limit_state)
