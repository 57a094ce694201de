"""Multiple-stripe analysis: the true model is sampled at each intensity.

1. Run a few points of each stripe's sequence (`population`).
2. Estimate each probability by a model of the demand (`demand_model`), or else by counting (`stripe`).
3. Stop if every interval is within the tolerance. Otherwise add runs where they are widest, and go to 2.

A finite list of inputs that fits into the budget is run in full, and gives exact probabilities.
"""

import math

import numpy as np

from uqdist.analyses.base import Result
from uqdist.analyses.fragility.demand_model import estimates_by_demand
from uqdist.analyses.fragility.fragility import NO_FIT, Fragility
from uqdist.analyses.fragility.lognormal import Lognormal, fit_lognormal, profile_intervals
from uqdist.analyses.fragility.population import Population
from uqdist.analyses.fragility.stripe import Estimate, Stripe, stripes_of
from uqdist.arrays import Floats, Ints
from uqdist.context import UNDECIDED, Context, Status, Values
from uqdist.errors import StudyError, counted
from uqdist.inputs.joint import Inputs
from uqdist.sampling.probability import probability

_FIRST_RUNS = 20  # In each stripe. Fewer would say too little about where the next runs are needed.
_GROWTH = 0.2  # A round adds at most this share of the runs so far, but one for each worker.
_AIM = 0.97  # As a share of the tolerance. Aiming at the tolerance itself would take many small rounds.
# Both are by damage state.
_Stripes = dict[str, list[Stripe]]
_Estimates = dict[str, list[Estimate]]


