"""The copula of all inputs: a Gaussian one for some, and a vine for others. Parameters may be intervals."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from uqdist.arrays import Floats
from uqdist.errors import StudyError, at, suggest
from uqdist.inputs.dependence.correlation import Correlation
from uqdist.inputs.dependence.gaussian_copula import GaussianCopula, normal_correlation
from uqdist.inputs.dependence.vine import Vine, VineStructure
from uqdist.inputs.distributions.marginal import Marginal
from uqdist.inputs.imprecise.ranges import Range

_MOST_INTERVALS = 10  # of `pairs`. The matrix is checked at every corner of their box.


class _Part(Protocol):
    def correlate(self, u: Floats) -> Floats: ...

    def decorrelate(self, z: Floats) -> Floats: ...

    def log_jacobian(self, z: Floats) -> Floats: ...


class Copula:
    """Maps independent standard normal u to dependent standard normal z. Both are (points, inputs).

    No two `parts` join the same input. Without any, the inputs are independent.
    """

    def __init__(self, parts: Sequence[_Part] = ()) -> None:
        self._parts = parts

    def correlate(self, u: Floats) -> Floats:
        return functools.reduce(lambda each, part: part.correlate(each), self._parts, u)

    def decorrelate(self, z: Floats) -> Floats:
        return functools.reduce(lambda each, part: part.decorrelate(each), self._parts, z)

    def log_density(self, z: Floats) -> Floats:
        """Of z, up to a constant, (points,)."""
        u = self.decorrelate(z)
        return np.asarray(sum(part.log_jacobian(z) for part in self._parts) - np.einsum("ij,ij->i", u, u) / 2)


class Dependence:
    """What `[correlation]` states about these marginals.

    `unknowns` holds the intervals by pair and by key, as in `{"a,b": {"tau": ...}}`. `centre` is the copula
    at their middle. `sets` are the inputs that depend on each other. `matrix` is that of the Gaussian part.
    """

    def __init__(self, correlation: Correlation | None, marginals: Mapping[str, Marginal]) -> None:
        self._stated = stated = correlation or Correlation(pairs=[])
        self._marginals, names = marginals, list(marginals)
        with at("pairs"):
            self._pairs = stated.checked_pairs(names)
        paired = {name for pair in self._pairs for name in pair}
        with at("copulas"):
            for number, each in enumerate(stated.copulas, start=1):
                for name in (*each.pair, *each.given):
                    _check_name(name, names, paired, f"{number}.{'pair' if name in each.pair else 'given'}")
            self._structure = VineStructure(stated.copulas)
        every = {",".join(pair): {str(stated.measure): ends} for pair, ends in self._pairs.items()}
        every |= {",".join(each.pair): {each.key: each.ends} for each in stated.copulas}
        self._every = {pair: ends for pair, own in every.items() for ends in own.values()}
        self.unknowns = {pair: own for pair, own in every.items() if _is_interval(self._every[pair])}
        with at("pairs"):
            self._check_corners()
            self.matrix = self._matrix({}) if self._pairs else None
        self.centre = self.at({})

    def _values(self, unknowns: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
        chosen = {pair: x for pair, own in unknowns.items() if pair in self.unknowns for x in own.values()}
        return {pair: ends.at(0.5) for pair, ends in self._every.items()} | chosen

    def _matrix(self, unknowns: Mapping[str, Mapping[str, float]]) -> Floats:
        values = self._values(unknowns)
        coefficients = {pair: values[",".join(pair)] for pair in self._pairs}
        return normal_correlation(coefficients, self._stated.measure, self._marginals)

    def _check_corners(self) -> None:
        """Valid matrices form a convex set, so all within the intervals are valid if the corners are."""
        intervals = {",".join(pair): ends for pair, ends in self._pairs.items() if _is_interval(ends)}
        if len(intervals) > _MOST_INTERVALS:
            raise StudyError(f"at most {_MOST_INTERVALS} may be intervals, got {len(intervals):,}.")
        for corner in itertools.product((0, 1), repeat=len(intervals)) if intervals else ():
            values = {pair: ends.at(x) for (pair, ends), x in zip(intervals.items(), corner, strict=True)}
            try:
                self._matrix({pair: {"": value} for pair, value in values.items()})
            except StudyError as error:
                where = "; ".join(f"{pair} = {value:g}" for pair, value in values.items())
                raise StudyError(f"the intervals allow {where}, but {error.cause}") from None

    def at(self, unknowns: Mapping[str, Mapping[str, float]]) -> Copula:
        """The copula with these values of the unknowns. Entries for anything else are ignored."""
        values, parts = self._values(unknowns), list[_Part]()
        if self._pairs:
            parts.append(GaussianCopula(self._matrix(unknowns)))
        if copulas := [each.at(values[",".join(each.pair)]) for each in self._stated.copulas]:
            columns = {name: column for column, name in enumerate(self._marginals)}
            parts.append(Vine(self._structure, copulas, columns))
        return Copula(parts)

    @functools.cached_property
    def sets(self) -> list[list[str]]:
        joined = [list(pair) for pair, ends in self._pairs.items() if ends.low or ends.high]
        joined += [[*each.pair, *each.given] for each in self._stated.copulas if each.family != "independent"]
        components = DisjointSet(self._marginals)
        for first, *others in joined:
            for other in others:
                components.merge(first, other)
        subsets = [each for each in components.subsets() if len(each) > 1]
        return [[name for name in self._marginals if name in each] for each in subsets]


def _is_interval(ends: Range) -> bool:
    return ends.low < ends.high


def _check_name(name: str, names: list[str], paired: set[str], key: str) -> None:
    if name not in names:
        raise StudyError(f'"{name}" is not a random input. {suggest(name, names)}', key)
    if name in paired:
        raise StudyError(
            f'{name} is in pairs too. State those pairs here, with family = "gaussian", to form one vine.',
            key,
        )
