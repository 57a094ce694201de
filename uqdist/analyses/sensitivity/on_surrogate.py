"""Indices that come from a large sample of a surrogate. They need no independent inputs."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from uqdist.active_learning.settings import Device
from uqdist.analyses.base import Result
from uqdist.analyses.outputs import the_output
from uqdist.analyses.propagation import design
from uqdist.analyses.sensitivity.constant import why_no_indices
from uqdist.analyses.sensitivity.sensitivity import Sensitivity
from uqdist.arrays import Floats
from uqdist.context import Context, Values
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import sobol, to_normal

if TYPE_CHECKING:
    from uqdist.analyses.propagation.response_surrogate import ResponseSurrogate

_TILE = 2**14  # points that are predicted at once


@dataclass(frozen=True)
class Indices:
    """Half the widest interval has two parts, and only that of the surrogate falls with more runs."""

    values: Values
    of_surrogate: float
    of_sampling: float


class OnSurrogate(Sensitivity, design.Growing):
    """`tolerance` is half the width of an index's 95 % interval.

    The surrogate takes z, each input's own standard normal coordinate. A copula then does not distort a
    simple model.
    """

    tolerance: float = Field(default=0.03, ge=1e-3, le=1)
    device: Device = "auto"

    @property
    def learns(self) -> bool:
        return True

    def _reach(self, surrogate: "ResponseSurrogate") -> float:
        """How far the surrogate's error moves an index at least. It is known before any sampling."""
        raise NotImplementedError

    def _estimator(self, context: Context) -> Callable[["ResponseSurrogate"], Indices]:
        raise NotImplementedError

    def _nothing(self) -> Values:
        raise NotImplementedError

    def run(self, context: Context) -> Result:
        from uqdist.analyses.propagation.response_surrogate import Fitting  # brings PyTorch

        inputs, estimate = context.inputs, self._estimator(context)
        fitting = Fitting("auto", self.device, or_low_rank=True)
        independent = inputs.replacing({**inputs.constants, **inputs.uncertain})
        sample, surrogate, found, good = None, None, None, False
        record = design.record_of(context, self, self.tolerance)
        for sample in design.stages(context, self):
            output = the_output(self.output, sample.runs)
            in_z = dataclasses.replace(sample, u=inputs.correlate(sample.u))
            surrogate, found = fitting.to_sample(independent, in_z, output, scalar=True), None
            if surrogate is None:
                continue
            if cause := why_no_indices(output, surrogate.observed):
                return self._result(self.method, "unreliable", self._nothing(), [cause])
            if record.accepts(self._reach(surrogate) / self.tolerance):
                context.report((found := estimate(surrogate)).values)
                if good := record.accepts(found.of_surrogate / self.tolerance):
                    break
        found = found or (estimate(surrogate) if surrogate else None)
        status, warnings = design.conclusion(context, sample, surrogate, record, good=good)
        if found and found.of_sampling > self.tolerance:
            status = "unreliable" if status == "converged" else status
            warnings.append(
                f"Sampling the surrogate leaves an error of {found.of_sampling:.2g}, which more runs cannot "
                "lower. The output may have a heavy tail: try its logarithm, or raise the tolerance."
            )
        return self._result(self.method, status, found.values if found else self._nothing(), warnings)


def sample_of(inputs: Inputs, size: int, rng: np.random.Generator, copies: int = 1) -> list[Floats]:
    """Independent Sobol' samples of z, each (size, dimension)."""
    u = to_normal(sobol(size, copies * inputs.dimension, rng))
    return [inputs.correlate(each) for each in np.split(u, copies, axis=1)]


def predicted(surrogate: "ResponseSurrogate", z: Floats) -> Floats:
    return np.concatenate([surrogate(z[start : start + _TILE]) for start in range(0, len(z), _TILE)])


def intervals(indices: Floats, reach: Floats) -> Floats:
    return np.asarray(np.clip(np.column_stack([indices - reach, indices + reach]), 0, 1))
