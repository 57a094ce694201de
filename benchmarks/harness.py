"""An evaluator without store or workers, so that a benchmark measures the method alone."""

import numpy as np

from uqdist.analyses.base import Analysis
from uqdist.context import Context
from uqdist.evaluation import Runs
from uqdist.inputs.joint import Inputs


class MemoryEvaluator:
    """`model` takes arrays by input name, and returns an array or a dict of them. NaN is a failed run."""

    workers = 1

    def __init__(self, model, names):
        self.model, self.names = model, names
        self.points, self.outputs = np.empty((0, len(names))), {}
        self.rows, self.notes = {}, {}
        self.batches = []

    @property
    def spent(self):
        return len(self.points)

    def missing(self, points):
        return np.array([point.tobytes() not in self.rows for point in points], dtype=bool)

    def submit(self, points):
        new = np.array(list({p.tobytes(): p for p in points[self.missing(points)]}.values()))
        if not len(new):
            return
        with np.errstate(all="ignore"):
            returned = self.model(**dict(zip(self.names, new.T, strict=True)))
        for name, values in (returned if isinstance(returned, dict) else {"y": returned}).items():
            self.outputs[name] = np.concatenate([self.outputs.get(name, values[:0]), values])
        self.rows |= {point.tobytes(): self.spent + row for row, point in enumerate(new)}
        self.points = np.vstack([self.points, new])
        self.batches.append(len(new))

    def evaluate(self, points):
        self.submit(points)
        return self._runs()[np.array([self.rows[point.tobytes()] for point in points], dtype=int)]

    def snapshot(self):
        return self._runs(), self.points[:0]

    def count_as_used(self, points):
        pass

    def _runs(self):
        finite = [np.isfinite(y).reshape(len(y), -1).all(axis=1) for y in self.outputs.values()]
        ok = np.all(finite or [np.ones(self.spent)], axis=0)
        return Runs(self.points, {name: np.where(ok, y.T, np.nan).T for name, y in self.outputs.items()}, ok)

    def wait(self, *, leaving=0):
        pass

    def resume(self):
        pass

    def recall(self, key):
        return self.notes.get(key)

    def remember(self, key, value):
        self.notes[key] = value


def columns(study):
    """A study's stored runs, as plain arrays."""
    return {name: each.values for name, each in study.runs().variables.items()}


def with_fields(model, inputs):
    def given_terms(**values):
        return model(
            **{
                name: inputs.fields[name](values) if name in inputs.fields else values[name]
                for name in inputs.stated
            }
        )

    return given_terms if inputs.fields else model


def solve(model, inputs, *, seed=0, evaluator=None, correlation=None, **analysis):
    """The result of an analysis, and the evaluator that holds its runs."""
    inputs = Inputs(inputs, correlation)
    evaluator = evaluator or MemoryEvaluator(with_fields(model, inputs), inputs.names)
    return Analysis(**{"type": "reliability", **analysis}).run(Context(inputs, evaluator, seed)), evaluator
