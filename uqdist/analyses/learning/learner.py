"""The loop: fit, estimate, choose runs, until every estimate can be trusted or the budget is spent."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from uqdist.analyses.base import Context, Status, Values
from uqdist.analyses.convergence_record import Checks, ConvergenceRecord
from uqdist.analyses.criterion import Criterion
from uqdist.analyses.learning import exploration
from uqdist.analyses.learning.blind_spots import BlindSpots
from uqdist.analyses.learning.estimate import Estimate
from uqdist.analyses.learning.evidence import Evidence
from uqdist.analyses.learning.front import Front, View
from uqdist.analyses.learning.limit_state import Fitter, LimitState
from uqdist.analyses.learning.purse import Purse
from uqdist.analyses.learning.safeguards import Safeguards, Step
from uqdist.analyses.learning.settings import Learning
from uqdist.analyses.learning.verdict import verdict
from uqdist.arrays import Floats
from uqdist.evaluation import Runs


class Goal(Protocol):
    """What is to be learned. Analyses differ in the points that matter, and in what they report."""

    name: str
    alternative: str  # what to do if no surrogate will serve

    @property
    def fronts(self) -> Sequence[Front]:
        """The one with the greatest probability comes first."""

    def criterion(self, runs: Runs) -> Criterion: ...

    def values(self, estimates: list[Estimate], tolerance: float) -> Values: ...


@dataclass(frozen=True)
class Outcome:
    """Of one front."""

    status: Status
    warnings: list[str] = field(default_factory=list)
    estimate: Estimate | None = None
    limit_state: LimitState | None = None


class Learner:
    def __init__(
        self, settings: Learning, context: Context, goal: Goal, kept: list[str] | None = None
    ) -> None:
        """Inputs that are not `kept` enter the surrogate only through its trend."""
        self._settings, self._context, self._goal = settings, context, goal
        self._inputs, self._evaluator = context.inputs, context.evaluator
        overlaps = settings.enrichment == "asynchronous"
        self._purse = Purse(context, settings.batch, settings.max_runs, overlaps=overlaps)
        self._rng = np.random.default_rng([context.seed, self._evaluator.spent])
        self._fitter = Fitter(self._inputs, settings, kept)
        self._safeguards = Safeguards(settings, context, goal.name, self._fitter, self._rng)
        screen = getattr(settings, "screen", None) or 0.0
        checks = Checks(
            settings.tolerance, settings.initial or 0, settings.explore, settings.stopping, screen
        )
        self._record = ConvergenceRecord(self._evaluator, goal.name, checks)
        if self._record.tolerance is not None and self._record.tolerance > settings.tolerance:
            self._safeguards.renew()

    def run(self) -> list[Outcome]:
        with threadpool_limits(1, "blas"):  # NumPy's idle threads would fight PyTorch's for the cores
            if not self._design():
                status: Status = "unreliable" if self._purse.left else "budget-exhausted"
                return [Outcome(status, ["Too few runs gave a result to fit a surrogate."])] * len(
                    self._goal.fronts
                )
            while True:
                step = self._assess(Evidence.gather(self._evaluator, self._inputs))
                estimates = [view.estimate for view in step.views]
                self._context.report(self._goal.values(estimates, self._settings.tolerance))
                in_flight = len(step.evidence.in_flight)
                if not self._purse.go_on(self._choose(step, self._purse.room(in_flight)), in_flight):
                    return self._conclude(step)

    def _design(self) -> bool:
        size = self._settings.initial or max(
            exploration.initial_size(self._inputs.dimension), self._purse.batch
        )
        wanted = self._evaluator.spent < size and not self._record.holds
        design = exploration.initial_design(self._inputs, size, self._context.seed)

        def results(runs: Runs) -> int:
            return int(self._goal.criterion(runs).fails(runs, self._inputs)[1].sum())

        return self._purse.start(design if wanted else design[:0], size, results, self._rng)

    def _assess(self, everything: Evidence) -> Step:
        criterion = self._goal.criterion(everything.runs)
        failing, known = criterion.fails(everything.runs, self._inputs)
        evidence = everything.most_telling(criterion, self._inputs, own=self._evaluator.spent)
        usable = criterion.fails(evidence.runs, self._inputs)[1]
        blind_spots = BlindSpots(evidence.u[usable], evidence.u[~usable], evidence.in_flight)
        # Before a stop, look again at every choice that was carried along from step to step.
        fronts = self._goal.fronts
        near = all(front.stopping.near or front.stopping.stalled(self._inputs.dimension) for front in fronts)
        thorough = near or not self._purse.room(len(evidence.in_flight))
        limit_state = self._fitter.fit(criterion, evidence[usable], search=thorough)
        views = [
            front.assess(limit_state, blind_spots, len(evidence.u), self._rng, thorough=thorough)
            for front in fronts
        ]
        for view in views:
            view.front.stopping.add(len(everything.u), view.estimate)
        return Step(
            evidence=evidence,
            fitted_u=evidence.u[usable],
            failing_u=everything.u[failing],
            blind_spots=blind_spots,
            views=views,
            runs_without_result=int((~known).sum()),
        )

    def _choose(self, step: Step, count: int) -> Floats:
        """The next runs; none if there is nothing left to learn."""
        hopeful = [view for view in step.views if not view.front.stopping.stalled(self._inputs.dimension)]
        if not count or step.futility or not hopeful or self._was_settled(step):
            return step.evidence.u[:0]
        chosen = self._safeguards.choose(step, count)
        unlearned = [view for view in hopeful if not self._is_learned(step, view)]
        if len(chosen) == count or not unlearned:
            return chosen
        if step.sees_no_failure or (step.views[0].front.stopping.met and not len(step.failing_u)):
            more = self._safeguards.foray(step)
            return np.vstack([chosen, more])
        # The fronts that are too unsure take turns, so that a hopeless one cannot starve the others.
        unsure = [view for view in unlearned if view.excess > 1] or unlearned
        turns = np.bincount((len(step.evidence.visited) + np.arange(count - len(chosen))) % len(unsure))
        for view, share in zip(unsure, turns.tolist(), strict=False):
            if share and self._settings.enrichment == "k-means":
                chosen = np.vstack([chosen, view.candidates.by_k_means(view.limit_state, share)])
            elif share:
                in_flight = np.vstack([step.evidence.in_flight, chosen])
                chosen = np.vstack([chosen, view.candidates.one_by_one(view.limit_state, share, in_flight)])
        # A point of the population may have been run already, and would end the study early.
        stale = ~self._evaluator.missing(self._inputs.from_normal(chosen))
        chosen[stale] += 0.1 * self._rng.standard_normal((int(stale.sum()), chosen.shape[1]))
        return chosen

    def _is_learned(self, step: Step, view: View) -> bool:
        witnessed = len(step.failing_u) > 0 or not self._safeguards.left("forays")
        return witnessed and (step.sees_no_failure or view.front.stopping.met)

    def _was_settled(self, step: Step) -> bool:
        """A finished study stays finished, though other runs or another machine move the fit a little."""
        if not self._record.holds or not all(self._record.accepts(view.excess) for view in step.views):
            return False
        may_not_have_explored = self._record.is_partial and not self._safeguards.have_explored
        return not may_not_have_explored or self._safeguards.are_satisfied(step)

    def _conclude(self, step: Step) -> list[Outcome]:
        tolerance = self._settings.tolerance
        if step.futility:
            return [Outcome("unreliable", [f"{step.futility} {self._goal.alternative}"])] * len(step.views)
        if validation := step.views[0].limit_state.validation():
            self._context.keep_validation(*validation)
        has_budget = self._purse.room(len(step.evidence.in_flight)) > 0
        outcomes, all_learned = [], True
        for view in step.views:
            estimate = view.front.conclude(view, step.blind_spots)
            learned = self._was_settled(step) or (
                self._is_learned(step, view) and (has_budget or self._safeguards.are_satisfied(step))
            )
            status, warnings = verdict(
                estimate,
                tolerance,
                alternative=self._goal.alternative,
                learned=learned,
                stalled=view.front.stopping.stalled(self._inputs.dimension) or has_budget,
                failing_runs=len(step.failing_u),
                runs_without_result=step.runs_without_result,
            )
            outcomes.append(Outcome(status, warnings, estimate, view.limit_state))
            all_learned &= learned
        if all_learned:
            self._record.add()
        return outcomes
