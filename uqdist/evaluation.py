"""The interface through which an analysis evaluates the model: it gives points and gets outputs."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from uqdist.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Runs:
    """Finished runs, one in each row. The outputs of a run without a result are NaN."""

    points: Floats  # (runs, inputs): physical values, constants included
    outputs: dict[str, Floats]  # each (runs,), or (runs, length) for a vector
    ok: Mask
    messages: NDArray[Any] | None = None  # of a run without a result: the reason, then the end of the log

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Mask | Ints | slice) -> Self:
        outputs = {name: values[rows] for name, values in self.outputs.items()}
        messages = None if self.messages is None else self.messages[rows]
        return type(self)(self.points[rows], outputs, self.ok[rows], messages)


class Evaluator(Protocol):
    """The true model, as an analysis sees it. No point is ever run twice."""

    @property
    def workers(self) -> int:
        """The number of runs that can be in progress at one time."""

    @property
    def spent(self) -> int:
        """The number of points that this question has added to the store, in this call and earlier ones."""

    def evaluate(self, points: Floats) -> Runs:
        """Return the runs at `points`, of shape (runs, inputs). Wait for those that are not stored yet."""

    def submit(self, points: Floats) -> None:
        """Start runs without waiting for them."""

    def wait(self, *, leaving: int = 0) -> None:
        """Return once at most `leaving` submitted runs are unfinished."""

    def resume(self) -> None:
        """Submit again what an earlier call left unfinished for this question."""

    def snapshot(self) -> tuple[Runs, Floats]:
        """Return every finished run in the store, of any question, and the points still in progress."""

    def count_as_used(self, points: Floats) -> None:
        """Mark the runs of a snapshot on which the result is based."""

    def missing(self, points: Floats) -> Mask:
        """Return a mask of the points that would add to `spent`."""

    def recall(self, key: str) -> Any:
        """Return what `remember` kept under this key for this question, or None."""

    def remember(self, key: str, value: Any) -> None:
        """Keep a small JSON value with the runs, for a later call."""


def pad_columns(vectors: Floats, width: int) -> Floats:
    """Widen (runs, length) vectors with NaN."""
    if vectors.shape[1] >= width:
        return vectors
    return np.pad(vectors, [(0, 0), (0, width - vectors.shape[1])], constant_values=np.nan)
