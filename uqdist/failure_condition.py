"""The `failure` condition, taken apart into smooth comparisons joined by `or` and `and`."""

import ast
import itertools
from dataclasses import dataclass

import numpy as np

from uqdist.arrays import Floats, Ints, Mask
from uqdist.errors import StudyError
from uqdist.evaluation import Runs
from uqdist.expressions import CONSTANTS, Expression, Values, function_name, parse
from uqdist.inputs.joint import Inputs

MOST_COMPARISONS = 100


@dataclass(frozen=True)
class Comparison:
    """Fails where `left` falls to `right`."""

    left: Expression
    right: Expression
    text: str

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


@dataclass(frozen=True)
class _Joint:
    any_suffices: bool
    parts: list["_Joint | int"]


class FailureCondition:
    def __init__(self, text: str) -> None:
        tree = parse(text)
        self._condition = Expression(tree)
        self.check_names = self._condition.check_names
        self.comparisons: list[Comparison] = []
        self._tree = self._split(tree, negated=False)

    def outputs(self, inputs: Inputs) -> set[str]:
        """An output may be called e or pi, but the analysis does not wait for one that is."""
        return self._condition.names - {*inputs.known, *CONSTANTS}

    def fails(self, runs: Runs, inputs: Inputs) -> tuple[Mask, Mask]:
        """For each run: whether it is known to fail, and whether it tells anything."""
        known = np.asarray(np.isfinite(self.g_values(runs, inputs)).all(axis=0))
        return known & (self._condition(values_of(runs, inputs)) != 0), known

    def g_values(self, runs: Runs, inputs: Inputs) -> Floats:
        """(comparisons, runs); NaN for a run without a result."""
        values = values_of(runs, inputs)
        with np.errstate(invalid="ignore"):
            g_values = np.array([np.subtract(*each.sides(values)) for each in self.comparisons])
        return np.where(runs.ok, g_values, np.nan)

    def combine(self, g_values: Floats) -> Floats:
        """g of the system, from that of each comparison, (comparisons, points)."""
        return (
            g_values[0]
            if len(g_values) == 1
            else g_values[self.deciding(g_values), np.arange(g_values.shape[1])]
        )

    def deciding(self, g_values: Floats, joint: "_Joint | int | None" = None) -> Ints:
        """Which comparison gives the system's g at each point."""
        joint = self._tree if joint is None else joint
        points = np.arange(g_values.shape[1])
        if isinstance(joint, int):
            return np.full(len(points), joint)
        parts = np.array([self.deciding(g_values, part) for part in joint.parts])
        pick = np.argmin if joint.any_suffices else np.argmax
        return np.asarray(parts[pick(g_values[parts, points], axis=0), points])

    def _split(self, node: ast.expr, *, negated: bool) -> "_Joint | int":
        match node:
            case ast.BoolOp(operator, parts):
                any_suffices = isinstance(operator, ast.Or) != negated
                return _Joint(any_suffices, [self._split(part, negated=negated) for part in parts])
            case ast.UnaryOp(ast.Not(), operand):
                return self._split(operand, negated=not negated)
            case ast.Compare(first, [ast.Lt() | ast.LtE() | ast.Gt() | ast.GtE() as operator], [second]):
                falls = isinstance(operator, ast.Lt | ast.LtE) != negated
                return self._unfold(first, second) if falls else self._unfold(second, first)
            case ast.Compare(_, [_], [_]):  # equality holds or not, with nothing in between
                half = ast.Constant(0.5)
                return self._unfold(node, half) if negated else self._unfold(half, node)
            case ast.Compare(first, operators, others):
                pairs = zip(operators, itertools.pairwise([first, *others]), strict=True)
                links: list[ast.expr] = [ast.Compare(a, [operator], [b]) for operator, (a, b) in pairs]
                return self._split(ast.BoolOp(ast.And(), links), negated=negated)
        raise StudyError('must be a condition, such as "y <= 0" or "u >= 0.12 or stress > 235e6".')

    def _unfold(self, left: ast.expr, right: ast.expr) -> "_Joint | int":
        """abs, min and max put kinks into g. The same condition without them is a system."""
        if kink := _kink(left):
            return _Joint(kink[0] == "min", [self._unfold(part, right) for part in kink[1]])
        if kink := _kink(right):
            return _Joint(kink[0] == "max", [self._unfold(left, part) for part in kink[1]])
        if len(self.comparisons) == MOST_COMPARISONS:
            raise StudyError(f"holds more than {MOST_COMPARISONS} comparisons.")
        self.comparisons.append(
            Comparison(Expression(left), Expression(right), f"{_text(left)} <= {_text(right)}")
        )
        return len(self.comparisons) - 1


def _text(node: ast.expr) -> str:
    try:
        return ast.unparse(node)[:80]
    except RecursionError:
        return "..."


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
