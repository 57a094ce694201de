"""Sobol' indices from a canonical low-rank approximation, on the design and by the rules of the PCE."""

from typing import TYPE_CHECKING, ClassVar

from uqdist.analyses.sensitivity.sensitivity import Sobol
from uqdist.analyses.sensitivity.sobol_by_pce import ByChaos
from uqdist.inputs.joint import Inputs

if TYPE_CHECKING:
    from uqdist.analyses.propagation.response_surrogate import Fitting


class ByLowRank(ByChaos):
    """`tolerance` is half the width of an index's 95 % interval."""

    takes_imprecise: ClassVar = False

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        Sobol.check(self, inputs, outputs)

    def _fitting(self, inputs: Inputs) -> "Fitting":
        from uqdist.analyses.propagation.response_surrogate import Fitting  # brings PyTorch

        return Fitting("low-rank")
