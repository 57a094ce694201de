"""Which of many inputs a limit state's surrogate need follow closely, by their total Sobol' indices."""

import numpy as np

from uqdist.analyses.base import Context, Values
from uqdist.analyses.criterion import Criterion
from uqdist.analyses.propagation.design import design_scores
from uqdist.surrogates.pce import Pce, polynomials_of
from uqdist.surrogates.spaces import Space

_FEWEST = 8


def screen(context: Context, criterion: Criterion, least: float, max_runs: int) -> Values:
    """The inputs `kept`, and the share of the variance that the others have. Decided once for a study."""
    inputs, evaluator, key = context.inputs, context.evaluator, f"screening at {least!r}"
    if decided := evaluator.recall(key):
        return dict(decided)
    u = design_scores(inputs, max(1, min(2 * inputs.dimension + 16, max_runs // 3)), context.seed)
    margins = criterion.margins(evaluator.evaluate(inputs.from_normal(u)), inputs)
    space, known = Space(inputs, "normal"), np.isfinite(margins).all(axis=0)
    if known.sum() < _FEWEST:
        return {"kept": list(inputs.uncertain), "left_out": 0.0}
    terms = []
    for margin in margins[:, known]:
        chaos = Pce.adaptive(space(u[known]), margin, polynomials_of(space, inputs.dimension))
        shares = chaos.coefficients[1:] ** 2
        terms.append((shares / (shares.sum() or 1.0), chaos.basis.degrees[1:] > 0))
    totals = np.max([shares @ active for shares, active in terms], axis=0)
    kept = totals >= min(least, totals.max())
    left_out = max(float(shares @ active[:, ~kept].any(axis=1)) for shares, active in terms)
    evaluator.remember(
        key, decided := {"kept": np.array(list(inputs.uncertain))[kept].tolist(), "left_out": left_out}
    )
    return decided