class Stripes(Fragility):
    """Fragility curves by sampling the true model. `Fragility` describes the keys."""

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        if self.max_runs < len(self.at):
            raise StudyError(f"must allow a run at each of the {len(self.at)} intensities.", "max_runs")

    def run(self, context: Context) -> Result:
        population = Population(context, self.intensity)
        weights = population.weights
        may_stop_early = "tolerance" in self.model_fields_set and math.isfinite(population.size)
        if weights is None or len(weights) * len(self.at) > self.max_runs or may_stop_early:
            return self._sample(context, population)
        stripes = self._run_stripes(context, [population.whole(at) for at in self.at])
        estimates = {state: [each.exactly(weights) for each in own] for state, own in stripes.items()}
        return self._conclude(stripes, estimates, "complete")

    def _run_stripes(self, context: Context, points: list[Floats]) -> _Stripes:
        runs, counts = context.evaluator.evaluate(np.vstack(points)), list(map(len, points))
        return {
            state: stripes_of(condition, runs, context.inputs, self.at, counts)
            for state, condition in self.states.items()
        }

    def _sample(self, context: Context, population: Population) -> Result:
        evaluator, size, key = context.evaluator, population.size, f"stripes of seed {context.seed}"
        first = min(_FIRST_RUNS, self.max_runs // (2 * len(self.at))) or 1
        # The plan is kept, since it depends on the number of workers, and a later call must not make another.
        counts = np.array(evaluator.recall(key) or [min(first, size)] * len(self.at), dtype=int)
        while True:
            evaluator.remember(key, counts.tolist())
            stripes = self._run_stripes(context, list(map(population.sample, self.at, counts.tolist())))
            estimates = {state: _estimates(own, size, context.seed) for state, own in stripes.items()}
            errors = np.max([[each.sampling_error for each in own] for own in estimates.values()], axis=0)
            if errors.max() <= self.tolerance:
                return self._conclude(
                    stripes, estimates, "complete" if (counts == size).all() else "converged"
                )
            if (left := self.max_runs - int(counts.sum())) <= 0:
                return self._conclude(stripes, estimates, "budget-exhausted")
            context.report(
                self._values(
                    estimates, {state: _fit(own, estimates[state]) for state, own in stripes.items()}
                )
            )
            workers = self.batch or evaluator.workers
            needed = np.minimum(counts * (errors / (_AIM * self.tolerance)) ** 2, size) - counts
            wanted = min(_GROWTH * counts.sum(), needed[errors > self.tolerance].sum())
            more = min(left, workers * math.ceil(wanted / workers))
            counts = _grown(counts, np.where(errors > self.tolerance, errors, 0), more, size)

    def _values(self, estimates: _Estimates, fits: dict[str, Lognormal | None]) -> Values:
        def point(at: float, each: Estimate) -> Values:
            if each.hidden > self.tolerance:  # A number would be taken for the answer.
                return {"at": at, "pf": None, "pf_ci": [each.low, each.high], "beta": None}
            return {"at": at, **probability(each.pf, (each.low, each.high))}

        curves = {
            state: {
                "curve": list(map(point, self.at, estimates[state])),
                **NO_FIT,
                **(fit._asdict() if fit else {}),
                "estimators": [each.estimator for each in estimates[state]],
            }
            for state, fit in fits.items()
        }
        return {"along": self.intensity, "curves": curves}

    def _conclude(self, stripes: _Stripes, estimates: _Estimates, status: Status) -> Result:
        every = [each for own in estimates.values() for each in own]
        is_undecided = max(each.hidden for each in every) > self.tolerance
        is_exact = status == "complete"
        fits = {
            state: None if is_undecided else _fit(own, estimates[state], exact=is_exact)
            for state, own in stripes.items()
        }
        values, warnings = self._values(estimates, fits), []
        if unknown := max(sum(each.unknown for each in own) for own in stripes.values()):
            warnings.append(
                f"The model gave no result in {counted(unknown, 'run')}. The intervals allow for their being "
                "safe or failed." + f" {UNDECIDED}" * is_undecided
            )
        if status == "budget-exhausted":
            error = max(each.sampling_error for each in every)
            warnings.append(
                f"max_runs came first, and the widest interval is ±{error:.3f}. Raise max_runs or tolerance. "
                "The runs so far are used again."
            )
        if is_exact and next(iter(stripes.values()))[0].runs == 1:
            warnings.append(
                "No input is random and the model takes no seed, so each probability is 0 or 1. Add a list "
                "of records, a seed or a random input."
            )
        for state, fit in fits.items() if not is_undecided else ():
            curve = values["curves"][state]
            warnings += self._fit_warnings(state, curve["curve"], fit)
            if fit:
                curve["median_ci"], curve["dispersion_ci"] = _intervals(
                    fit, stripes[state], estimates[state], exact=is_exact
                )
        return self._result("stripes", "unreliable" if is_undecided else status, values, warnings)


def _estimates(stripes: list[Stripe], size: float, seed: int) -> list[Estimate]:
    return [
        stripe.within_list(by_demand or stripe.by_counting(), size)
        for stripe, by_demand in zip(stripes, estimates_by_demand(stripes, seed), strict=True)
    ]


def _grown(counts: Ints, errors: Floats, more: int, size: float) -> Ints:
    """Give each further run to the stripe whose error would then be the largest. Errors fall as 1 / √runs."""
    grown = counts.copy()
    for _ in range(more):
        expected = errors * np.sqrt(counts / grown) * (grown < size)
        grown[expected.argmax()] += expected.max() > 0
    return grown


def _fractions(stripes: list[Stripe], estimates: list[Estimate], *, exact: bool) -> list[Floats]:
    """Of the runs that fail: among those that tell, and with the others as safe and as failed."""
    if exact:  # The points of a list may differ in their probability.
        return list(np.transpose([[each.pf, each.low, each.high] for each in estimates]))
    failures, unknown, runs = np.transpose([[each.failures, each.unknown, each.runs] for each in stripes])
    return [
        failures / np.where(runs > unknown, runs - unknown, np.nan),
        failures / runs,
        (failures + unknown) / runs,
    ]


def _fit(stripes: list[Stripe], estimates: list[Estimate], *, exact: bool = False) -> Lognormal | None:
    at, runs = [each.at for each in stripes], [each.runs - each.unknown for each in stripes]
    return fit_lognormal(at, _fractions(stripes, estimates, exact=exact)[0], runs)


def _intervals(
    fit: Lognormal, stripes: list[Stripe], estimates: list[Estimate], *, exact: bool
) -> list[list[float]]:
    """Of the median and the dispersion. They hold for either meaning of the runs that tell nothing."""
    at, runs = [each.at for each in stripes], [each.runs for each in stripes]
    ends = [[[value, value] for value in fit]]
    for fractions in np.unique(_fractions(stripes, estimates, exact=exact)[1:], axis=0):
        if (curve := fit_lognormal(at, fractions, runs)) is None:
            return [[0.0, math.inf], [0.0, math.inf]]
        ends.append(
            [[value, value] for value in curve]
            if exact
            else list(profile_intervals(curve, at, fractions, runs))
        )
    return [[float(each.min()), float(each.max())] for each in np.swapaxes(ends, 0, 1)]
