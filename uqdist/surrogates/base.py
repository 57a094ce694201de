"""What every surrogate offers."""

from typing import Literal, Protocol

from uqdist.arrays import Floats

SurrogateKind = Literal["pce", "kriging", "pc-kriging", "optimal-pc-kriging"]


class Surrogate(Protocol):
    """A fitted stand-in for one response. `x` has shape (points, dimension)."""

    @property
    def noise(self) -> float:
        """The standard deviation of what more runs cannot resolve, such as rounding."""

    def mean(self, x: Floats) -> Floats: ...

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Mean and standard deviation."""

    def covariance(self, x: Floats) -> Floats:
        """Of the prediction errors, (points, points)."""

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each run's error when predicted from the others, and the standard deviation expected of it."""
