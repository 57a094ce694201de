"""A regular vine of pair copulas, and its Rosenblatt transform between z and independent coordinates u.

The pair copula of a and b given the set D joins F(a | D) and F(b | D). Its h-function gives

    F(a | D, b) = h(F(a | D) | F(b | D)).

The inputs are put in an order in which each has a chain of such steps to earlier ones: a and d₁, a and d₂
given d₁, and so on. The end of that chain is u of input a. Pairs that are not stated are independent, given
the inputs between them. All values are kept as standard normal coordinates.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from uqdist.arrays import Floats
from uqdist.errors import StudyError, listing
from uqdist.inputs.dependence.pair_copulas import Rotated
from uqdist.inputs.dependence.stated_copula import StatedCopula

_Conditional = tuple[str, frozenset[str]]  # an input, and those that it is conditioned on
_STEP = 1e-4  # of a finite difference, in standard deviations


class VineStructure:
    """`chains` lists the inputs in their order, each with the numbers of its pairs in `pairs`."""

    def __init__(self, pairs: Sequence[StatedCopula]) -> None:
        self.pairs = pairs
        self.made_by: dict[_Conditional, int] = {}
        for number, each in enumerate(pairs):
            for own, other in (each.pair, each.pair[::-1]):
                self.made_by[own, frozenset([other, *each.given])] = number
        self._check()
        self.chains = dict(reversed(list(self._last_to_first())))

    def _check(self) -> None:
        seen, trees = set[frozenset[str]](), DisjointSet()
        for number, each in sorted(enumerate(self.pairs, start=1), key=lambda item: len(item[1].given)):
            if frozenset(each.pair) in seen:
                raise StudyError(f"{' and '.join(each.pair)} are paired twice.", str(number))
            seen.add(frozenset(each.pair))
            for name in each.pair if each.given else ():
                if (name, frozenset(each.given)) not in self.made_by:
                    lower = f"{name} and {each.given[0]}"
                    lower = lower if len(each.given) == 1 else f"{name} and one of them, given the others"
                    raise StudyError(
                        f"these pairs form no vine: that of {each.label} needs the pair of {lower}. "
                        'State it, with family = "independent" if it is.',
                        f"{number}.given",
                    )
            first, second = (frozenset([name, *each.given]) for name in each.pair)
            trees.add(first)
            trees.add(second)
            if not trees.merge(first, second):
                between = sorted(set().union(*trees.subset(first)) - {*each.pair, *each.given})
                raise StudyError(
                    f"these pairs form no vine: {each.label} are already joined through "
                    f"{listing(between)}. Leave one pair out, or name the inputs between the two in given.",
                    f"{number}.pair",
                )

    def _last_to_first(self) -> Iterator[tuple[str, list[int]]]:
        """Inputs with many pairs come first, and names decide ties, so the study's order has no effect."""
        left = sorted(range(len(self.pairs)), key=lambda number: len(self.pairs[number].given))
        counts = Counter(name for each in self.pairs for name in each.pair)
        names = sorted(counts, key=lambda name: (-counts[name], name), reverse=True)
        while names:
            given = {name for number in left for name in self.pairs[number].given}
            partners = Counter(name for k in left if not self.pairs[k].given for name in self.pairs[k].pair)
            last = next(name for name in names if name not in given and partners[name] <= 1)
            yield last, [number for number in left if last in self.pairs[number].pair]
            left = [number for number in left if last not in self.pairs[number].pair]
            names.remove(last)


class Vine:
    """`copulas` has one for each pair of the structure. Arrays are (points, inputs), with these `columns`."""

    def __init__(
        self, structure: VineStructure, copulas: Sequence[Rotated], columns: Mapping[str, int]
    ) -> None:
        self._structure, self._copulas, self._columns = structure, copulas, columns

    def _step(self, number: int, name: str) -> tuple[_Conditional, _Conditional, int]:
        """What a pair joins: this input, and the other one. Also the place of this input in the pair."""
        pair, given = self._structure.pairs[number].pair, frozenset(self._structure.pairs[number].given)
        place = pair.index(name)
        return (name, given), (pair[1 - place], given), place

    def _value(self, wanted: _Conditional, known: dict[_Conditional, Floats]) -> Floats:
        if wanted not in known:
            own, other, place = self._step(number := self._structure.made_by[wanted], wanted[0])
            known[wanted] = self._copulas[number].forward(
                self._value(own, known), self._value(other, known), place
            )
        return known[wanted]

    def _marginals(self, z: Floats) -> dict[_Conditional, Floats]:
        return {(name, frozenset()): z[:, self._columns[name]] for name in self._structure.chains}

    def correlate(self, u: Floats) -> Floats:
        z, known = u.copy(), dict[_Conditional, Floats]()
        for name, chain in self._structure.chains.items():
            value = u[:, self._columns[name]]
            for number in reversed(chain):
                own, other, place = self._step(number, name)
                known[name, own[1] | {other[0]}] = value
                value = self._copulas[number].inverse(value, self._value(other, known), place)
            z[:, self._columns[name]] = known[name, frozenset()] = value
        return z

    def decorrelate(self, z: Floats) -> Floats:
        u, known = z.copy(), self._marginals(z)
        for name, chain in self._structure.chains.items():
            if chain:
                own, other, _ = self._step(chain[-1], name)
                u[:, self._columns[name]] = self._value((name, own[1] | {other[0]}), known)
        return u

    def log_jacobian(self, z: Floats) -> Floats:
        """ln det ∂u/∂z, (points,). The matrix is triangular, so each step of each chain adds its slope."""
        total, known = np.zeros(len(z)), self._marginals(z)
        for name, chain in self._structure.chains.items():
            for number in chain:
                own, other, place = self._step(number, name)
                value, given = self._value(own, known), self._value(other, known)
                above, below = (
                    self._copulas[number].forward(value + h, given, place) for h in (_STEP, -_STEP)
                )
                total += np.log(np.maximum(above - below, 1e-300) / (2 * _STEP))
        return total
