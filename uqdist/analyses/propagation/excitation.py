"""The keys `excitation` and `time_step`, which say what drives a time history."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from uqdist.analyses.outputs import outputs_in
from uqdist.arrays import Floats
from uqdist.errors import StudyError, at
from uqdist.evaluation import Runs
from uqdist.expressions import CONSTANTS, Expression
from uqdist.failure_condition import values_of
from uqdist.inputs.joint import Inputs
from uqdist.surrogates.narx.model import FEWEST_STEPS

_TIME = {"t", "time"}


@dataclass(frozen=True)
class Excitation:
    """Expressions of the time, inputs, random fields and outputs. The first step is at the time 0."""

    texts: list[str]
    time_step: float | None

    @property
    def names(self) -> set[str]:
        return {name for text in self.texts for name in Expression(text).names}

    def outputs(self, inputs: Inputs) -> set[str]:
        """The outputs of the model that it uses."""
        return self.names - {*inputs.known, *inputs.fields, *_TIME, *CONSTANTS}

    def histories(self, output: str, runs: Runs, inputs: Inputs) -> list[str]:
        """The outputs of the model that this expression of them names, and that are time histories.

        The time itself is none, and neither is another vector that is the same in all runs.
        """
        names = sorted(outputs_in(output, inputs) & runs.outputs.keys() - self.outputs(inputs))
        vectors = {name: runs.outputs[name][runs.ok] for name in names if name not in _TIME}
        return [
            name
            for name, y in vectors.items()
            if y.shape[1:] >= (FEWEST_STEPS,) and (len(y) == 1 or (y != y[:1]).any())
        ]

    def check_runs(self, outputs: list[str], runs: Runs, inputs: Inputs) -> None:
        """Raise `StudyError` unless these `outputs` name a history that is as long as the excitation."""
        if not runs.ok.any():
            return
        names = [name for output in outputs for name in self.histories(output, runs, inputs)]
        if not names:
            raise StudyError(
                f'"pc-narx" needs a time history of {FEWEST_STEPS} or more steps, besides the excitation. '
                "Let the model return it as a vector. Then ask for it, or for a value such as max(abs(y)).",
                "analysis.output",
            )
        for name in names:
            self(inputs, values_of(runs[:1], inputs), runs.outputs[name].shape[1])

    def _times(self, inputs: Inputs) -> set[str]:
        return self.names & _TIME - {*inputs.known, *inputs.fields}

    def check(self, inputs: Inputs, outputs: list[str] | None) -> None:
        """Against the model's outputs, where they are known."""
        if inputs.is_imprecise:
            cause = '"pc-narx" takes precise inputs only, since bounds would need too many histories.'
            raise StudyError(f'{cause} Use "auto" with an output such as max(abs(y)).', "surrogate")
        if not self.texts:
            raise StudyError('"pc-narx" needs this key, as in excitation = "A * sin(w * t)".', "excitation")
        with at("excitation"):
            times = self._times(inputs)
            for text in self.texts if outputs is not None else ():
                Expression(text).check_names([*inputs.known, *inputs.fields, *_TIME, *(outputs or ())])
            for name in self.names & _TIME if not times else ():
                raise StudyError(f"{name} is an input here, so write {min(_TIME - {name})} for the time.")
        if times and self.time_step is None:
            raise StudyError("this key is required, since the excitation depends on the time.", "time_step")
        if not self.outputs(inputs):
            lengths = [len(inputs.fields[name].offset) for name in self.names & inputs.fields.keys()]
            with at("excitation"):
                x = self._values(
                    inputs, inputs.values(inputs.middle[None]), max(lengths, default=FEWEST_STEPS)
                )
                if not np.isfinite(x).all():
                    step = np.argwhere(~np.isfinite(x))[0, 2]
                    raise StudyError(f"it has no finite value in step {step}, at the medians of the inputs.")

    def __call__(self, inputs: Inputs, values: Mapping[str, Floats], steps: int) -> Floats:
        """Return (runs, excitations, steps), from the `values` of the inputs and of its outputs."""
        with at("analysis.excitation"):
            return self._values(inputs, values, steps)

    def _values(self, inputs: Inputs, values: Mapping[str, Floats], steps: int) -> Floats:
        shape = len(next(iter(values.values()))), steps
        time = np.broadcast_to((self.time_step or 0.0) * np.arange(steps), shape)
        fields = {name: inputs.fields[name](values) for name in self.names & inputs.fields.keys()}
        known = {**values, **fields, **dict.fromkeys(self._times(inputs), time)}
        for name in sorted(self.names & known.keys()):
            if known[name].shape[1:] not in ((), (steps,)):
                raise StudyError(f"{name} has {known[name].shape[1]:,} steps, and the history has {steps:,}.")
        each = [Expression(text)(known).reshape(shape[0], -1) for text in self.texts]
        return np.stack([np.broadcast_to(x, shape) for x in each], axis=1)
