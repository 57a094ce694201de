"""A surrogate of the stored runs, for use from Python."""

from typing import Any, get_args

import numpy as np

from uqdist.active_learning.experimental_design import ExperimentalDesign
from uqdist.analyses.outputs import check_output, the_output
from uqdist.analyses.propagation.design import stored_sample
from uqdist.analyses.propagation.response_surrogate import Fitting
from uqdist.analyses.propagation.sample import Sample
from uqdist.arrays import Floats
from uqdist.errors import StudyError, listing, suggest
from uqdist.evaluation import Runs
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.ensemble import Kind

# With fewer runs that follow the inputs' distribution, the error estimate is too noisy to report. Chosen by
# judgement.
_FEWEST_DESIGNED = 12


class Predictor:
    """A surrogate of one output. `predict` takes a number or an array for each uncertain input.

    `error` is the share of the output's variance that the surrogate does not explain in held-out runs. It is
    None if the store has no design that follows the inputs' distribution, since other runs would bias it.
    """

    def __init__(self, inputs: Inputs, runs: Runs, output: str | None, kind: Kind, seed: int) -> None:
        if kind not in get_args(Kind):
            raise StudyError(f'"{kind}" is not known. {suggest(str(kind), get_args(Kind))}', "kind")
        for name in inputs.discrete:
            raise StudyError(
                f"this surrogate needs continuous inputs, and {name} is discrete. Fit your own to `runs()`."
            )
        check_output(output, inputs, list(runs.outputs))
        sample = stored_sample(inputs, ExperimentalDesign.of(runs, runs.points[:0], inputs), seed)
        judged = sample.designed >= _FEWEST_DESIGNED
        sample = sample if judged else Sample(sample.runs, sample.u, len(sample.u))
        self.output = the_output(output, runs)
        surrogate = Fitting(kind).to_sample(inputs, sample, self.output) if len(sample.u) else None
        if surrogate is None:
            raise StudyError("too few of the stored runs lie within these inputs' range and gave a result.")
        self._inputs, self._surrogate = inputs, surrogate
        self.kind, self.error = surrogate.kind, surrogate.error if judged else None

    def __repr__(self) -> str:
        return f"Predictor({self.output!r}, kind={self.kind!r}, error={self.error})"

    def predict(self, **values: Any) -> Floats:
        """Return the predicted output, or NaN for a point outside the support of the inputs."""
        names = self._inputs.names
        for name in sorted(values.keys() - set(names)):
            raise StudyError(f'"{name}" is not an input. {suggest(name, names)}')
        if absent := [name for name in self._inputs.uncertain if name not in values]:
            raise StudyError(f"a prediction needs a value for {listing(absent)}.")
        arrays = np.broadcast_arrays(*(np.asarray(each, dtype=float) for each in values.values()))
        points = self._inputs.points(
            {name: each.ravel().tolist() for name, each in zip(values, arrays, strict=True)}
        )
        u = self._inputs.to_normal(points, ends_allowed=True)
        allowed = np.asarray(np.isfinite(u).all(axis=1))
        y = self._surrogate(np.where(allowed[:, None], u, 0.0))
        y[~allowed] = np.nan
        return y.reshape(arrays[0].shape + y.shape[1:])[()]
