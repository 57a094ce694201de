"""Sobol' indices by sampling the true model, with the estimators of Saltelli and of Jansen.

A and B are two samples, and ABᵢ is A with the column i of B. With V the variance of the output f:

    first-order index = mean(f(B) (f(ABᵢ) − f(A))) / V
    total index       = mean((f(ABᵢ) − f(A))²) / (2 V)
"""

from typing import ClassVar

import numpy as np
from pydantic import Field

from uqdist.analyses.base import Result
from uqdist.analyses.outputs import response, the_output
from uqdist.analyses.propagation.design import sampled_conclusion
from uqdist.analyses.sensitivity.constant import why_no_indices
from uqdist.analyses.sensitivity.sensitivity import NOTHING, Sobol, by_pair
from uqdist.arrays import Floats
from uqdist.context import Context
from uqdist.errors import StudyError
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import sobol, to_normal
from uqdist.settings import Count

# For the bootstrap. At least 5 then lie beyond each end of a 95 % interval.
_RESAMPLES = 200


class BySampling(Sobol):
    """Two samples of `size`, and one for each input and group. `second_order` adds one for each input."""

    takes_discrete: ClassVar = True

    size: Count = Field(default=4096, ge=16)
    second_order: bool = False
    max_runs: Count = 2_000_000

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        singles, sets = self._sets(inputs)
        if (runs := self.size * (2 + len(sets) + self.second_order * len(singles))) > self.max_runs:
            raise StudyError(f"this takes {runs:,} runs, and max_runs is {self.max_runs:,}.", "size")

    def run(self, context: Context) -> Result:
        inputs, (singles, sets) = context.inputs, self._sets(context.inputs)
        rng = np.random.default_rng([context.seed, 13])
        first, second = np.split(to_normal(sobol(self.size, 2 * inputs.dimension, rng)), 2, axis=1)
        samples = [first, second, *(np.where(each, second, first) for each in sets)]
        samples += [np.where(each, first, second) for each in sets[: len(singles) * self.second_order]]
        runs = context.evaluator.evaluate(inputs.from_normal(np.vstack(samples)))
        output = the_output(self.output, runs)
        y = response(output, runs, inputs, scalar=True).reshape(len(samples), -1)
        whole = y[:, np.isfinite(y).all(axis=0)]
        status, warnings = sampled_conclusion(int(np.isnan(y).sum()), y.size)
        if whole.shape[1] < 2:
            return self._result("monte-carlo", "unreliable", NOTHING, warnings)
        if cause := why_no_indices(output, whole[:2].ravel()):
            return self._result("monte-carlo", "unreliable", NOTHING, [cause, *warnings])
        mean, whole = float(whole[:2].mean()), whole - whole[:2].mean()

        def indices(y: Floats) -> Floats:
            mixed = y[2 : 2 + len(sets)]
            parts = [(y[1] * (mixed - y[0])).mean(axis=1), ((mixed - y[0]) ** 2).mean(axis=1) / 2]
            return np.asarray(np.divide(parts, y[:2].var()))

        found, count = indices(whole), whole.shape[1]
        resampled = [indices(whole[:, rng.integers(count, size=count)]) for _ in range(_RESAMPLES)]
        ends = np.moveaxis(np.nanquantile(resampled, [0.025, 0.975], axis=0), 0, -1)
        rows = {"first_order": found[0], "first_order_ci": ends[0], "total": found[1], "total_ci": ends[1]}
        values = {**self._arranged(singles, rows), "mean": mean, "std": float(whole[:2].std())}
        if self.second_order:
            own, swapped = found[0, : len(singles)], whole[2 + len(sets) :]
            closed = (swapped @ whole[2 : 2 + len(singles)].T - whole[0] @ whole[1]) / count / whole[:2].var()
            values["second_order"] = by_pair(singles, (closed + closed.T) / 2 - own - own[:, None])
        return self._result("monte-carlo", status, values, warnings)
