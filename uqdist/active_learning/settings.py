"""The keys of every analysis that learns actively."""

from typing import Literal, Self

from pydantic import Field, model_validator

from uqdist.errors import StudyError
from uqdist.settings import Count, Settings
from uqdist.surrogates.base import SurrogateKind

Device = Literal["auto", "cpu", "cuda"]


class Learning(Settings):
    """The defaults need no tuning. The other values give the settings of the papers."""

    batch: Count | None = None
    max_runs: Count = 500
    tolerance: float = Field(default=0.05, ge=1e-4, le=1)
    initial: Count | None = None
    device: Device = "auto"

    surrogate: SurrogateKind = "kriging"
    kernel: Literal["auto", "gaussian", "matern52", "matern32"] = "auto"
    trend: Literal["auto", "constant", "linear", "squares", "quadratic"] = "auto"
    space: Literal["auto", "normal", "physical", "log"] = "auto"
    warp: Literal["auto", "none", "log", "asinh", "power"] = "auto"
    classifier: Literal["gaussian-process", "svm"] = "gaussian-process"
    scatter: Literal["real", "numerical"] = "real"

    population: Literal["importance", "monte-carlo"] = "importance"
    population_size: Count | None = Field(default=None, le=10**9)
    learning: Literal["variance", "u", "eff"] = "variance"
    enrichment: Literal["asynchronous", "k-means"] = "asynchronous"
    stopping: Literal["mass", "band", "u"] = "mass"
    explore: bool = True

    @model_validator(mode="after")
    def _used_by_surrogate(self) -> Self:
        unused = {"kriging": set(), "pce": {"kernel", "trend", "device"}}.get(self.surrogate, {"trend"})
        for key in sorted(unused & self.model_fields_set):
            raise StudyError(f'the surrogate "{self.surrogate}" does not use it.', key)
        if self.population_size is not None and self.population_size < 1000:
            raise StudyError("should be at least 1000.", "population_size")
        return self
