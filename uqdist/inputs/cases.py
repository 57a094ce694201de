"""Cases: the inputs at one value of some constants or parameters, within inputs that span all such values.

One surrogate over the joint inputs then serves every case. A *path* names a constant, as `t`, or a
distribution's parameter, as `E.mean`.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from uqdist.arrays import Floats
from uqdist.errors import StudyError, suggest
from uqdist.inputs.distributions.precise import PreciseDistribution
from uqdist.inputs.entries import Input
from uqdist.inputs.imprecise.intervals import Imprecise, Interval
from uqdist.inputs.imprecise.pbox import FamilyBox, with_parameters
from uqdist.inputs.imprecise.ranges import Range
from uqdist.inputs.joint import Inputs

Entry = PreciseDistribution | Imprecise | float
# The range of a constant is widened by this share, since the very ends of a range have no finite coordinate.
_MARGIN = 0.05
# A run stands in for one of a case if its constants differ by at most this share. Chosen by judgement.
_NEARBY = 0.25
_FARTHEST = 9.0  # standard deviations


def parameters_of(inputs: Inputs) -> list[str]:
    """Every path that can be varied."""
    terms = {term for field in inputs.fields.values() for term in field.terms}
    return [
        *inputs.constants,
        *(
            f"{name}.{key}"
            for name, each in inputs.uncertain.items()
            if isinstance(each, PreciseDistribution | FamilyBox) and name not in terms
            for key in each.parameters
        ),
    ]


def check_path(inputs: Inputs, path: str) -> None:
    if path in (known := parameters_of(inputs)):
        return
    own = [f'"{each}"' for each in known if each.startswith(path.partition(".")[0] + ".")]
    advice = f"Write {' or '.join(own)}." if own else suggest(path, known)
    raise StudyError(f'"{path}" is no constant, and no parameter of a distribution. {advice}'.strip())


def joint_inputs(
    inputs: Inputs, values: Mapping[str, Sequence[float]], stored: Mapping[str, Sequence[float]] | None = None
) -> Inputs:
    """Span these values of each path. A constant is run only at those, but `stored` values fit in too."""
    entries = _entries(inputs)
    for path, own in values.items():
        name, _, key = path.partition(".")
        low, high = (float(each([*own, *(stored or {}).get(path, ())])) for each in (np.min, np.max))
        if key:
            entries[name] = _with(entries[name], key, Range.between(low, high) if low < high else low)
        elif low < high:
            margin = min(_MARGIN * (high - low), low / 2 if low > 0 else np.inf)
            entries[name] = Interval(Range.between(low - margin, high + margin), allowed=own)
        else:
            entries[name] = low
    return inputs.replacing(entries, inputs.correlation)


def _entries(inputs: Inputs) -> dict[str, Input]:
    return {**inputs.constants, **inputs.uncertain}


def _with(entry: Input, key: str, value: float | Range) -> Entry:
    assert isinstance(entry, PreciseDistribution | FamilyBox)
    return with_parameters(entry, {key: value})


class Case:
    """`fixed` holds what these `values` of some paths make of their inputs."""

    def __init__(self, joint: Inputs, values: Mapping[str, float]) -> None:
        self.joint, self.values = joint, dict(values)
        self.fixed: dict[str, Entry] = {}
        for path, value in values.items():
            name, _, key = path.partition(".")
            if name in joint.imprecise:
                self.fixed[name] = (
                    _with(self.fixed.get(name, joint.imprecise[name]), key, value) if key else value
                )

    @cached_property
    def inputs(self) -> Inputs:
        return self.joint.replacing({**_entries(self.joint), **self.fixed}, self.joint.correlation)

    def to_joint(self, u: Floats) -> Floats:
        """From the standard normal space of the case's own inputs to that of the joint ones."""
        return in_normal_space(self.joint, self.inputs.from_normal(u, quickly=True))

    def from_joint(self, v: Floats) -> Floats:
        """The inverse, without the points whose constants are far from the case's."""
        points, is_near = self.joint.from_normal(v, quickly=True), np.full(len(v), True)
        for name, value in self.fixed.items():
            if isinstance(value, int | float):
                own, (low, high) = points[:, self.joint.names.index(name)], self.joint.random[name].support
                is_near &= np.abs(own - value) <= _NEARBY * (abs(value) or high - low)
        return in_normal_space(self.inputs, points[is_near])


def in_normal_space(inputs: Inputs, points: Floats) -> Floats:
    """As `Inputs.to_normal`, but it ignores constants, and moves a point beyond the support to its end."""
    columns = inputs.columns(points)
    z = np.column_stack([each.to_normal(columns[name]) for name, each in inputs.random.items()])
    return inputs.decorrelate(np.clip(np.nan_to_num(z), -_FARTHEST, _FARTHEST))
