"""Arithmetic and conditions over named arrays. Text is parsed against a whitelist and never executed."""

import ast
import functools
import keyword
import math
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from uqdist.arrays import Floats
from uqdist.errors import StudyError, suggest

MAX_LENGTH = 100_000
MAX_NESTING = 60

Values = Mapping[str, Floats]
_Compiled = Callable[[Values], Any]
_Function = Callable[..., Any]


def _spread(pair: _Function, along_vector: _Function) -> _Function:
    """`max(a, b)` compares its arguments; `max(u)` runs along a vector."""

    def function(*operands: Floats) -> Any:
        if len(operands) > 1:
            return functools.reduce(pair, operands)
        if np.ndim(operands[0]) < 2:
            return operands[0]
        with warnings.catch_warnings(action="ignore"):  # the row of a run without a result is all NaN
            return along_vector(operands[0], axis=1)

    return function


def _element(vector: Floats, index: int) -> Floats:
    """Short vectors are padded with NaN, so negative indices count from each row's own end."""
    if np.ndim(vector) < 2:
        raise StudyError("only a vector output takes an index.")
    columns = np.full(len(vector), index) + (np.isfinite(vector).sum(axis=1) if index < 0 else 0)
    inside = (columns >= 0) & (columns < vector.shape[1])
    return np.where(inside, vector[np.arange(len(vector)), np.where(inside, columns, 0)], np.nan)


_UNARY_NAMES = (
    "abs sqrt cbrt exp expm1 log log10 log2 log1p sin cos tan sinh cosh tanh "
    "arcsin arccos arctan asin acos atan sign floor ceil round radians degrees"
)
_MINIMUM, _MAXIMUM = _spread(np.minimum, np.nanmin), _spread(np.maximum, np.nanmax)
# The function and its number of arguments; None takes any number.
_FUNCTIONS: dict[str, tuple[_Function, int | None]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY_NAMES.split()},
    **{name: (getattr(np, name), 2) for name in ("arctan2", "atan2", "hypot", "power", "pow")},
    **dict.fromkeys(("min", "minimum"), (_MINIMUM, None)),
    **dict.fromkeys(("max", "maximum"), (_MAXIMUM, None)),
    "sum": (_spread(np.add, np.nansum), None),
    "where": (np.where, 3),
}
_OPERATORS: dict[type[ast.AST], _Function] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: lambda operand: -1.0 * operand,
    ast.UAdd: lambda operand: operand,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_HINTS: dict[type[ast.AST], str] = {ast.BitXor: "**", ast.BitOr: "or", ast.BitAnd: "and"}
CONSTANTS = {"pi": math.pi, "e": math.e}
FUNCTION_NAMES = tuple(_FUNCTIONS)
ROUNDING = ("floor", "ceil", "round", "sign")  # these give whole numbers
# Python reserves names such as lambda and yield, which are usual for inputs.
_RESERVED = set(keyword.kwlist) - {"and", "or", "not", "if", "else", "for", "in", "True", "False", "None"}
_RESERVED_NAME = re.compile(rf"\b(?:{'|'.join(sorted(_RESERVED))})\b")
_ESCAPE = "ǂ"  # a letter that no name of ours can hold


