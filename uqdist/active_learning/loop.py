"""The active-learning loop: AK-MCS, as presented in Schöbi (2019), section 5.3.

For standard normal U and the limit-state function g, the target is Pf = P[g(U) ≤ 0].

1. Run an initial experimental design.
2. Fit a surrogate with mean μ(u) and standard deviation σ(u) (`fitting`).
3. On a pool of points uᵢ with weights wᵢ, estimate Pf ≈ mean(wᵢ 1[μ(uᵢ) ≤ 0]) and its error
   (`error_estimate`).
4. Stop if the error is within the tolerance at two steps in a row (`stopping`), and no check of
   `heuristics` is open.
5. Otherwise run the points that reduce the error most (`enrichment`), and go to 2.

Analyses differ only in their `Goal`: its target probabilities, and what it reports.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from uqdist.active_learning import exploration
from uqdist.active_learning.budget import Budget
from uqdist.active_learning.checkpoint import Checkpoint
from uqdist.active_learning.convergence_record import Checks, ConvergenceRecord
from uqdist.active_learning.error_estimate import Estimate
from uqdist.active_learning.experimental_design import FEWEST_TO_FIT, ExperimentalDesign
from uqdist.active_learning.fitting import Fitter
from uqdist.active_learning.heuristics import EXPLORATION, Heuristics, Step
from uqdist.active_learning.limit_state import LimitState
from uqdist.active_learning.non_evaluable_regions import NonEvaluableRegions
from uqdist.active_learning.scatter import scatter_values
from uqdist.active_learning.settings import Learning
from uqdist.active_learning.states import kept_apart
from uqdist.active_learning.status import status_of
from uqdist.active_learning.target_probability import IterationState, TargetProbability
from uqdist.arrays import Floats
from uqdist.context import Context, Status, Values
from uqdist.evaluation import Runs
from uqdist.failure_condition import FailureCondition
from uqdist.sampling.probability import probability


class Goal(Protocol):
    """What is to be learned. Analyses differ in the points that matter, and in what they report."""

    name: str
    alternative: str  # what to do if no surrogate can learn the response
    moves_threshold: bool

    targets: Sequence[TargetProbability]  # Unless they are of several cases, the greatest comes first.

    def criterion(self, runs: Runs) -> FailureCondition: ...

    def values(self, estimates: list[Estimate], tolerance: float) -> Values: ...

    def update(self, limit_state: LimitState, design: ExperimentalDesign, *, thorough: bool) -> None:
        """Called after each fit, for a goal whose targets depend on the surrogate."""
        return

    def further_runs(self, step: Step) -> Floats:
        """Runs that the goal needs, although its targets do not."""
        return step.design.u[:0]


@dataclass
class FailureProbability(Goal):
    """The goal of estimating Pf for a failure condition that does not change.

    `name` keys its notes in the store.
    """

    fixed: FailureCondition
    targets: Sequence[TargetProbability]
    name: str = "learner"
    alternative: str = (
        "If the response is the worst of several outputs, name each in failure. "
        'The methods "subset" and "monte-carlo" need no surrogate, but many more runs.'
    )
    moves_threshold: bool = False

    def criterion(self, runs: Runs) -> FailureCondition:
        return self.fixed

    def values(self, estimates: list[Estimate], tolerance: float) -> Values:
        return probability(estimates[0].pf, estimates[0].interval(tolerance))


@dataclass(frozen=True)
class Outcome:
    """What the loop found for one target probability."""

    status: Status
    warnings: list[str] = field(default_factory=list)
    estimate: Estimate | None = None
    limit_state: LimitState | None = None
    scatter: Values = field(default_factory=dict)


class ActiveLearningLoop:
    def __init__(
        self, settings: Learning, context: Context, goal: Goal, kept: list[str] | None = None
    ) -> None:
        """Inputs that are not `kept` enter the surrogate only through its trend."""
        self._settings, self._context, self._goal = settings, context, goal
        self._inputs, self._evaluator = context.inputs, context.evaluator
        overlaps = settings.enrichment == "asynchronous"
        self._budget = Budget(context, settings.batch, settings.max_runs, overlaps=overlaps)
        self._rng = np.random.default_rng([context.seed, self._evaluator.spent])
        self._fitter = Fitter(self._inputs, settings, kept, one_fit=goal.moves_threshold)
        self._heuristics = Heuristics(settings, context, goal.name, self._rng)
        screen = getattr(settings, "screen", None) or 0.0
        checks = Checks(
            settings.tolerance, settings.initial or 0, settings.explore, settings.stopping, screen
        )
        self._record = ConvergenceRecord(self._evaluator, goal.name, checks)
        self._checkpoint = Checkpoint(context, goal.name, settings)
        if self._record.tolerance is not None and self._record.tolerance > settings.tolerance:
            self._heuristics.renew()

    def run(self) -> list[Outcome]:
        """One outcome for each target probability of the goal."""
        with threadpool_limits(1, "blas"):  # NumPy's idle threads would compete with PyTorch's
            if not self._run_initial_design():
                status: Status = "unreliable" if self._budget.left else "budget-exhausted"
                outcome = Outcome(status, ["Too few runs gave a result to fit a surrogate."])
                return [outcome] * len(self._goal.targets)
            self._resume()
            while True:
                design = ExperimentalDesign.gather(self._evaluator, self._inputs)
                step = self._fit_and_estimate(design)
                estimates = [state.estimate for state in step.states]
                self._context.report(self._goal.values(estimates, self._settings.tolerance))
                points = self._enrich(step, self._budget.room(len(design.in_flight)))
                self._checkpoint.save([target.state() for target in self._goal.targets], design)
                if not self._budget.go_on(self._budget.made_new(points, self._rng), len(design.in_flight)):
                    outcomes = self._conclude(step)
                    self._checkpoint.clear()
                    return outcomes

    def _run_initial_design(self) -> bool:
        size = self._settings.initial or max(
            exploration.initial_size(self._inputs.dimension), self._budget.batch
        )
        wanted = self._evaluator.spent < size and not self._record.holds
        design = exploration.initial_design(self._inputs, size, self._context.seed)
        return self._budget.start(design if wanted else design[:0], size, self._results, self._rng)

    def _results(self, runs: Runs) -> int:
        known = self._goal.criterion(runs).fails(runs, self._inputs)[1]
        with_values = int((known & runs.ok).sum())
        return int(known.sum()) if with_values >= FEWEST_TO_FIT else with_values

    def _resume(self) -> None:
        """Continue an earlier call. Its last fits are repeated, since their errors inflate the variance."""
        states, targets = self._checkpoint.state or [], self._goal.targets
        if len(states) != len(targets):
            return
        for target, state in zip(targets, states, strict=True):
            target.restore(state)
        for earlier in self._checkpoint.earlier_designs(
            ExperimentalDesign.gather(self._evaluator, self._inputs)
        ):
            criterion = self._goal.criterion(earlier.runs)
            design = earlier.most_informative(criterion, self._inputs, own=self._evaluator.spent)
            if self._results(design.runs) >= FEWEST_TO_FIT:
                usable = criterion.fails(design.runs, self._inputs)[1]
                self._fitter.fit(criterion, design[usable], search=False)

    def _fit_and_estimate(self, everything: ExperimentalDesign) -> Step:
        criterion = self._goal.criterion(everything.runs)
        failing, known = criterion.fails(everything.runs, self._inputs)
        design = everything.most_informative(criterion, self._inputs, own=self._evaluator.spent)
        fails, usable = criterion.fails(design.runs, self._inputs)
        non_evaluable = NonEvaluableRegions(
            design.u[usable], design.u[~usable], design.in_flight, lambda u: kept_apart(self._inputs, u)
        )
        # Before a stop, the surrogate's configuration is chosen anew.
        targets = self._goal.targets
        near = all(
            target.stopping.near or target.stopping.stalled(self._inputs.dimension) for target in targets
        )
        thorough = near or not self._budget.room(len(design.in_flight))
        limit_state = self._fitter.fit(criterion, design[usable], search=thorough)
        self._goal.update(limit_state, design, thorough=thorough)
        states = [
            target.assess(limit_state, non_evaluable, len(design.u), self._rng, thorough=thorough)
            for target in targets
        ]
        for state in states:
            state.target.stopping.add(len(everything.u), state.estimate, own=self._evaluator.spent)
        return Step(
            design=design,
            failing_u=everything.u[failing],
            non_evaluable=non_evaluable,
            states=states,
            runs_without_result=int((~known).sum()),
            awaits_collapse=criterion.no_result.meaning == "failure" and bool(design.runs.ok[usable].all()),
            contradictions=0
            if self._goal.moves_threshold
            else limit_state.contradictions(design.u[usable], fails[usable]),
        )

    def _enrich(self, step: Step, count: int) -> Floats:
        """Up to `count` next runs, (runs, dimension). There are none once the loop should stop."""
        improving = [
            state for state in step.states if not state.target.stopping.stalled(self._inputs.dimension)
        ]
        if not count or step.obstacle or not improving or self._has_converged_before(step):
            return step.design.u[:0]
        chosen = self._goal.further_runs(step)[:count]
        chosen = np.vstack([chosen, self._heuristics.choose(step, count - len(chosen))])
        unlearned = [state for state in improving if not self._is_learned(step, state)]
        if len(chosen) == count or not unlearned:
            return chosen
        if step.sees_no_failure or (step.leading.target.stopping.met and not len(step.failing_u)):
            more = self._heuristics.exploration_point(step)
            return np.vstack([chosen, more])
        # Targets whose error is too large take turns, so that one of them cannot use up the budget.
        unsure = [state for state in unlearned if state.excess > 1] or unlearned
        turns = np.bincount((len(step.design.visited) + np.arange(count - len(chosen))) % len(unsure))
        for state, share in zip(unsure, turns.tolist(), strict=False):
            if share and self._settings.enrichment == "k-means":
                chosen = np.vstack([chosen, state.candidates.by_k_means(state.limit_state, share)])
            elif share:
                in_flight = np.vstack([step.design.in_flight, chosen])
                chosen = np.vstack([chosen, state.candidates.one_by_one(state.limit_state, share, in_flight)])
        return chosen

    def _is_learned(self, step: Step, state: IterationState) -> bool:
        has_failing_run = len(step.failing_u) > 0 or not self._heuristics.left(EXPLORATION)
        return has_failing_run and (step.sees_no_failure or state.target.stopping.met)

    def _has_converged_before(self, step: Step) -> bool:
        """A finished study stays finished, though other runs or another machine move the fit a little."""
        if not self._record.holds or not all(self._record.accepts(state.excess) for state in step.states):
            return False
        may_not_have_explored = self._record.is_partial and not self._heuristics.have_explored
        return not may_not_have_explored or self._heuristics.are_satisfied(step)

    def _conclude(self, step: Step) -> list[Outcome]:
        tolerance = self._settings.tolerance
        if step.obstacle:
            return [Outcome("unreliable", [f"{step.obstacle} {self._goal.alternative}"])] * len(step.states)
        if validation := step.states[0].limit_state.validation():
            self._context.keep_validation(*validation)
        has_budget = self._budget.room(len(step.design.in_flight)) > 0
        outcomes, all_learned = [], True
        is_checked = has_budget or (
            self._heuristics.are_satisfied(step) and not len(self._goal.further_runs(step))
        )
        for state in step.states:
            estimate = state.target.conclude(state, step.non_evaluable)
            learned = self._has_converged_before(step) or (self._is_learned(step, state) and is_checked)
            status, warnings = status_of(
                estimate,
                tolerance,
                alternative=self._goal.alternative,
                learned=learned,
                stalled=state.target.stopping.stalled(self._inputs.dimension) or has_budget,
                failing_runs=len(step.failing_u),
                runs_without_result=step.runs_without_result,
                contradictions=step.contradictions,
            )
            scatter = scatter_values(state.candidates.deciding_parts(state.limit_state), estimate)
            outcomes.append(Outcome(status, warnings, estimate, state.limit_state, scatter))
            all_learned &= learned
        if all_learned:
            self._record.add()
        return outcomes
