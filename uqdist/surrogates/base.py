"""The kinds of surrogate, and their common interface. This module does not import PyTorch."""

from typing import Literal, Protocol

from uqdist.arrays import Floats

SurrogateKind = Literal["pce", "kriging", "pc-kriging", "optimal-pc-kriging"]
# The kinds for a fit over the whole range of the inputs.
ResponseKind = Literal["auto", SurrogateKind, "low-rank"]


class Surrogate(Protocol):
    """A fitted approximation of one response. `x` has the shape (points, dimension)."""

    @property
    def noise(self) -> float:
        """The standard deviation of what more runs cannot resolve, such as rounding."""

    def mean(self, x: Floats) -> Floats: ...

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation, each (points,)."""

    def covariance(self, x: Floats) -> Floats:
        """Return the covariance of the prediction errors, (points, points)."""

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Return the leave-one-out errors and their predicted standard deviations, each (runs,)."""