def parse(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise StudyError(f"an expression may hold {MAX_LENGTH:,} characters; this one has {len(text):,}.")
    line = _RESERVED_NAME.sub(rf"\g<0>{_ESCAPE}", " ".join(text.split()))
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(line, mode="eval").body
    except SyntaxError as error:
        column = error.offset or len(line)
        near = line[max(0, column - 20) : column + 20].replace(_ESCAPE, "")
        raise StudyError(f'cannot read the expression near "{near}": {error.msg}.') from None
    except (RecursionError, MemoryError, ValueError):
        raise StudyError("the expression is too long or too deeply nested to read.") from None
    for node in ast.walk(tree) if _ESCAPE in line else ():
        if isinstance(node, ast.Name):
            node.id = node.id.removesuffix(_ESCAPE)
    return tree


def function_name(node: ast.expr) -> str | None:
    """The name in `sqrt`, `np.sqrt` or `math.sqrt`."""
    match node:
        case ast.Name(name) | ast.Attribute(ast.Name("np" | "numpy" | "math"), name):
            return name
    return None


def _apply(function: _Function, *operands: Any) -> Any:
    """Call with conditions as 0 or 1, and with each run's scalar spread along that run's vectors."""
    # Adding 0 turns -0.0 into 0.0, as with the integers of a template.
    arrays = [np.asarray(operand, dtype=float) + 0.0 for operand in operands]
    if any(array.ndim == 2 for array in arrays):
        arrays = [array[:, None] if array.ndim == 1 else array for array in arrays]
    return function(*arrays)


def call(name: str, *operands: Floats) -> Floats:
    """One of the functions, on arrays with a row for each run."""
    with np.errstate(all="ignore"):
        return np.asarray(_apply(Expression._function(name, len(operands)), *operands), dtype=float)


class Expression:
    """A checked formula, evaluated on arrays with one row for each run.

    >>> Expression("2 * max(a, b)")({"a": np.array([1.0, 4.0]), "b": np.array([3.0, 2.0])})
    array([6., 8.])
    """

    def __init__(self, source: str | ast.expr) -> None:
        self.names: set[str] = set()
        self._source, self.tree = source, parse(source) if isinstance(source, str) else source
        self._evaluate = self._compile(self.tree, depth=0)

    def __reduce__(self) -> tuple[type["Expression"], tuple[str | ast.expr]]:
        return Expression, (self._source,)

    def is_whole(self, integers: Collection[str]) -> bool:
        """Whether it gives a whole number whenever these names hold whole numbers."""
        pending = [self.tree]
        while pending:
            match pending.pop():
                case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.FloorDiv() | ast.Mod(), right):
                    pending += [left, right]
                case ast.BinOp(base, ast.Pow(), ast.Constant(int())) | ast.UnaryOp(_, base):
                    pending.append(base)
                case ast.IfExp(_, if_true, if_false):
                    pending += [if_true, if_false]
                case ast.Call(function, arguments) if function_name(function) in ("abs", "min", "max"):
                    pending += arguments
                case ast.Call(function) if function_name(function) in ROUNDING:
                    pass
                case ast.Name(name) if name in integers:
                    pass
                case ast.Constant(int()):
                    pass
                case _:
                    return False
        return True

    def __call__(self, values: Values) -> Floats:
        with np.errstate(all="ignore"):
            result = np.asarray(self._evaluate(values), dtype=float)
        return result if result.ndim else np.full(max(map(len, values.values()), default=1), result)

    def check_names(self, known: list[str]) -> None:
        for name in sorted(self.names - {*known, *CONSTANTS}):
            raise StudyError(f'"{name}" is not known here. {suggest(name, known)}')

    def _compile(self, node: ast.expr, depth: int) -> _Compiled:
        if depth > MAX_NESTING:
            raise StudyError(f"the expression is nested more than {MAX_NESTING} deep.")
        match node:
            case ast.Constant(int() | float() as number) if not isinstance(number, bool):
                value = float(number) if abs(number) < 1e308 else math.inf
                return lambda _: value
            case ast.Name(name):
                self.names.add(name)
                return lambda values: values[name] if name in values else CONSTANTS[name]
            case ast.Attribute() if function_name(node) in CONSTANTS:
                return lambda _: CONSTANTS[node.attr]
            case ast.BinOp():
                return self._chain(node, depth)
            case ast.UnaryOp(operator, operand):
                return self._call(self._operator(operator), [operand], depth)
            case ast.BoolOp(operator, operands):
                join = self._operator(operator)
                return self._call(lambda *parts: functools.reduce(join, parts), operands, depth)
            case ast.Compare():
                return self._compare(node, depth)
            case ast.IfExp(condition, if_true, if_false):
                return self._call(np.where, [condition, if_true, if_false], depth)
            case ast.Subscript(vector, ast.Constant(int() as index)):
                return self._index(vector, index, depth)
            case ast.Subscript(vector, ast.UnaryOp(ast.USub(), ast.Constant(int() as index))):
                return self._index(vector, -index, depth)
            case ast.Call(function, arguments, []) if called := function_name(function):
                return self._call(self._function(called, len(arguments)), arguments, depth)
            case ast.Constant(str()):
                raise StudyError(
                    "text is not allowed in an expression. Compare a category in a template or a Python "
                    "function, and return a number."
                )
            case ast.Tuple():
                raise StudyError("a comma stands outside a function call. Write decimals with a point.")
        raise StudyError(f"{type(node).__name__.lower()} syntax is not allowed in an expression.")

    @staticmethod
    def _operator(operator: ast.AST) -> _Function:
        if type(operator) in _HINTS:
            raise StudyError(f'the operators ^, | and & are not allowed. Write "{_HINTS[type(operator)]}".')
        if type(operator) not in _OPERATORS:
            raise StudyError(f"the operator {type(operator).__name__} is not allowed in an expression.")
        return _OPERATORS[type(operator)]

    @staticmethod
    def _function(name: str, given: int) -> _Function:
        if name not in _FUNCTIONS:
            raise StudyError(f'"{name}" is not a known function. {suggest(name, _FUNCTIONS)}')
        function, wanted = _FUNCTIONS[name]
        if given == 0 or wanted not in (None, given):
            raise StudyError(f"{name} takes {wanted or 'one or more'} argument(s), got {given}.")
        return function

    def _call(self, function: _Function, operands: list[ast.expr], depth: int) -> _Compiled:
        parts = [self._compile(operand, depth + 1) for operand in operands]
        return lambda values: _apply(function, *(part(values) for part in parts))

    def _index(self, vector: ast.expr, index: int, depth: int) -> _Compiled:
        bounded = max(-(2**31), min(index, 2**31))
        return self._call(lambda operand: _element(operand, bounded), [vector], depth)

    def _compare(self, node: ast.Compare, depth: int) -> _Compiled:
        tests = [self._operator(operator) for operator in node.ops]

        def all_hold(*sides: Floats) -> Any:
            holds = (test(sides[i], sides[i + 1]) for i, test in enumerate(tests))
            return functools.reduce(np.logical_and, holds)

        return self._call(all_hold, [node.left, *node.comparators], depth)

    def _chain(self, node: ast.expr, depth: int) -> _Compiled:
        """A long sum is a deep tree but no nesting, so it is walked in a loop."""
        steps = []
        while isinstance(node, ast.BinOp):
            steps.append((self._operator(node.op), self._compile(node.right, depth + 1)))
            node = node.left
        first = self._compile(node, depth + 1)

        def evaluate(values: Values) -> Any:
            total = first(values)
            for operator, operand in reversed(steps):
                total = _apply(operator, total, operand(values))
            return total

        return evaluate
