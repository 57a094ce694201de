"""An experimental design that follows the inputs' distribution, grows in batches and reuses stored runs."""

import math
from collections.abc import Iterator

import numpy as np
from pydantic import Field
from scipy import stats

from uqdist.active_learning.convergence_record import Checks, ConvergenceRecord
from uqdist.active_learning.experimental_design import ExperimentalDesign
from uqdist.analyses.propagation.sample import Sample
from uqdist.analyses.propagation.validated import ValidatedSurrogate
from uqdist.arrays import Floats, Ints
from uqdist.context import Context, Status
from uqdist.errors import counted
from uqdist.evaluation import Runs
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import sobol, to_normal
from uqdist.settings import Count, Settings

# Of the design at each step. So at most about this factor more runs are made than needed.
_GROWTH = 1.3
# Runs in the first design, so that each of 8 folds holds two.
_FEWEST = 16
# How far the store is searched for runs of this design, and how many other runs join the fit. Both bound the
# time.
_MOST_STORED, _MOST_INHERITED = 2048, 400
# With a larger share of runs without a result, the statistics are marked unreliable.
_TOLERATED_WITHOUT_RESULT = 0.05


class Growing(Settings):
    """The keys of every analysis that fits a surrogate over the inputs' whole range."""

    batch: Count | None = None
    max_runs: Count = 500
    initial: Count | None = Field(default=None, ge=8)


def sobol_design(inputs: Inputs, size: int, seed: int) -> Floats:
    """The Sobol' design of a campaign with this seed."""
    return to_normal(sobol(size, inputs.dimension, np.random.default_rng(seed)))


def stored_sample(inputs: Inputs, design: ExperimentalDesign, seed: int) -> Sample:
    """The stored runs, with those of the design first."""
    sequence = sobol_design(inputs, len(design.u) + _MOST_STORED, seed)
    places = {key.tobytes(): place for place, key in enumerate(_keys(sequence))}
    order: Ints = np.array([places.get(key.tobytes(), -1) for key in _keys(design.u)], dtype=np.int64)
    designed = np.flatnonzero(order >= 0)
    within = (design.u**2).sum(axis=1) < stats.chi2.isf(1e-6, inputs.dimension)
    others = np.flatnonzero((order < 0) & design.runs.ok & (within | inputs.is_imprecise))
    spaced = others[np.linspace(0, len(others) - 1, min(len(others), _MOST_INHERITED)).astype(int)]
    rows = np.concatenate([designed[np.argsort(order[designed])], spaced])
    return Sample(design.runs[rows], design.u[rows], len(designed))


def _keys(u: Floats) -> Floats:
    """Equal for a design's point and for its run, mapped back."""
    return np.asarray(np.round(np.clip(u[:, :4], -5, 5), 4) + 0.0, dtype=float)


def stages(context: Context, settings: Growing) -> Iterator[Sample]:
    """Ever larger samples, from all of the design that is stored, until the budget is spent."""
    inputs, evaluator = context.inputs, context.evaluator
    u = sobol_design(inputs, _MOST_STORED + min(settings.max_runs, 50_000), context.seed)
    points = inputs.from_normal(u)
    missing = evaluator.missing(points)
    affordable = int(
        np.searchsorted(np.cumsum(missing), max(0, settings.max_runs - evaluator.spent), side="right")
    )
    wanted, size = settings.initial or max(_FEWEST, inputs.dimension + 8), 0
    stored = int(np.argmax(np.append(missing, True)))
    while size < affordable or not size:
        batch = settings.batch or evaluator.workers
        size = min(
            affordable, stored if stored >= wanted else stored + math.ceil((wanted - stored) / batch) * batch
        )
        if not size:
            return
        runs = evaluator.evaluate(points[:size])
        rest = stored_sample(inputs, ExperimentalDesign.gather(evaluator, inputs), context.seed)
        # A design's run must never be fitted a second time, where it would give itself away.
        own = {point.tobytes() for point in runs.points}
        rows = [
            row for row in range(rest.designed, len(rest.u)) if rest.runs.points[row].tobytes() not in own
        ]
        others = rest.runs[np.array(rows, dtype=np.int64)]
        outputs = {name: np.concatenate([each, others.outputs[name]]) for name, each in runs.outputs.items()}
        both = Runs(np.vstack([runs.points, others.points]), outputs, np.concatenate([runs.ok, others.ok]))
        yield Sample(both, np.vstack([u[:size], rest.u[rows]]), size)
        stored, wanted = size, math.ceil(_GROWTH * size)


def record_of(context: Context, settings: Growing, tolerance: float) -> ConvergenceRecord:
    return ConvergenceRecord(context.evaluator, "settled", Checks(tolerance, settings.initial or 0))


def conclusion(
    context: Context,
    sample: Sample | None,
    surrogate: ValidatedSurrogate | None,
    record: ConvergenceRecord,
    *,
    good: bool,
) -> tuple[Status, list[str]]:
    """`surrogate` is the worst that was fitted, or None if one could not be."""
    if sample is None or surrogate is None:
        status: Status = "unreliable" if sample and sample.failed else "budget-exhausted"
        return status, ["Too few runs gave a result to fit a surrogate. Raise max_runs, or mend the model."]
    if good:
        record.add()
    context.keep_validation(surrogate.output, surrogate.observed.ravel(), surrogate.held_out.ravel())
    warnings = []
    if not good:
        warnings.append(
            f"max_runs came first; the surrogate leaves {surrogate.error:.2g} of the variance unexplained. "
            "Raise max_runs or the tolerance; the runs so far are kept."
        )
    if sample.failed:
        warnings.append(failed_warning(sample.failed, sample.designed, "The surrogate only guesses there."))
    too_many = sample.failed > _TOLERATED_WITHOUT_RESULT * sample.designed
    return "unreliable" if too_many else "converged" if good else "budget-exhausted", warnings


def failed_warning(failed: int, runs: int, consequence: str) -> str:
    return f"The model gave no result in {failed:,} of {counted(runs, 'run')}. {consequence}"


def sampled_conclusion(failed: int, runs: int) -> tuple[Status, list[str]]:
    """Of a fixed design on the true model."""
    warnings = (
        [failed_warning(failed, runs, "They are left out, which may bias the result.")] if failed else []
    )
    return "unreliable" if failed > _TOLERATED_WITHOUT_RESULT * runs else "complete", warnings
