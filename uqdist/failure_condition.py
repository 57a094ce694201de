"""The `failure` condition, taken apart into smooth comparisons joined by `or` and `and`."""

import ast
import copy
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from uqdist.arrays import Floats, Mask
from uqdist.errors import StudyError, at
from uqdist.evaluation import Runs
from uqdist.expressions import CONSTANTS, Expression, Values, function_name, parse
from uqdist.inputs.joint import Inputs
from uqdist.no_result import NoResultRule
from uqdist.settings import shown
from uqdist.system import System

MOST_COMPARISONS = 100
_LARGEST = 1e100  # A sentinel value may be so large that its square would overflow.


@dataclass(frozen=True)
class Comparison:
    """Fails where `left` falls to `right`."""

    left: Expression
    right: Expression
    text: str
    is_strict: bool = False  # whether equality is safe

    @property
    def names(self) -> set[str]:
        return self.left.names | self.right.names

    def sides(self, values: Values) -> tuple[Floats, Floats]:
        left, right = self.left(values), self.right(values)
        if max(left.ndim, right.ndim) > 1:
            raise StudyError(
                f'"{self.text}" compares a vector. Reduce it with max(), min() or an index such as [-1]. '
                "For several outputs, a function returns a dict.",
                "analysis.failure",
            )
        return left, right

    def sides_without_ties(self, values: Values) -> tuple[Floats, Floats]:
        """As `sides`, but if equality is safe, as for `cracked > 0`, equal sides are moved slightly apart."""
        left, right = np.clip(self.sides(values), -_LARGEST, _LARGEST)
        ties = (left == right) & self.is_strict
        return left + ties * 1e-9 * (np.abs([left, right]).max(initial=0) or 1.0), right

    def components(self, values: Values) -> Floats | None:
        """g of each component, (runs, components), if this fails as soon as one component of a vector does.

        For `max(abs(u))`, each sign of each component counts as one.
        """
        g = np.subtract(*self.sides(values))
        for variants in self._without_reduction:
            try:
                sides = [(left(values).T, right(values).T) for left, right in variants]
            except (
                StudyError,
                ValueError,
            ):  # It is a reduction of a number, or of vectors of unequal length.
                continue
            each = np.vstack([left - right for left, right in sides]).T
            if (
                each.shape[1] > len(variants)
                and np.isfinite(each).all()
                and np.allclose(each.min(axis=1), g, atol=0)
            ):
                return each
        return None

    @cached_property
    def _without_reduction(self) -> list[list[tuple[Expression, Expression]]]:
        """The two sides with `max(v)` or `min(v)` replaced by v. First by ±w, if v is abs(w)."""
        both = ast.Tuple([self.left.tree, self.right.tree])
        reductions = [node for node in ast.walk(both) if _reduces(node)]
        if len(reductions) != 1:
            return []
        (reduction,) = reductions
        assert isinstance(reduction, ast.Call)
        vector = reduction.args[0]
        kink = _kink(vector)

        def sides_with(replacement: ast.expr) -> tuple[Expression, Expression]:
            left, right = copy.deepcopy(both, {id(reduction): replacement}).elts
            return Expression(left), Expression(right)

        return [list(map(sides_with, each)) for each in ([kink[1]] if kink else []) + [[vector]]]


