"""Plain Monte Carlo on the true model."""

from typing import Self

from pydantic import model_validator

from uqdist.analyses.base import Context, Result, Status
from uqdist.analyses.reliability import Reliability, Tolerance, hidden_warning, probability
from uqdist.errors import StudyError
from uqdist.sampling.designs import random_normal
from uqdist.sampling.intervals import binomial_interval
from uqdist.settings import Count

_FIRST_BLOCK = 100
_BLOCK_VALUES = 2**21


class MonteCarlo(Reliability):
    """Makes `size` runs or, without that key, runs until the interval is within `tolerance`."""

    size: Count | None = None
    max_runs: Count = 1_000_000
    tolerance: float = Tolerance

    @model_validator(mode="after")
    def _size_within_budget(self) -> Self:
        if self.size and "max_runs" in self.model_fields_set and self.size > self.max_runs:
            raise StudyError(f"is larger than max_runs ({self.max_runs:,}).", "size")
        return self

    def run(self, context: Context) -> Result:
        inputs, limit = context.inputs, self.size or self.max_runs
        drawn = failures = unknown = 0
        precise = False
        while drawn < limit and (self.size or not precise):
            # Growing by a tenth at a time, it overshoots the runs needed by a tenth at most.
            block = limit if self.size else max(_FIRST_BLOCK, drawn // 10)
            stop = min(limit, drawn + min(block, _BLOCK_VALUES // len(inputs.names)))
            u = random_normal(context.seed, inputs.dimension, drawn, stop)
            fails, known = self.criterion.fails(context.evaluator.evaluate(inputs.from_normal(u)), inputs)
            drawn, failures, unknown = stop, failures + int(fails.sum()), unknown + int((~known).sum())
            pf = failures / max(1, drawn - unknown)
            low, high = binomial_interval(failures, drawn)
            precise = (high - low) / 2 <= self.tolerance * pf
            values = probability(pf, (low, binomial_interval(failures + unknown, drawn)[1]))
            context.report(values)

        status: Status = "complete" if self.size else "converged" if precise else "budget-exhausted"
        warnings = [hidden_warning(unknown, unknown / drawn)] if unknown else []
        if unknown > 2 * self.tolerance * failures:
            status = "unreliable"
        elif not failures:
            status = "no-failure-found"
            warnings.append(
                f'None of {drawn:,} runs failed. For a rare event, use method = "auto" or "subset".'
            )
        elif status == "budget-exhausted":
            warnings.append(
                'The interval is wider than the tolerance. Raise max_runs, or use method = "auto".'
            )
        return self._result("monte-carlo", status, values, warnings)
