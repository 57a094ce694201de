"""Pf under an inspection schedule, by forced Monte Carlo simulation (de Angelis, 2015, section 6.3.4).

    Pf ≈ mean(1[history i fails] × Π (1 − POD(damage of i at time t)))

The product runs over the inspections before the failure, and POD is the probability of detection. One set of
damage histories serves all schedules, so the cheapest schedule that is safe enough needs no further run.
"""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from uqdist.analyses.base import Analysis, Result, refuse_interval_correlation
from uqdist.analyses.inspection.histories import REPLICATES, Costs, Histories, Outcome, mean_with_interval
from uqdist.analyses.outputs import check_output, has_value, outputs_in, response, the_output
from uqdist.analyses.reliability.imprecise.bounds import describe_bounds, describe_probability
from uqdist.arrays import Floats
from uqdist.context import Context, Status, Values, hidden_warning
from uqdist.errors import StudyError, at, listing
from uqdist.evaluation import Runs
from uqdist.expressions import Expression
from uqdist.inputs.imprecise.credal_set import Boxes, CredalSet, check_is_random
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import sobol, to_normal
from uqdist.sampling.intervals import binomial_interval, reliability_index
from uqdist.sampling.probability import holding, probability
from uqdist.settings import Count, OneOrMore

Positive = Annotated[float, Field(gt=0)]
# In each sample's box. They are fixed, since every schedule must use the same runs.
_PLACES = 33
# With fewer failing histories, a schedule would be fitted to chance.
_ENOUGH_FAILURES = 30


