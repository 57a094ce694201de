"""Which of many inputs a limit state's surrogate need follow closely, by their total Sobol' indices."""

import numpy as np

from uqdist.analyses.propagation.design import sobol_design
from uqdist.context import Context, Values
from uqdist.failure_condition import FailureCondition
from uqdist.surrogates.pce.expansion import Pce, polynomials_of
from uqdist.surrogates.spaces import Space

# With fewer results, no expansion can rank the inputs, and all are kept.
_FEWEST = 8


def screen(context: Context, criterion: FailureCondition, least: float, max_runs: int) -> Values:
    """The inputs `kept`, and the share of the variance that the others have. Decided once for a study."""
    inputs, evaluator, key = context.inputs, context.evaluator, f"screening at {least!r}"
    if decided := evaluator.recall(key):
        return dict(decided)
    u = sobol_design(inputs, max(1, min(2 * inputs.dimension + 16, max_runs // 3)), context.seed)
    g_values = criterion.g_values(evaluator.evaluate(inputs.from_normal(u)), inputs)
    space, known = Space(inputs, "normal"), np.isfinite(g_values).all(axis=0)
    if known.sum() < _FEWEST:
        return {"kept": list(inputs.uncertain), "left_out": 0.0}
    terms = []
    for g in g_values[:, known]:
        chaos = Pce.adaptive(space(u[known]), g, polynomials_of(space, inputs.dimension))
        shares = chaos.coefficients[1:] ** 2
        terms.append((shares / (shares.sum() or 1.0), chaos.basis.degrees[1:] > 0))
    totals = np.max([shares @ active for shares, active in terms], axis=0)
    kept = totals >= min(least, totals.max())
    left_out = max(float(shares @ active[:, ~kept].any(axis=1)) for shares, active in terms)
    evaluator.remember(
        key, decided := {"kept": np.array(list(inputs.uncertain))[kept].tolist(), "left_out": left_out}
    )
    return decided
