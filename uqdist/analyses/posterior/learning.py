"""Active learning of a posterior: runs go where it lies, and where it may lie.

The error is the greatest 95 % change that the surrogates' errors could make in the evidence, in each input's
mean in units of its standard deviation, and in that deviation. To first order, for a statistic f,

    δ E[f] = E[(f − E f) δ ln L].

Where the surrogate's error is not small beside that of the measurement, this does not hold. So the share of
the posterior that lies there counts as an error too.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from uqdist.active_learning import exploration
from uqdist.active_learning.budget import Budget
from uqdist.active_learning.convergence_record import Checks, ConvergenceRecord
from uqdist.active_learning.experimental_design import ExperimentalDesign
from uqdist.active_learning.non_evaluable_regions import NonEvaluableRegions
from uqdist.active_learning.response_fit import ResponseFit
from uqdist.active_learning.settings import Learning
from uqdist.active_learning.states import kept_apart
from uqdist.analyses.posterior.likelihood import Likelihood, Uncertainty
from uqdist.arrays import Floats
from uqdist.context import Context, Status
from uqdist.inputs.joint import Inputs
from uqdist.sampling.cross_entropy import LogLikelihood, Proposal, fit_proposal, normalised, resampled
from uqdist.sampling.intervals import Z_95
from uqdist.sampling.mixture import effective_size

# All constants were chosen by judgement.
_OPTIMISM = 2.0  # The factor on the surrogates' deviations, so that runs also go where a mode could hide.
_POOL, _CANDIDATES = 8192, 512
_ADAPT_AFTER = 1.3  # The proposal is found anew when the design has grown by this factor.
_LEAST_EFFECTIVE = 600
_UNRESOLVED = 0.5  # the weight of that share in the error
_MOST_WITHOUT_RESULT = 24  # up to which runs test the size of a non-evaluable region
_STATISTICS = 40  # inputs whose moments are checked; those whose deviation has fallen most


@dataclass(frozen=True)
class Learned:
    status: Status
    error: float = 0.0  # relative, at 95 %
    hidden: float = 0.0  # the share of the posterior where the model gives no result
    warnings: list[str] = field(default_factory=list)


class PosteriorLearner:
    """Also learns the `responses` over the posterior. The runs that it needs are made by `run`."""

    def __init__(
        self,
        likelihood: Likelihood,
        settings: Learning,
        context: Context,
        responses: Sequence[ResponseFit] = (),
    ) -> None:
        self._likelihood, self._settings, self._context = likelihood, settings, context
        self._responses = [each for each in responses if not each.is_exact]
        self._budget = Budget(context, settings.batch, settings.max_runs)
        self._rng = np.random.default_rng([context.seed, 29, context.evaluator.spent])
        self._proposal, self._adapted_at = Proposal.standard(context.inputs.dimension), 0
        self.is_fitted = not likelihood.needs_runs and not self._responses

    def run(
        self,
        name: str,
        *,
        within: LogLikelihood | None = None,
        report: Callable[[float], None] = lambda _: None,
    ) -> Learned:
        """With `within`, only the evidence of that part of the posterior counts. `name` keys the notes."""
        if not self._likelihood.needs_runs and not self._responses:
            return Learned("converged")
        settings, evaluator = self._settings, self._context.evaluator
        record = ConvergenceRecord(evaluator, name, Checks(settings.tolerance, settings.initial or 0))
        self._adapted_at = 0
        with threadpool_limits(1, "blas"):
            if not self._start(record):
                status: Status = "unreliable" if self._budget.left else "budget-exhausted"
                return Learned(status, math.inf, warnings=["Too few runs gave a result to fit a surrogate."])
            while True:
                design = ExperimentalDesign.gather(evaluator, self._context.inputs)
                # The error must be small at two steps in a row, and those may be in different processes.
                passed_at = evaluator.recall(key := f"{name} passed at")
                step = self._assess(design, within, thorough=passed_at is not None or record.holds)
                report(step.error)
                passes = record.accepts(step.error / settings.tolerance)
                evaluator.remember(key, (passed_at or len(design.u)) if passes else None)
                is_learned = passes and (record.holds or len(design.u) > (passed_at or math.inf))
                room = self._budget.room(len(design.in_flight))
                points = step.in_hidden_regions(settings.tolerance, room, self._rng)
                points = points if len(points) or is_learned else step.choose(room)
                if not self._budget.go_on(self._budget.made_new(points, self._rng), len(design.in_flight)):
                    break
        if is_learned:
            record.add()
            return Learned("converged", step.error, step.hidden)
        cause = f"the surrogates could still change the posterior by {min(step.error, 9.99):.0%}."
        if self._budget.left:
            return Learned(
                "unreliable", step.error, step.hidden, [f"No further run is possible, and {cause}"]
            )
        advice = "Raise max_runs and run again; the runs so far are kept."
        return Learned(
            "budget-exhausted", step.error, step.hidden, [f"max_runs was spent, and {cause} {advice}"]
        )

    def _start(self, record: ConvergenceRecord) -> bool:
        inputs = self._context.inputs
        size = self._settings.initial or max(exploration.initial_size(inputs.dimension), self._budget.batch)
        design = exploration.initial_design(inputs, size, self._context.seed)
        wanted = self._context.evaluator.spent < size and not record.holds
        return self._budget.start(
            design if wanted else design[:0], size, lambda runs: int(runs.ok.sum()), self._rng
        )

    def _assess(self, design: ExperimentalDesign, within: LogLikelihood | None, *, thorough: bool) -> "_Step":
        self._likelihood.fit(design, search=thorough)
        for response in self._responses:
            response.fit(design, search=thorough)
        self.is_fitted = True

        def optimistic(u: Floats) -> Floats:
            return self._likelihood(u, _OPTIMISM) + (within(u) if within else 0)

        adapt = thorough or len(design.u) >= _ADAPT_AFTER * self._adapted_at
        while True:
            if adapt:
                self._proposal = fit_proposal(optimistic, design.u.shape[1], self._rng)
                self._adapted_at = len(design.u)
            u, log_ratio = self._proposal.draw(_POOL, self._rng)
            weights = normalised(log_ratio + optimistic(u))
            if adapt or effective_size(weights) > _LEAST_EFFECTIVE:
                break
            adapt = True
        if not adapt and effective_size(weights) < 3 * _LEAST_EFFECTIVE:
            self._proposal = Proposal.fitted(u, weights, self._rng)
        return _Step(
            design,
            self._context.inputs,
            u[resampled(weights, _CANDIDATES, self._rng)],
            self._uncertainties,
            within is None,
        )

    def _uncertainties(self, u: Floats, size: int) -> tuple[list[Uncertainty], list[Uncertainty]]:
        """Of the likelihood, and of the responses. The first `size` points are a sample of the posterior."""
        of_responses = []
        for response in self._responses:
            mean, std = response.predict(u)
            share = np.minimum(std / (float(mean[:size].std()) or 1.0), 10)
            of_responses.append(Uncertainty(share, share**2 / (1 + share**2), response.errors(u)))
        return list(self._likelihood.uncertainties(u)), of_responses


class _Step:
    """The error and the next runs, from a sample u of the posterior."""

    def __init__(
        self,
        design: ExperimentalDesign,
        inputs: Inputs,
        u: Floats,
        uncertainties: Callable[[Floats, int], tuple[list[Uncertainty], list[Uncertainty]]],
        with_moments: bool,
    ) -> None:
        ok = design.runs.ok
        self._u, self._design = u, design
        self._regions = NonEvaluableRegions(
            design.u[ok], design.u[~ok], design.in_flight, lambda v: kept_apart(inputs, v)
        )
        self._is_open = ~self._regions.covers(u)
        self.hidden = 1 - float(self._is_open.mean())
        of_likelihood, of_responses = uncertainties(np.vstack([u, design.in_flight]), len(u))
        self._all = [*of_likelihood, *of_responses]
        z = (u - u.mean(axis=0)) / np.maximum(u.std(axis=0), 1e-300)
        z = z[:, np.argsort(u.std(axis=0))[: _STATISTICS * with_moments]]
        statistics = np.column_stack([np.ones(len(u)), z, (z**2 - 1) / 2]).T
        errors = [
            math.hypot(*(self._deviation(each, f) for each in of_likelihood)) * Z_95 for f in statistics
        ]
        errors += [float(np.sqrt(np.mean(self._own(each.effect) ** 2))) for each in of_responses]
        unresolved = sum(float(self._own(each.unresolved).mean()) for each in of_likelihood)
        self.error = max(*errors, _UNRESOLVED * unresolved)

    def _own(self, values: Floats) -> Floats:
        return np.asarray(values[: len(self._u)] * self._is_open)

    def _deviation(self, of: Uncertainty, statistic: Floats) -> float:
        weights = self._own(of.effect) * statistic / len(self._u)
        return of.errors.deviation_of_sum(np.pad(weights, (0, len(self._design.in_flight))))

    def choose(self, count: int) -> Floats:
        """Each choice allows for those before it, and for the runs in flight."""
        size, chosen = len(self._u), list[int]()
        every, unseen = np.arange(size), list(range(size, size + len(self._design.in_flight)))
        allowed = self._is_open.copy()
        while len(chosen) < count and allowed.any():
            benefit = np.zeros(size)
            for each in self._all:
                for point in unseen:
                    each.errors.observe(point)
                left = np.sqrt(each.errors.variance / each.errors.first_variance)
                mass = self._own((np.abs(each.effect) + each.unresolved) * left)
                benefit += mass @ each.errors.narrowing(every, size)
            unseen = [int(np.where(allowed, np.nan_to_num(benefit), -1).argmax())]
            chosen += unseen
            allowed &= (self._u != self._u[chosen[-1]]).any(axis=1)
        return self._u[chosen]

    def in_hidden_regions(self, tolerance: float, count: int, rng: np.random.Generator) -> Floats:
        if not count or self.hidden <= tolerance / 2 or (~self._design.runs.ok).sum() >= _MOST_WITHOUT_RESULT:
            return self._u[:0]
        hidden = self._u[~self._is_open]
        return self._regions.probes(hidden, np.ones(len(hidden)), count, rng)[0]