class FailureCondition:
    def __init__(self, text: str, no_result: NoResultRule | None = None) -> None:
        self.no_result = no_result or NoResultRule()
        tree = parse(text)
        self._condition = Expression(tree)
        self.check_names = self._condition.check_names
        self.comparisons: list[Comparison] = []
        self.system = System(True, [self._split(tree, negated=False)])

    def outputs(self, inputs: Inputs) -> set[str]:
        """An output may be called e or pi, but the analysis does not wait for one that is."""
        return self._condition.names - {*inputs.known, *CONSTANTS}

    def fails(self, runs: Runs, inputs: Inputs) -> tuple[Mask, Mask]:
        """For each run: whether it is known to fail, and whether it tells anything."""
        known = np.asarray(np.isfinite(self.g_values(runs, inputs)).all(axis=0))
        fails, has_meaning = (
            known & (self._condition(values_of(runs, inputs)) != 0),
            self.no_result.applies(runs),
        )
        return fails | (has_meaning & (self.no_result.meaning == "failure")), known | has_meaning

    def g_values(self, runs: Runs, inputs: Inputs) -> Floats:
        """(comparisons, runs); NaN for a run without a result."""
        values = values_of(runs, inputs)
        with np.errstate(invalid="ignore"):
            g_values = np.array([np.subtract(*each.sides(values)) for each in self.comparisons])
        return np.where(runs.ok, g_values, np.nan)

    def combine(self, g_values: Floats) -> Floats:
        """g of the system, from that of each comparison, (comparisons, points)."""
        return self.system.combine(g_values)

    def _split(self, node: ast.expr, *, negated: bool) -> System[int] | int:
        match node:
            case ast.BoolOp(operator, parts):
                is_series = isinstance(operator, ast.Or) != negated
                return System(is_series, [self._split(part, negated=negated) for part in parts])
            case ast.UnaryOp(ast.Not(), operand):
                return self._split(operand, negated=not negated)
            case ast.Compare(first, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() as operator], [second]):
                falls = isinstance(operator, ast.Lt | ast.LtE) != negated
                is_strict = isinstance(operator, ast.Lt | ast.Gt) != negated
                return self._unfold(*((first, second) if falls else (second, first)), is_strict)
            case ast.Compare(_, [_], [_]):  # equality holds or not, with nothing in between
                half = ast.Constant(0.5)
                return self._unfold(node, half) if negated else self._unfold(half, node)
            case ast.Compare(first, operators, others):
                pairs = zip(operators, itertools.pairwise([first, *others]), strict=True)
                links: list[ast.expr] = [ast.Compare(a, [operator], [b]) for operator, (a, b) in pairs]
                return self._split(ast.BoolOp(ast.And(), links), negated=negated)
        raise StudyError('must be a condition, such as "y <= 0" or "u >= 0.12 or stress > 235e6".')

    def _unfold(self, left: ast.expr, right: ast.expr, is_strict: bool = False) -> System[int] | int:
        """abs, min and max put kinks into g. The same condition without them is a system."""
        if kink := _kink(left):
            return System(kink[0] == "min", [self._unfold(part, right, is_strict) for part in kink[1]])
        if kink := _kink(right):
            return System(kink[0] == "max", [self._unfold(left, part, is_strict) for part in kink[1]])
        if len(self.comparisons) == MOST_COMPARISONS:
            raise StudyError(f"holds more than {MOST_COMPARISONS} comparisons.")
        self.comparisons.append(
            Comparison(Expression(left), Expression(right), f"{_text(left)} <= {_text(right)}", is_strict)
        )
        return len(self.comparisons) - 1


def any_of(conditions: str | Mapping[str, str]) -> str:
    return conditions if isinstance(conditions, str) else " or ".join(f"({c})" for c in conditions.values())


def _as_conditions(given: object) -> str | dict[str, str]:
    if isinstance(given, str):
        FailureCondition(given)
        return " ".join(given.split())
    if not isinstance(given, Mapping) or not given:
        raise StudyError(f"should be a condition in quotes, or a table of named ones; got {shown(given)}.")
    named = {}
    for name, text in given.items():
        with at(str(name)):
            if not isinstance(text, str):
                raise StudyError(f"should be a condition in quotes, got {shown(text)}.")
            named[str(name)] = str(_as_conditions(text))
    FailureCondition(any_of(named))
    return named


# The type of a key that takes one condition, or a table of named ones.
Conditions = Annotated[str | dict[str, str], BeforeValidator(_as_conditions)]


def _text(node: ast.expr) -> str:
    try:
        return ast.unparse(node)[:80]
    except RecursionError:
        return "..."


def _reduces(node: ast.AST) -> bool:
    return (
        isinstance(node, ast.Call)
        and len(node.args) == 1
        and (function_name(node.func) or "")[:3] in ("min", "max")
    )


def _kink(node: ast.expr) -> tuple[str, list[ast.expr]] | None:
    if isinstance(node, ast.Call):
        name = (function_name(node.func) or "")[:3]
        if name == "abs":
            return "max", [node.args[0], ast.UnaryOp(ast.USub(), node.args[0])]
        if name in ("min", "max") and len(node.args) > 1:
            return name, node.args
    return None


def values_of(runs: Runs, inputs: Inputs) -> dict[str, Floats]:
    return {**runs.outputs, **inputs.values(runs.points)}
