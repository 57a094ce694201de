"""An evaluator without store or workers, for a function that is cheap, such as a surrogate."""

from collections.abc import Callable
from typing import Any

import numpy as np

from uqdist.arrays import Floats, Mask
from uqdist.evaluation import Runs


class MemoryEvaluator:
    """`model` takes an array (points,) for each of `names`, and returns an array or a dict of them.

    NaN marks a run without a result. An entry `reason` may say why there is none.
    """

    workers = 1

    def __init__(self, model: Callable[..., Any], names: list[str]) -> None:
        self.model, self.names = model, names
        self.points = np.empty((0, len(names)))
        self.outputs: dict[str, Floats] = {}
        self.rows: dict[bytes, int] = {}
        self.notes: dict[str, Any] = {}
        self.batches: list[int] = []
        self._earlier = 0

    @property
    def spent(self) -> int:
        return len(self.points) - self._earlier

    def begin_question(self) -> None:
        """The runs so far stay, as those of another question."""
        self._earlier, self.notes = len(self.points), {}

    def missing(self, points: Floats) -> Mask:
        return np.array([point.tobytes() not in self.rows for point in points], dtype=bool)

    def submit(self, points: Floats) -> None:
        new = np.array(list({point.tobytes(): point for point in points[self.missing(points)]}.values()))
        if not len(new):
            return
        with np.errstate(all="ignore"):
            returned = self.model(**dict(zip(self.names, new.T, strict=True)))
        for name, values in (returned if isinstance(returned, dict) else {"y": returned}).items():
            self.outputs[name] = np.concatenate([self.outputs.get(name, values[:0]), values])
        self.rows |= {point.tobytes(): len(self.points) + row for row, point in enumerate(new)}
        self.points = np.vstack([self.points, new])
        self.batches.append(len(new))

    def evaluate(self, points: Floats) -> Runs:
        self.submit(points)
        return self._runs()[np.array([self.rows[point.tobytes()] for point in points], dtype=int)]

    def snapshot(self) -> tuple[Runs, Floats]:
        return self._runs(), self.points[:0]

    def _runs(self) -> Runs:
        outputs = {name: y for name, y in self.outputs.items() if name != "reason"}
        finite = [np.isfinite(y).reshape(len(y), -1).all(axis=1) for y in outputs.values()]
        ok = np.asarray(np.all(finite or [np.ones(len(self.points), dtype=bool)], axis=0))
        outputs = {name: np.where(ok, y.T, np.nan).T for name, y in outputs.items()}
        return Runs(self.points, outputs, ok, self.outputs.get("reason"))

    def count_as_used(self, points: Floats) -> None:
        pass

    def wait(self, *, leaving: int = 0) -> None:
        pass

    def resume(self) -> None:
        pass

    def recall(self, key: str) -> Any:
        return self.notes.get(key)

    def remember(self, key: str, value: Any) -> None:
        self.notes[key] = value
