"""Named expressions that may use each other: derived inputs, and outputs computed from other outputs."""

import graphlib
from collections.abc import Container, Iterable, Mapping

from uqdist.arrays import Floats
from uqdist.errors import StudyError, at
from uqdist.expressions import CONSTANTS, Expression


def refuse_categories(names: Iterable[str], categories: Container[str], key: str) -> None:
    """`names` are those that an expression uses."""
    for name in sorted(name for name in names if name in categories):
        raise StudyError(
            f"{name} is text, and an expression computes with numbers. Use {name} in a template or a Python "
            "function, or list numbers as its values.",
            key,
        )


class Formulas:
    """`texts` holds an expression for each name. They may use each other, and the `known` names.

    >>> import numpy as np
    >>> Formulas({"V": "A * 2", "A": "d**2"}, ["d"])({"d": np.array([3.0])})
    {'A': array([9.]), 'V': array([18.])}
    """

    def __init__(self, texts: Mapping[str, str], known: Iterable[str] = ()) -> None:
        self.texts, names = dict(texts), [*known, *texts]
        expressions = {}
        for name, text in texts.items():
            with at(f"{name}.expression"):
                expressions[name] = Expression(text)
                expressions[name].check_names(names)
        needs = {name: sorted(each.names & texts.keys()) for name, each in expressions.items()}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            raise StudyError(
                f"depends on itself ({' uses '.join(cycle)}).", f"{cycle[0]}.expression"
            ) from None
        self.expressions = {name: expressions[name] for name in order}

    def behind(self, names: Iterable[str]) -> set[str]:
        """These names, and every name that they are computed from."""
        found = set(names)
        for name in reversed(self.expressions):
            found |= self.expressions[name].names if name in found else set()
        return found

    def only(self, names: Iterable[str]) -> "Formulas":
        """Just what is needed for these names."""
        needed = self.behind(names)
        texts = {name: text for name, text in self.texts.items() if name in needed}
        return Formulas(texts, needed - texts.keys() - CONSTANTS.keys())

    def __call__(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """Each formula's value, from arrays with a row for each run."""
        every = dict(values)
        for name, expression in self.expressions.items():
            every[name] = expression(every)
        return {name: every[name] for name in self.expressions}
