"""The loop of `optimize`. It learns two limit states: better than the best so far, and feasible."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from uqdist.active_learning.budget import Budget
from uqdist.active_learning.convergence_record import Checks, ConvergenceRecord
from uqdist.active_learning.experimental_design import ExperimentalDesign
from uqdist.active_learning.limit_state import Fitter, LimitState
from uqdist.active_learning.non_evaluable_regions import NonEvaluableRegions
from uqdist.active_learning.settings import Learning
from uqdist.arrays import Floats, Mask
from uqdist.context import Context, Status, Values
from uqdist.errors import StudyError, counted
from uqdist.evaluation import Runs
from uqdist.expressions import Expression
from uqdist.failure_condition import FailureCondition, values_of
from uqdist.optimization import ego
from uqdist.sampling.designs import spread_out

if TYPE_CHECKING:
    from uqdist.analyses.optimization.optimize import Optimize

_ALTERNATIVE_INFLATION = 2.0  # the sceptic's deviations, as a multiple of what its fit gives
_NEAR_ZERO = 0.01  # of the objective's spread: an optimum nearer 0 has no size of its own
_HOPELESS = 1e-6  # the chance that any point is feasible
_KEY = "optimizer"


class Optimizer:
    def __init__(self, settings: "Optimize", context: Context) -> None:
        self._settings, self._context, self._inputs = settings, context, context.inputs
        self._budget = Budget(context, settings.batch, settings.max_runs)
        self._rng = np.random.default_rng([context.seed, context.evaluator.spent])
        # The unary plus keeps max(a, b) one response.
        self._cost = f"{'-' if settings.maximize else '+'}({settings.objective})"
        self._feasibility = settings.feasibility
        self._of_cost, self._of_limits = (
            Fitter(self._inputs, Learning(device=settings.device)) for _ in range(2)
        )
        plain = Learning(
            device=settings.device, space="physical", warp="asinh", trend="constant", kernel="matern52"
        )
        self._alternative = Fitter(self._inputs, plain)
        self._latest: LimitState | None = None
        self._covers = [each.cover for each in self._inputs.imprecise.values()]
        self._low, self._high = np.transpose([each.support for each in self._covers])

    def _to_normal(self, places: Floats) -> Floats:
        x = (1 - places) * self._low + places * self._high
        return np.column_stack([cover.nearest_z(each) for cover, each in zip(self._covers, x.T, strict=True)])

    def _places(self, z: Floats) -> Floats:
        return np.asarray(
            (self._inputs.random_part(self._inputs.from_normal(z)) - self._low) / (self._high - self._low)
        )

    def _judge(self, runs: Runs) -> tuple[Floats, Mask]:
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
            fitted = self._budget.start(
                design if evaluator.spent < size else design[:0],
                size,
                lambda runs: int(np.isfinite(self._judge(runs)[0]).sum()),
                self._rng,
            )
            settled = fitted and self._improve()
        if validation := self._latest and self._latest.validation():
            self._context.keep_validation("distance from the optimum", *validation[1:])
        runs = ExperimentalDesign.gather(evaluator, self._inputs).runs
        values, warnings = self._values(runs), []
        if failed := int(np.isnan(self._judge(runs)[0]).sum()):
            warnings.append(
                f"The search went round {counted(failed, 'failed run')}; a better point may lie there."
            )
        if not settled and not self._budget.left:
            advice = "max_runs came first, so a better point may exist. Raise it; the runs so far are kept."
            return "budget-exhausted", values, [advice, *warnings]
        if values["optimum"] is None or not fitted:
            cause = "No point seems to meet the constraints." if fitted else "Too few runs gave a result."
            return "unreliable", values, [cause, *warnings]
        return "converged", values, warnings

    def _improve(self) -> bool:
        """Whether little is left to gain. Once it seems so, a sceptic gets some runs to prove otherwise."""
        evaluator, quiet_since, last = self._context.evaluator, None, np.inf
        record = ConvergenceRecord(
            evaluator, _KEY, Checks(self._settings.tolerance, self._settings.initial or 0)
        )
        while True:
            design = ExperimentalDesign.gather(evaluator, self._inputs)
            self._context.report(self._values(design.runs))
            room, (best, enough) = self._budget.room(len(design.in_flight)), self._standing(design.runs)
            places, expected = self._propose(design, max(1, room), self._of_cost)
            if expected > enough or last - best > 2 * enough:
                quiet_since = None
            elif quiet_since is None:
                quiet_since = len(design.visited)
            untested = (
                1 if quiet_since is None else quiet_since + 2 + self._inputs.dimension - len(design.visited)
            )
            if quiet_since is not None and untested > 0:
                places = self._propose(design, max(1, min(room, untested)), self._alternative)[0]
            last, settled = best, untested <= 0 or (record.holds and expected <= 10 * enough)
            if not self._budget.go_on(
                self._to_normal(places[: 0 if settled else room]), len(design.in_flight)
            ):
                if settled := settled or room > 0:  # with room, the best place to try was tried already
                    record.add()
                return settled

    def _standing(self, runs: Runs) -> tuple[float, float]:
        """The best cost, and the gain that is worth a run. Until a run is feasible, that gain is a chance."""
        costs, feasible = self._judge(runs)
        if not feasible.any():
            return np.inf, _HOPELESS
        best = float(costs[feasible].min())
        spread = float(np.nanmean(np.abs(costs - best)))
        return best, self._settings.tolerance * max(min(abs(best), spread), _NEAR_ZERO * spread, 1e-100)

    def _propose(self, everything: ExperimentalDesign, count: int, fitter: Fitter) -> tuple[Floats, float]:
        """Places, and the gain to expect."""
        costs, feasible = self._judge(everything.runs)
        best = float(np.nanmin(costs[feasible] if feasible.any() else costs))
        # Against 0, since a logarithm of the cost would rule out that it changes its sign.
        better = FailureCondition(f"{self._cost} - {best!r} <= 0")
        design = everything.most_telling(better, self._inputs, own=self._context.evaluator.spent)
        known = np.isfinite(self._judge(design.runs)[0])
        objective = fitter.fit(better, design[known], search=True)
        (part,) = objective.parts
        self._latest = objective if fitter is self._of_cost else self._latest
        if fitter is self._alternative:
            objective = dataclasses.replace(
                objective,
                parts=[dataclasses.replace(part, inflation=_ALTERNATIVE_INFLATION * part.inflation)],
            )
        limits = (
            self._of_limits.fit(self._feasibility, design[known], search=True) if self._feasibility else None
        )
        posterior = self._posterior(objective if feasible.any() else None, limits, design, known)
        best_places = self._places(everything.u[np.lexsort((costs, ~feasible))[:3]])
        places, expected = ego.propose(
            posterior, best_places, self._places(design.in_flight), count, self._rng
        )
        if not feasible.any():
            return places, expected
        return places, -part.fit.warp.g(
            -expected * part.scale, part.response
        ) if part.fit else expected * part.scale

    def _posterior(
        self, objective: LimitState | None, limits: LimitState | None, design: ExperimentalDesign, known: Mask
    ) -> ego.Posterior:
        """Until a run is feasible, there is no `gain`, and finding one is all that counts."""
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
        return ego.Posterior(
            predict, lambda places: steering.covariance(learned, self._to_normal(places)), log_feasible
        )

    def _values(self, runs: Runs) -> Values:
        costs, feasible = self._judge(runs)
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