class Inspection(Analysis):
    """Pf under an inspection schedule, or the cheapest schedule that is safe enough.

    Damage that is found is repaired for good.

    Parameters
    ----------
    output : str, optional
        The damage over time, as a vector.
    times : list of float, optional
        The times of its values.
    horizon : float, optional
        In place of `times`: the values are at even steps from 0 to this.
    critical : float or str
        The damage at which the part fails.
    detection : str
        The probability of detection, as an expression of ``damage`` and ``quality``.
    schedule : list of float, optional
        The times of the inspections to judge.
    pf_limit : float, optional
        In place of `schedule`: plan the cheapest schedule with at most this Pf.
    quality : float or list of float, default 1
        Of the inspections. A plan chooses among several.
    most_inspections : int, default 10
        In a plan.
    costs : dict, optional
        Of an inspection, a repair and a failure, and their discount rate.
    size : int, optional
        The number of damage histories.
    max_runs : int, default 1,000,000
        The evaluation budget, over all calls.
    batch : int, optional
        How many runs are in flight at once. By default, one for each worker.

    Examples
    --------
    >>> import tempfile, uqdist as uq
    >>> inputs = {"rate": uq.Distribution("uniform", lower=0, upper=1)}
    >>> analysis = uq.Inspection(horizon=2, critical=1.5, detection="0.8", schedule=[1], size=1024)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model, cluster = lambda rate: [0, rate, 2 * rate], {"kind": "inline"}
    ...     study = uq.Study(inputs=inputs, model=model, analysis=analysis, cluster=cluster, folder=folder)
    ...     result = study.run()
    >>> round(result.pf_uninspected, 2), round(result.pf, 2)
    (0.25, 0.05)
    """

    asks: ClassVar = ("output",)
    takes_imprecise: ClassVar = True

    type: Literal["inspection"] = "inspection"
    output: str | None = None
    horizon: Positive | None = None
    times: Annotated[list[float], Field(min_length=2)] | None = None
    critical: float | str
    detection: str
    schedule: Annotated[list[float], OneOrMore] | None = None
    pf_limit: Annotated[float, Field(gt=0, lt=1)] | None = None
    quality: Annotated[list[Positive], Field(min_length=1), OneOrMore] = Field(default=[1.0])
    most_inspections: Count = 10
    costs: Annotated[Costs, BeforeValidator(Costs.of)] = Costs()
    size: Count | None = Field(default=None, ge=64)
    max_runs: Count = 1_000_000

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        for pair in (("horizon", "times"), ("schedule", "pf_limit")):
            if sum(getattr(self, key) is not None for key in pair) != 1:
                raise StudyError("give either {} or {}.".format(*pair))
        if self.times and (np.diff(self.times) <= 0).any():
            raise StudyError("must rise.", "times")
        first, last = (self.times[0], self.times[-1]) if self.times else (0, self.horizon or 0)
        if not all(first <= time <= last for time in self.schedule or ()):
            raise StudyError(f"must lie between {first:g} and {last:g}.", "schedule")
        if self.schedule is not None and len(self.quality) > 1:
            raise StudyError("takes one number with a schedule.", "quality")
        with at("detection"):
            Expression(self.detection).check_names(["damage", "quality"])
        return self

    def needed_outputs(self, inputs: Inputs) -> set[str]:
        return outputs_in(self.output, inputs) | outputs_in(str(self.critical), inputs)

    def _sizes(self, inputs: Inputs) -> tuple[int, int]:
        """Samples, and places in each one's box."""
        size = self.size or (4096 if inputs.imprecise else 16384)
        return size - size % REPLICATES, _PLACES if inputs.imprecise else 1

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        check_is_random(inputs)
        refuse_interval_correlation(inputs, "type")
        if (runs := int(np.prod(self._sizes(inputs)))) > self.max_runs:
            raise StudyError(f"this takes {runs:,} runs, and max_runs is {self.max_runs:,}.", "size")
        check_output(self.output, inputs, outputs)
        with at("critical"):
            critical = Expression(str(self.critical))
            if outputs is not None:
                critical.check_names([*outputs, *inputs.known])

    def _points(self, context: Context) -> Floats:
        """(samples × places, inputs)."""
        credal, (size, count) = CredalSet(context.inputs, all_free=True), self._sizes(context.inputs)
        rngs = (np.random.default_rng([context.seed, 15, replicate]) for replicate in range(REPLICATES))
        u = to_normal(np.vstack([sobol(size // REPLICATES, credal.dimension, rng) for rng in rngs]))
        boxes = Boxes(credal, u, np.empty(0), quickly=False)
        places = np.linspace(0, 1, count)[:, None] * np.ones(boxes.dimension)
        if boxes.dimension > 1:  # the diagonal, then places inside, then corners
            scattered = np.round(sobol(count - 5, boxes.dimension, np.random.default_rng(0)), 4)
            places = np.vstack(
                [places[:: count // 4], scattered[: count // 2], np.round(scattered[count // 2 :])]
            )
        return boxes.points(np.tile(places, (size, 1)), np.repeat(np.arange(size), count))

    def _chance_of_finding(self, damage: Floats, quality: float) -> Floats:
        chance = Expression(self.detection)(
            {"damage": damage.ravel(), "quality": np.full(damage.size, quality)}
        )
        if len(wrong := np.flatnonzero(~(chance <= 1 + 1e-9))):
            cause = f"is {chance[wrong[0]]:g} at a damage of {damage.ravel()[wrong[0]]:g}: no probability."
            raise StudyError(cause, "analysis.detection")
        return np.asarray(np.clip(chance, 0, 1).reshape(damage.shape))

    def rehearse(self, run: Runs, inputs: Inputs) -> list[str]:
        self._chance_of_finding(self._damage(run, inputs)[0], self.quality[0])
        return []

    def _damage(self, runs: Runs, inputs: Inputs) -> tuple[Floats, Floats]:
        """(runs, times), and the critical damage of each run."""
        output = the_output(self.output, runs)
        damage = response(output, runs, inputs)
        if runs.ok.any() and (
            damage.ndim < 2 or damage.shape[1] != len(self.times or damage.T) or damage.shape[1] < 2
        ):
            wanted = (
                f"{len(self.times)} values, one for each of times" if self.times else "a vector over time"
            )
            raise StudyError(f'"{output}" should be {wanted}.', "analysis.output")
        return damage, response(str(self.critical), runs, inputs, scalar=True)

    def run(self, context: Context) -> Result:
        inputs, points, (size, count) = context.inputs, self._points(context), self._sizes(context.inputs)
        # A wrong output shows before all runs are paid for.
        self._damage(context.evaluator.evaluate(points[:REPLICATES]), inputs)
        damage, critical = self._damage(context.evaluator.evaluate(points), inputs)
        whole = (has_value(damage) & has_value(critical)).reshape(size, count).all(axis=1)
        hidden, failed = 1 - float(whole.mean()), int((~has_value(damage)).sum())
        if whole.sum() < 2 * REPLICATES:
            nothing: Values = {"pf_bounds" if inputs.imprecise else "pf": None}
            return self._result("forced-monte-carlo", "unreliable", nothing, [hidden_warning(failed, hidden)])
        histories = Histories(
            np.array(self.times or np.linspace(0, self.horizon or 0, damage.shape[1])),
            np.ascontiguousarray(damage.T.reshape(-1, size, count)[:, whole]),
            critical.reshape(size, count)[whole],
            self._chance_of_finding,
            self.costs,
        )
        outcome, is_safe = (
            (histories.outcome(self.schedule or (), self.quality[0]), True)
            if self.pf_limit is None
            else histories.cheapest(self.pf_limit - hidden, self.quality, self.most_inspections)
        )
        status: Status = "complete"
        warnings = [hidden_warning(failed, hidden)] if hidden else []
        failing = int(histories.fails.any(axis=1).sum())
        if not is_safe:
            status = "unreliable"
            warnings.append(
                "No schedule meets pf_limit; this is the safest. Allow more inspections, or a higher quality."
            )
        elif failing < _ENOUGH_FAILURES:
            status = "unreliable" if failing else "no-failure-found"
            warnings.append(f"Only {failing} of the {size:,} histories fail, even uninspected. Raise size.")
        elif hidden > 0.1 * outcome.failure.max(axis=1).mean():
            status = "unreliable"
        if parametric := [
            name for name, each in inputs.imprecise.items() if each.is_random and not each.is_free
        ]:
            warnings.append(
                f"The bounds allow any distribution within the envelope of {listing(parametric)}."
            )
        unseen = hidden + binomial_interval(0, size)[1] * (failing < _ENOUGH_FAILURES)
        return self._result("forced-monte-carlo", status, _values(outcome, histories, unseen), warnings)

    def in_words(self) -> str:
        if self.pf_limit is None:
            return "How likely is failure, with these inspections?"
        return f"Which inspections keep Pf below {self.pf_limit:g} at the least cost?"

    def describe(self, values: Values) -> str:
        if "schedule" not in values:
            return "No estimate of Pf."
        times = ", ".join(f"{time:g}" for time in values["schedule"])
        quality = f" with quality {values['quality']:g}" * (self.quality != [1.0])
        lines = [f"Inspect at {times}{quality}" if times else "No inspections"]
        if "pf" in values:
            lines.append(describe_probability(values["pf"], values["pf_ci"], values["beta"]))
        else:
            lines.append(describe_bounds(values))
        for key, words in (
            ("pf_uninspected", "Pf without inspections"),
            ("repair_probability", "Probability of a repair"),
            ("cost", "Expected cost"),
        ):
            ends: Any = values.get(f"{key}_bounds") or [values[key]]
            lines.append(f"  {words}: {' to '.join(f'{end:.4g}' for end in ends)}")
        return "\n".join(lines)


def _values(outcome: Outcome, histories: Histories, unseen: float) -> Values:
    """Each history takes the place in its box that is worst, or best, under this very schedule."""
    values: Values = {
        "schedule": list(outcome.schedule),
        "quality": outcome.quality,
        "pf_over_time": histories.over_time(outcome),
    }
    others = {"pf_uninspected": histories.fails, "repair_probability": outcome.repair, "cost": outcome.cost}
    found = [mean_with_interval(extreme(outcome.failure, axis=1)) for extreme in (np.min, np.max)]
    pfs, intervals = [pf for pf, _ in found], [holding((low, high + unseen), pf) for pf, (low, high) in found]
    if outcome.failure.shape[1] > 1:
        values |= {
            "pf_bounds": pfs,
            "pf_bounds_ci": intervals,
            "beta_bounds": list(map(reliability_index, pfs[::-1])),
        }
        return values | {
            f"{key}_bounds": [float(each.min(axis=1).mean()), float(each.max(axis=1).mean())]
            for key, each in others.items()
        }
    variance = float(outcome.failure.var())
    return {
        **values,
        **probability(pfs[0], (intervals[0][0], intervals[0][1])),
        **{key: float(each.mean()) for key, each in others.items()},
        "variance_reduction": pfs[0] * (1 - pfs[0]) / variance if variance else None,
    }
