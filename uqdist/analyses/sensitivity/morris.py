"""Morris screening in a radial design.

An elementary effect is (f(p + Δ eᵢ) − f(p)) / Δ, where p holds the inputs' probabilities and Δ = ±1/2. For
each input, μ* is the mean of the absolute effects, μ their mean, and σ their standard deviation.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field

from uqdist.analyses.base import Result
from uqdist.analyses.outputs import response, the_output
from uqdist.analyses.propagation.design import sampled_conclusion
from uqdist.analyses.sensitivity.constant import why_no_indices
from uqdist.analyses.sensitivity.sensitivity import MOST_SHOWN, Sensitivity
from uqdist.context import Context, Values
from uqdist.errors import StudyError
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import sobol, to_normal
from uqdist.settings import Count

# The probability that is left out at each end, since an unbounded input would give infinite steps there.
_EDGE = 0.02


class Morris(Sensitivity):
    """From each of `size` points, each input in turn moves by half of its probability.

    An effect is the output's change over that move, scaled to the whole probability.
    """

    takes_imprecise: ClassVar = True

    size: Count = Field(default=10, ge=2)
    max_runs: Count = 100_000

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        super().check(inputs, outputs)
        if inputs.is_dependent:
            raise StudyError('correlated inputs cannot move one at a time. Use "kucherenko".', "method")
        if (runs := self.size * (inputs.dimension + 1)) > self.max_runs:
            raise StudyError(f"this takes {runs:,} runs, and max_runs is {self.max_runs:,}.", "size")

    def run(self, context: Context) -> Result:
        inputs, dimension = context.inputs, context.inputs.dimension
        starts = sobol(self.size, dimension, np.random.default_rng([context.seed, 14]))
        moves = np.where(starts < 0.5, 0.5, -0.5)
        unit = starts[:, None] + np.eye(dimension + 1, dimension, -1) * moves[:, None]
        u = to_normal(_EDGE + (1 - 2 * _EDGE) * unit.reshape(-1, dimension))
        runs = context.evaluator.evaluate(inputs.from_normal(u))
        output = the_output(self.output, runs)
        y = response(output, runs, inputs, scalar=True).reshape(self.size, -1)
        effects = np.ma.masked_invalid((y[:, 1:] - y[:, :1]) / (moves * (1 - 2 * _EDGE)))
        columns = {
            "mu_star": abs(effects).mean(axis=0),
            "mu": effects.mean(axis=0),
            "sigma": effects.std(axis=0, ddof=1),
        }
        values = {
            key: dict(zip(inputs.uncertain, each.tolist(), strict=True)) for key, each in columns.items()
        }
        status, warnings = sampled_conclusion(int(np.isnan(y).sum()), y.size)
        if np.isfinite(y).any() and (cause := why_no_indices(output, y[np.isfinite(y)])):
            status, warnings = "unreliable", [cause, *warnings]
        return self._result("morris", status, values, warnings)

    def describe(self, values: Values) -> str:
        ranked = sorted(values["mu_star"].items(), key=lambda row: -(row[1] or 0))
        width = max(len(name) for name, _ in ranked[:MOST_SHOWN])
        lines = [f"Mean absolute effects, and their scatter; {ranked[0][0]} matters most"]
        for name, effect in ranked[:MOST_SHOWN]:
            cells = ("?" if each is None else f"{each:.4g}" for each in (effect, values["sigma"][name]))
            lines.append(f"  {name:{width}}" + "".join(f"{cell:>12}" for cell in cells))
        return "\n".join(lines)
