"""Fits a surrogate of one output to the runs of a store. No run is made."""

from typing import Literal, get_args

import numpy as np

from uqdist.active_learning.experimental_design import ExperimentalDesign
from uqdist.analyses.outputs import has_value, response
from uqdist.analyses.propagation.design import stored_sample
from uqdist.analyses.propagation.excitation import Excitation
from uqdist.analyses.propagation.grid_design import highest_level, level_design
from uqdist.analyses.propagation.grid_surrogate import GridSurrogate
from uqdist.analyses.propagation.history_surrogate import HistoryFitting
from uqdist.analyses.propagation.response_surrogate import Fitting
from uqdist.analyses.propagation.sample import Sample
from uqdist.analyses.propagation.validated import ValidatedSurrogate
from uqdist.errors import StudyError, suggest
from uqdist.evaluation import Runs
from uqdist.inputs.joint import Inputs
from uqdist.store.index import PointIndex
from uqdist.surrogates.base import ResponseKind
from uqdist.surrogates.pce.sparse_grid import SparseGrid

Kind = Literal[ResponseKind, "sparse-grid", "pc-narx"]

# With fewer runs that follow the inputs' distribution, the error estimate is too noisy to report. Chosen by
# judgement.
_FEWEST_DESIGNED = 12


def fit_to_runs(
    inputs: Inputs, runs: Runs, output: str, kind: Kind, excitation: Excitation, seed: int
) -> tuple[ValidatedSurrogate, bool]:
    """Return the surrogate, and whether its error is that of runs from the inputs' distribution."""
    if kind not in get_args(Kind):
        raise StudyError(f'"{kind}" is not known. {suggest(str(kind), get_args(Kind))}', "kind")
    for name in inputs.discrete:
        raise StudyError(
            f"this surrogate needs continuous inputs, and {name} is discrete. Fit your own to `runs()`."
        )
    if kind == "sparse-grid":
        return _on_grid(inputs, runs, output, seed), True
    sample = stored_sample(inputs, ExperimentalDesign.of(runs, runs.points[:0], inputs), seed)
    judged = sample.designed >= _FEWEST_DESIGNED
    sample = sample if judged else Sample(sample.runs, sample.u, len(sample.u))
    if not len(sample.u):
        surrogate = None
    elif kind == "pc-narx" or (kind == "auto" and excitation.texts):
        excitation.check(inputs, list(runs.outputs))
        if kind == "pc-narx":
            excitation.check_runs([output], runs, inputs)
        surrogate = HistoryFitting(inputs, sample, excitation).to_output(output)
    else:
        fitting = Fitting(kind, or_low_rank=kind == "auto" and not inputs.is_imprecise)
        surrogate = fitting.to_sample(inputs, sample, output)
    if surrogate is None:
        raise StudyError("too few of the stored runs lie within these inputs' range and gave a result.")
    return surrogate, judged


def _on_grid(inputs: Inputs, runs: Runs, output: str, seed: int) -> GridSurrogate:
    """Project on the highest level that has a result at every point."""
    if len(runs) and not inputs.is_imprecise:
        grid, index, y = SparseGrid(inputs), PointIndex(), response(output, runs, inputs)
        for level in range(highest_level(inputs.dimension), 0, -1):
            u, size = level_design(grid, inputs, level, seed)
            rows = index.find(inputs.from_normal(u), runs.points)
            own = np.where(rows >= 0, y[rows].T, np.nan).T
            if has_value(own[:size]).all() and (
                surrogate := GridSurrogate.project(grid, level, own[:size], u[size:], own[size:], output)
            ):
                return surrogate
    raise StudyError(
        'the store has no sparse grid of these inputs. Run method = "sparse-grid" first.', "kind"
    )
