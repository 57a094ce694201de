"""EGO on the true model, with constraints and parallel runs.

It maximises EI(x) × P[all constraints hold at x] (see `optimization.expected_improvement`). The objective and
the constraints each get a Kriging surrogate. Until a run is feasible, it maximises that probability alone.
"""

import dataclasses

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from uqdist.active_learning.budget import Budget
from uqdist.active_learning.checkpoint import Checkpoint
from uqdist.active_learning.convergence_record import Checks, ConvergenceRecord
from uqdist.active_learning.experimental_design import FEWEST_TO_FIT, ExperimentalDesign
from uqdist.active_learning.fitting import Fitter
from uqdist.active_learning.limit_state import LimitState
from uqdist.active_learning.non_evaluable_regions import NonEvaluableRegions
from uqdist.active_learning.settings import Learning
from uqdist.analyses.optimization.settings import OptimizeSettings
from uqdist.arrays import Floats, Mask
from uqdist.context import Context, Status, Values
from uqdist.errors import StudyError, counted
from uqdist.evaluation import Runs
from uqdist.expressions import Expression
from uqdist.failure_condition import FailureCondition, values_of
from uqdist.optimization import ego, expected_improvement
from uqdist.sampling.designs import spread_out

# On the alternative surrogate's standard deviation, so that the confirming runs explore.
_ALTERNATIVE_INFLATION = 2.0
# The tolerance is relative to the optimum, but to at least this share of the objective's spread. Otherwise an
# optimum of 0 would never be reached.
_NEAR_ZERO = 0.01
# The search ends if no place is more likely than this to be feasible.
_LEAST_FEASIBLE = 1e-6
_SLACK = 10.0  # times the tolerance; a converged study must not restart because a refit moves EI. Not tuned.
_KEY = "optimizer"


