"""The credal set: all joint distributions that the imprecise inputs allow.

Given the unknown constants θ, a standard normal point u maps to a box B(u, θ) of input values. The bounds on
the failure probability of a limit-state function g are

    lower Pf = min over θ of P(max of g over B(u, θ) ≤ 0)
    upper Pf = max over θ of P(min of g over B(u, θ) ≤ 0).

See de Angelis (2015), sections 2.5 and 4.2, and Schöbi (2019), section 7.5.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from uqdist.arrays import Floats, Ints
from uqdist.errors import StudyError
from uqdist.inputs.distributions.marginal import Marginal
from uqdist.inputs.imprecise.intervals import Ends, Imprecise, Pinched
from uqdist.inputs.joint import Inputs


class CredalSet:
    """The inputs at one α-level of their fuzzy numbers.

    `theta`, (size,), holds a share from 0 to 1 of each unknown's range. A sample has a standard normal
    coordinate for each input of `random`, which leaves out the intervals. `pinched` names an input, or a
    parameter such as `load.mean`, that is fixed at its middle. `fixed` holds what takes the place of some
    inputs, in one of several cases.
    """

    def __init__(
        self,
        inputs: Inputs,
        level: float = 0.0,
        *,
        all_free: bool = False,
        pinched: str | None = None,
        fixed: Mapping[str, Imprecise | Marginal | float] | None = None,
    ) -> None:
        self.inputs = inputs
        self.members: dict[str, Imprecise] = {}
        for name, entry in {**inputs.imprecise, **(fixed or {})}.items():
            each = entry if isinstance(entry, Imprecise) else Pinched(entry)
            freed = each.freed() if all_free else each
            self.members[name] = Pinched.at_centre(each) if name == pinched else freed.cut(level)
        self.random = [
            name for name in inputs.uncertain if name not in self.members or self.members[name].is_random
        ]
        self.dimension = len(self.random)
        self.free = [name for name, each in self.members.items() if each.is_free]
        # By input, and by pair for a correlation that is an interval.
        self.ranges = {
            name: each.unknowns for name, each in self.members.items()
        } | inputs.dependence.unknowns
        self.searched = [
            (name, key)
            for name, own in self.ranges.items()
            for key, ends in own.items()
            if ends.low < ends.high and pinched not in (name, f"{name}.{key}")
        ]
        self.size = len(self.searched)

    def unknowns(self, theta: Floats) -> dict[str, dict[str, float]]:
        shares = dict(zip(self.searched, theta.tolist(), strict=True))
        return {
            name: {key: ends.at(shares.get((name, key), 0.5)) for key, ends in own.items()}
            for name, own in self.ranges.items()
        }

    def by_unknown(self, values: list[Any]) -> dict[str, Any]:
        """A value for each of `searched`, arranged as `describe` does."""
        arranged: dict[str, Any] = {}
        for (name, key), value in zip(self.searched, values, strict=True):
            arranged[name] = {**arranged.get(name, {}), key: value} if key else value
        return arranged

    def describe(self, theta: Floats) -> dict[str, Any]:
        """By input: the value of an interval, or the parameters of a p-box."""
        return {name: values.get("", values) for name, values in self.unknowns(theta).items() if values}


def check_is_random(inputs: Inputs) -> None:
    if not CredalSet(inputs).random:
        hint = ' For the range of an output over intervals, use type = "optimize".' * bool(inputs.imprecise)
        raise StudyError(f"this needs at least one input with a distribution.{hint}")


class Boxes:
    """The box B(u, θ) of each row of u, (count, credal.dimension).

    In the methods, `rows`, (points,), selects boxes. `places`, (points, dimension), gives a position in each
    of them, as a share from 0 to 1 for each free input.
    """

    def __init__(self, credal: CredalSet, u: Floats, theta: Floats, *, quickly: bool) -> None:
        self._inputs, self._free, self._quickly = credal.inputs, credal.free, quickly
        self._column = {name: column for column, name in enumerate(self._inputs.random)}
        self._u = np.zeros((len(u), len(self._column)))
        self._u[:, [self._column[name] for name in credal.random]] = u
        unknowns, dependence = credal.unknowns(theta), credal.inputs.dependence
        self._z = (dependence.at(unknowns) if dependence.unknowns else dependence.centre).correlate(self._u)
        self._ends: dict[str, Ends] = {
            name: each.interval(
                self._z[:, self._column[name]], list(unknowns[name].values()), quickly=quickly
            )
            for name, each in credal.members.items()
        }
        self.count, self.dimension = len(u), len(self._free)

    def _free_values(self, places: Floats, rows: Ints) -> dict[str, Floats]:
        return {
            name: (1 - share) * self._ends[name][0][rows] + share * self._ends[name][1][rows]
            for name, share in zip(self._free, places.T, strict=True)
        }

    @cached_property
    def _low_points(self) -> Floats:
        points = self._inputs.from_marginal(self._z, quickly=self._quickly)
        for name, (low, _) in self._ends.items():
            points[:, self._inputs.names.index(name)] = low
        return points

    def points(self, places: Floats, rows: Ints) -> Floats:
        """Return the physical points, (points, names), as the model takes them."""
        points = self._low_points[rows]
        for name, x in self._free_values(places, rows).items():
            points[:, self._inputs.names.index(name)] = x
        return points

    @cached_property
    def _low_z(self) -> Floats:
        z = self._z.copy()
        for name in self._ends.keys() - set(self._free):
            z[:, self._column[name]] = self._inputs.imprecise[name].cover.nearest_z(self._ends[name][0])
        return z

    def normal(self, places: Floats, rows: Ints) -> Floats:
        """Return the same points in standard normal space, as a surrogate takes them."""
        z = self._low_z[rows]
        for name, x in self._free_values(places, rows).items():
            z[:, self._column[name]] = self._inputs.imprecise[name].cover.nearest_z(x)
        return self._inputs.decorrelate(z)
