"""Runs an analysis without store or workers, so that a benchmark measures the method alone."""

from uqdist.analyses.base import Analysis
from uqdist.context import Context
from uqdist.inputs.joint import Inputs
from uqdist.memory_evaluator import MemoryEvaluator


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