class Optimizer:
    def __init__(self, settings: OptimizeSettings, context: Context) -> None:
        self._settings, self._context, self._inputs = settings, context, context.inputs
        self._budget = Budget(context, settings.batch, settings.max_runs)
        self._rng = np.random.default_rng([context.seed, context.evaluator.spent])
        # The unary plus keeps max(a, b) one response.
        self._cost = f"{'-' if settings.maximize else '+'}({settings.objective})"
        self._feasibility = settings.feasibility
        self._of_cost, self._of_limits = (
            Fitter(self._inputs, Learning(device=settings.device), one_fit=True) for _ in range(2)
        )
        plain = Learning(
            device=settings.device, space="physical", warp="asinh", trend="constant", kernel="matern52"
        )
        self._alternative = Fitter(self._inputs, plain, one_fit=True)
        self._latest: LimitState | None = None
        self._checkpoint = Checkpoint(context, _KEY, settings)
        self._history = ego.History(**self._checkpoint.state or {})
        self._covers = [each.cover for each in self._inputs.imprecise.values()]
        self._low, self._high = np.transpose([each.support for each in self._covers])

    def _to_normal(self, places: Floats) -> Floats:
        x = (1 - places) * self._low + places * self._high
        return np.column_stack([cover.nearest_z(each) for cover, each in zip(self._covers, x.T, strict=True)])

    def _places(self, z: Floats) -> Floats:
        return np.asarray(
            (self._inputs.random_part(self._inputs.from_normal(z)) - self._low) / (self._high - self._low)
        )

    def _costs(self, runs: Runs) -> tuple[Floats, Mask]:
        """Each run's cost, NaN without a result, and whether it is feasible."""
        costs = Expression(self._cost)(values_of(runs, self._inputs)) if len(runs) else np.empty(0)
        if costs.ndim > 1:
            key = "analysis.maximize" if self._settings.maximize else "analysis.minimize"
            raise StudyError("this is a vector. Reduce it with max(), min() or an index such as [-1].", key)
        known = runs.ok & np.isfinite(costs)
        holds, told = (
            self._feasibility.fails(runs, self._inputs) if self._feasibility and len(runs) else (known, known)
        )
        return np.where(known & told, costs, np.nan), holds & known

    def run(self) -> tuple[Status, Values, list[str]]:
        dimension, evaluator = self._inputs.dimension, self._context.evaluator
        size = self._settings.initial or max(4 + 3 * dimension, self._budget.batch)
        design = self._to_normal(
            spread_out(size, dimension, np.random.default_rng([self._context.seed, size]))
        )
        with threadpool_limits(1, "blas"):
            initial = design if evaluator.spent < size else design[:0]
            fitted = self._budget.start(initial, size, self._results, self._rng)
            self._repeat_last_fits()
            record = ConvergenceRecord(
                evaluator, _KEY, Checks(self._settings.tolerance, self._settings.initial or 0)
            )
            converged = fitted and ego.minimize(
                self, confirmations=2 + dimension, slack=_SLACK * record.holds, history=self._history
            )
        self._checkpoint.clear()
        if converged:
            record.add()
        if validation := self._latest and self._latest.validation():
            self._context.keep_validation("distance from the optimum", *validation[1:])
        runs = ExperimentalDesign.gather(evaluator, self._inputs).runs
        values, warnings = self._values(runs), []
        if failed := int(np.isnan(self._costs(runs)[0]).sum()):
            warnings.append(
                f"The search avoided {counted(failed, 'run')} without a result; a better point may lie there."
            )
        if not converged and not self._budget.left:
            advice = "max_runs came first, so a better point may exist. Raise it; the runs so far are kept."
            return "budget-exhausted", values, [advice, *warnings]
        if values["optimum"] is None or not fitted:
            cause = "No point seems to meet the constraints." if fitted else "Too few runs gave a result."
            return "unreliable", values, [cause, *warnings]
        return "converged", values, warnings

    def _results(self, runs: Runs) -> int:
        return int(np.isfinite(self._costs(runs)[0]).sum())

    def _repeat_last_fits(self) -> None:
        """Those of an earlier call that was not finished, since their errors inflate the variance."""
        everything = ExperimentalDesign.gather(self._context.evaluator, self._inputs)
        since = self._history.negligible_since
        for design in self._checkpoint.earlier_designs(everything):
            if self._results(design.runs) >= FEWEST_TO_FIT:
                self._fit(design, self._of_cost)
                if since is not None and len(design.u) >= since:
                    self._fit(design, self._alternative)

    def observe(self) -> ego.State:
        design = self._design = ExperimentalDesign.gather(self._context.evaluator, self._inputs)
        self._context.report(self._values(design.runs))
        best, negligible = self._best_and_negligible(design.runs)
        return ego.State(negligible, self._budget.room(len(design.in_flight)), len(design.visited), best)

    def propose(self, count: int, *, alternative: bool) -> tuple[Floats, float]:
        return self._propose(self._design, count, self._alternative if alternative else self._of_cost)

    def evaluate(self, places: Floats) -> bool:
        self._checkpoint.save(vars(self._history), self._design)
        return self._budget.go_on(self._to_normal(places), len(self._design.in_flight))

    def _best_and_negligible(self, runs: Runs) -> tuple[float, float]:
        """The best cost, and the improvement that is negligible.

        Until a run is feasible, that is a probability.
        """
        costs, feasible = self._costs(runs)
        if not feasible.any():
            return np.inf, _LEAST_FEASIBLE
        best = float(costs[feasible].min())
        spread = float(np.nanmean(np.abs(costs - best)))
        return best, self._settings.tolerance * max(min(abs(best), spread), _NEAR_ZERO * spread, 1e-100)

    def _fit(
        self, everything: ExperimentalDesign, fitter: Fitter
    ) -> tuple[LimitState, LimitState | None, ExperimentalDesign, Mask]:
        """The surrogates of the objective and the constraints, their design, and its runs with a result."""
        costs, feasible = self._costs(everything.runs)
        best = float(np.nanmin(costs[feasible] if feasible.any() else costs))
        # Against 0, since a logarithm of the cost would rule out that it changes its sign.
        better = FailureCondition(f"{self._cost} - {best!r} <= 0")
        design = everything.most_informative(better, self._inputs, own=self._context.evaluator.spent)
        known = np.isfinite(self._costs(design.runs)[0])
        objective = fitter.fit(better, design[known], search=True)
        limits = (
            self._of_limits.fit(self._feasibility, design[known], search=True) if self._feasibility else None
        )
        return objective, limits, design, known

    def _propose(self, everything: ExperimentalDesign, count: int, fitter: Fitter) -> tuple[Floats, float]:
        """Places, and the expected improvement."""
        costs, feasible = self._costs(everything.runs)
        objective, limits, design, known = self._fit(everything, fitter)
        (part,) = objective.parts
        self._latest = objective if fitter is self._of_cost else self._latest
        if fitter is self._alternative:
            objective = dataclasses.replace(
                objective,
                parts=[dataclasses.replace(part, inflation=_ALTERNATIVE_INFLATION * part.inflation)],
            )
        posterior = self._posterior(objective if feasible.any() else None, limits, design, known)
        best_places = self._places(everything.u[np.lexsort((costs, ~feasible))[:3]])
        places, expected = expected_improvement.propose(
            posterior, best_places, self._places(design.in_flight), count, self._rng
        )
        if not feasible.any():
            return places, expected
        assert part.response is not None
        improvement = np.array(expected * part.scale)
        return places, float(-part.fit.warp.g(-improvement, part.response) if part.fit else improvement)

    def _posterior(
        self, objective: LimitState | None, limits: LimitState | None, design: ExperimentalDesign, known: Mask
    ) -> expected_improvement.Posterior:
        """Until a run is feasible, there is no `objective`, and finding one is all that counts."""
        tried = self._places(design.u)
        non_evaluable = NonEvaluableRegions(6 * tried[known], 6 * tried[~known], tried[:0])
        steering = objective or limits
        assert steering is not None

        def predict(places: Floats) -> tuple[Floats, Floats]:
            prediction = steering.predict(self._to_normal(places))
            return prediction.mean, prediction.std

        def log_feasible(places: Floats) -> Floats:
            chance = np.where(non_evaluable.covers(6 * places), -30.0, 0.0)
            if objective is None or limits is None:
                return chance
            prediction = limits.predict(self._to_normal(places))
            return np.asarray(chance + special.log_ndtr(np.maximum(-prediction.mean / prediction.std, -1e6)))

        learned = next((index for index, part in enumerate(steering.parts) if part.fit), 0)
        return expected_improvement.Posterior(
            predict, lambda places: steering.covariance(learned, self._to_normal(places)), log_feasible
        )

    def _values(self, runs: Runs) -> Values:
        costs, feasible = self._costs(runs)
        if not feasible.any():
            return {"optimum": None, "argument": None, "outputs": None}
        row = np.flatnonzero(feasible)[costs[feasible].argmin()]
        return {
            "optimum": float(-costs[row] if self._settings.maximize else costs[row]),
            "argument": dict(
                zip(self._inputs.random, self._inputs.random_part(runs.points)[row].tolist(), strict=True)
            ),
            "outputs": {name: values[row].tolist() for name, values in runs.outputs.items()},
        }
