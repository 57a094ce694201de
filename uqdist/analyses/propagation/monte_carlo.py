"""Propagation on the true model, for one that is cheap.

Monte Carlo simulation is nested for p-boxes, and slicing cuts free p-boxes into boxes (Schöbi, 2019, sections
6.2.2, 6.2.3 and 6.4.1).
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from pydantic import Field
from scipy import special

from uqdist.analyses.base import Result
from uqdist.analyses.outputs import has_value, response
from uqdist.analyses.propagation import statistics
from uqdist.analyses.propagation.design import sampled_conclusion
from uqdist.analyses.propagation.output_box import NothingLeft, OutputBox, box_ranges, output_box, ranges_over
from uqdist.analyses.propagation.propagate import Propagate
from uqdist.analyses.reliability.true_limit_state import BudgetSpent
from uqdist.arrays import Floats, Ints
from uqdist.context import Context, Values
from uqdist.errors import StudyError
from uqdist.inputs.imprecise.credal_set import CredalSet
from uqdist.inputs.imprecise.intervals import Imprecise
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import random_normal
from uqdist.settings import Count

# Samples at each θ of the search. Each is a run, so they are few.
_SEARCH_SIZE = 512
# A limit, since the boxes grow exponentially with the inputs and each costs tens of runs.
_MOST_BOXES = 100_000
_TAIL = 0.01  # of a slice: where the outermost slices of an unbounded input end
Model = Callable[[Floats], Floats]


class _OnModel(Propagate):
    max_runs: Count = 2_000_000

    def _bounds(self, method: str, context: Context, box_of: Callable[[Model], OutputBox]) -> Result:
        inputs, evaluator = context.inputs, context.evaluator
        asked = failed = 0
        each: dict[str, Values] = {}
        for output in self._outputs(evaluator.evaluate(inputs.middle[None])):

            def model(points: Floats, output: str = output) -> Floats:
                nonlocal asked, failed
                if evaluator.spent + int(evaluator.missing(points).sum()) > self.max_runs:
                    raise BudgetSpent
                y = response(output, evaluator.evaluate(points), inputs, scalar=True)
                asked, failed = asked + len(y), failed + int(np.isnan(y).sum())
                return y

            try:
                each[output] = box_of(model).values(self.levels, self.at)
            except BudgetSpent:
                advice = 'max_runs came first. Raise it, ask for fewer samples, or use method = "auto".'
                return self._finish(method, "budget-exhausted", each, [advice], inputs)
            except NothingLeft:
                break
        status, warnings = sampled_conclusion(failed, asked)
        return self._finish(method, status if each else "unreliable", each, warnings, inputs)


class BySampling(_OnModel):
    """`size` samples; for p-boxes, that many at each of the parameters that decide a bound."""

    takes_discrete: ClassVar = True

    size: Count = Field(default=10_000, ge=10)

    def run(self, context: Context) -> Result:
        inputs = context.inputs
        if inputs.is_imprecise:
            credal = CredalSet(inputs)
            return self._bounds(
                "monte-carlo",
                context,
                lambda model: output_box(
                    ranges_over(credal, model, of_points=True),
                    credal,
                    context.seed,
                    size=self.size,
                    search_size=_SEARCH_SIZE,
                ),
            )
        size = min(self.size, self.max_runs)
        runs = context.evaluator.evaluate(
            inputs.from_normal(random_normal(context.seed, inputs.dimension, 0, size))
        )
        columns = {output: response(output, runs, inputs) for output in self._outputs(runs)}
        each = {
            output: statistics.of_sample(y[has_value(y)], self.levels, self.at)
            for output, y in columns.items()
            if has_value(y).sum() > 1
        }
        status, warnings = sampled_conclusion(max(int((~has_value(y)).sum()) for y in columns.values()), size)
        if size < self.size:
            status, warnings = "budget-exhausted", [f"max_runs allowed {size:,} of the samples.", *warnings]
        return self._finish("monte-carlo", status, each, warnings, inputs)


class Slicing(_OnModel):
    """Each input's probability is cut into `slices`, and each combination of them is a box.

    Its bounds are outer ones: they close in on the true bounds as the slices get thinner.
    """

    slices: Count | None = None

    def _count(self, credal: CredalSet) -> int:
        return self.slices or max(2, min(500, int(2500.001 ** (1 / max(1, credal.dimension)))))

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        credal = CredalSet(inputs)
        is_parametric = any(each.is_random and not each.is_free for each in inputs.imprecise.values())
        if not inputs.is_imprecise or is_parametric or inputs.is_dependent:
            raise StudyError(
                '"slicing" is for free p-boxes and intervals, without correlation. Use "auto".', "method"
            )
        if (boxes := self._count(credal) ** credal.dimension) > _MOST_BOXES:
            raise StudyError(
                f'this makes {boxes:.3g} boxes, and {_MOST_BOXES:,} is the limit. Use "auto".', "slices"
            )

    def run(self, context: Context) -> Result:
        inputs, credal = context.inputs, CredalSet(context.inputs)
        count = self._count(credal)
        edges = special.ndtri(np.clip(np.arange(count + 1), _TAIL, count - _TAIL) / count)
        choice = dict(
            zip(
                credal.random,
                np.indices((count,) * credal.dimension).reshape(credal.dimension, -1),
                strict=True,
            )
        )
        low, high = (np.tile(inputs.middle, (count**credal.dimension, 1)) for _ in range(2))
        columns = [inputs.names.index(name) for name in inputs.uncertain]
        for column, (name, each) in zip(columns, inputs.uncertain.items(), strict=True):
            ends = each.envelope(edges) if isinstance(each, Imprecise) else (each.from_normal(edges),) * 2
            low[:, column], high[:, column] = ends[0][choice.get(name, 0)], ends[1][choice.get(name, 0) + 1]

        def box_of(model: Model) -> OutputBox:
            def in_box(places: Floats, rows: Ints) -> Floats:
                points = low[rows]
                points[:, columns] = (1 - places) * points[:, columns] + places * high[rows][:, columns]
                return model(points)

            return OutputBox.around([box_ranges(in_box, len(low), len(columns), "full")], with_std=False)

        return self._bounds("slicing", context, box_of)
