"""The design variables, and the cost and the plain constraints of a design.

Those are taken at the nominal point, where each random input has its mean, and a discrete one its
likeliest state. A *place* holds a share from 0 to 1 of the range of each design variable.
"""

import ast
from collections.abc import Mapping, Sequence

import numpy as np

from uqdist.active_learning.experimental_design import ExperimentalDesign
from uqdist.active_learning.response_fit import ResponseFit
from uqdist.active_learning.settings import Learning
from uqdist.arrays import Floats
from uqdist.failure_condition import FailureCondition
from uqdist.inputs.cases import Case, in_normal_space
from uqdist.inputs.distributions.discrete import Discrete
from uqdist.inputs.distributions.marginal import Marginal
from uqdist.inputs.joint import Inputs
from uqdist.sampling.designs import sobol

_SCALE_POINTS = 64
_UNIT = 0.003  # of a margin, as a share of its spread. A plain constraint is then met almost exactly.


def _nominal_value(marginal: Marginal) -> float:
    if isinstance(marginal, Discrete):
        return float(marginal.values[marginal.probabilities.argmax()])
    mean = marginal.moments[0]
    return mean if np.isfinite(mean) else float(marginal.from_normal(np.zeros(1))[0])


class DesignSpace:
    """`constants` are the study's values of those that the joint inputs span for the sake of stored runs."""

    def __init__(self, joint: Inputs, constants: Mapping[str, float]) -> None:
        self.joint, self._constants, self._ranges = joint, dict(constants), joint.design_variables
        self.size = len(self._ranges)
        # The places that each variable in steps may take.
        self.steps = {
            column: (np.array(ends.steps) - ends.low) / (ends.high - ends.low)
            for column, ends in enumerate(self._ranges.values())
            if ends.step
        }
        self._means = {name: _nominal_value(each) for name, each in joint.centres.items()}

    def values(self, place: Floats) -> dict[str, float]:
        """By path. A variable in steps has the exact value of a step, if it is at one."""
        values = {}
        for column, (path, ends) in enumerate(self._ranges.items()):
            at_step = np.flatnonzero(np.abs(self.steps.get(column, place[:0]) - place[column]) < 1e-9)
            values[path] = ends.steps[at_step[0]] if len(at_step) else ends.at(place[column])
        return values

    def argument(self, place: Floats) -> dict[str, float]:
        return {path.partition(".")[0]: value for path, value in self.values(place).items()}

    def case(self, place: Floats) -> Case:
        return Case(self.joint, self._constants | self.values(place))

    def nominal(self, places: Floats) -> Floats:
        """The nominal points, in the joint standard normal space, of places (designs, size)."""
        columns = {name: [x] for name, x in (self._means | self._constants).items()}
        for shares, (path, ends) in zip(places.T, self._ranges.items(), strict=True):
            columns[path.partition(".")[0]] = (ends.low + shares * (ends.high - ends.low)).tolist()
        return in_normal_space(self.joint, self.joint.points(columns))

    def places_of(self, points: Floats) -> Floats:
        """The designs, (points, size), whose nominal points are nearest to these physical ones."""
        columns = self.joint.columns(points)
        shares = [
            (columns[path.partition(".")[0]] - x.low) / (x.high - x.low) for path, x in self._ranges.items()
        ]
        return np.clip(np.column_stack(shares), 0, 1)


class NominalResponses:
    """The cost, and a margin for each plain constraint that is at least 0 where it is met."""

    def __init__(self, cost: str, conditions: Sequence[str], space: DesignSpace, settings: Learning) -> None:
        self._space, self._conditions = space, list(map(FailureCondition, conditions))
        self.cost = ResponseFit(cost, "analysis.minimize", space.joint, settings)
        self._sides = [
            [
                ResponseFit(
                    f"({ast.unparse(each.left.tree)}) - ({ast.unparse(each.right.tree)})",
                    "analysis.constraints",
                    space.joint,
                    settings,
                    0.0,
                )
                for each in condition.comparisons
            ]
            for condition in self._conditions
        ]
        self._every = [self.cost, *(each for sides in self._sides for each in sides)]
        self._scales: dict[ResponseFit, float] = {}

    def fit(self, design: ExperimentalDesign, *, search: bool) -> None:
        u = self._space.nominal(sobol(_SCALE_POINTS, self._space.size, np.random.default_rng(0)))
        for each in self._every:
            each.fit(design, search=search)
            self._scales[each] = float(np.subtract(*np.quantile(each.mean(u), [0.8, 0.2]))) or 1.0

    @property
    def cost_scale(self) -> float:
        return self._scales[self.cost]

    def __call__(self, place: Floats, optimism: float = 0.0) -> tuple[float, Floats]:
        """The cost, in units of its spread over the designs, and the margins."""
        u = self._space.nominal(place[None])

        def least(response: ResponseFit) -> Floats:
            mean, std = response.predict(u)
            return np.asarray((mean - optimism * std) / self._scales[response])

        margins = [
            -condition.combine(np.array(list(map(least, sides))))[0]
            for condition, sides in zip(self._conditions, self._sides, strict=True)
        ]
        return float(least(self.cost)[0]), np.arcsinh(np.array(margins) / _UNIT)

    def are_known(self, place: Floats, tolerance: float) -> bool:
        """Whether the cost is known to this share, and so is each constraint that may be active."""
        u = self._space.nominal(place[None])
        for each in self._every:
            (mean,), (std,) = each.predict(u)
            allowed = tolerance * max(abs(mean), 0.1 * self._scales[each])
            if 2 * std > (allowed if each is self.cost else max(abs(mean), tolerance * self._scales[each])):
                return False
        return True
