"""The runs that a surrogate over the inputs' whole range is fitted to."""

from dataclasses import dataclass

from uqdist.arrays import Floats
from uqdist.evaluation import Runs


@dataclass(frozen=True)
class Sample:
    """Only the first `designed` runs follow the inputs' distribution and can tell a surrogate's error.

    The others were made for other questions, often near a limit state.
    """

    runs: Runs
    u: Floats
    designed: int

    @property
    def failed(self) -> int:
        return int((~self.runs.ok[: self.designed]).sum())
