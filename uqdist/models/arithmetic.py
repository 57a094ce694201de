"""The arithmetic of expressions, for templates.

Jinja2's own differs: it reads -a**2 as (-a)**2 and a**b**c as (a**b)**c, and it has no functions.
"""

import functools
import math
import re
import types
from typing import Any

import numpy as np
from jinja2 import nodes
from jinja2.parser import Parser
from jinja2.runtime import Context
from jinja2.sandbox import SandboxedEnvironment

from uqdist import expressions

_BY_NUMPY = {"/": np.divide, "//": np.floor_divide, "%": np.mod, "**": np.power}
_EXACT_INTEGERS = 2**53  # beyond this, an expression rounds
_KEEP_INTEGERS = ("abs", "min", "minimum", "max", "maximum", "sum", "where")
_STRING_OR_NUMBER = re.compile(r"""("[^"\n]*"|'[^'\n]*')|(?<![\w.\])])(\d*)\.(\d*)(?![a-df-zA-DF-Z_.])""")


def _call(name: str, *operands: Any) -> Any:
    """Call a function of the expression language. Integers stay integers, as decks and loops need them."""
    result = expressions.call(name, *(np.asarray(each, dtype=float)[None] for each in operands))[0]
    if result.ndim:
        return result
    is_whole = name in expressions.ROUNDING or (
        name in _KEEP_INTEGERS and all(isinstance(each, int) for each in operands)
    )
    return int(result) if is_whole and abs(result) < _EXACT_INTEGERS else float(result)


FUNCTIONS = {name: functools.partial(_call, name) for name in expressions.FUNCTION_NAMES}
_MODULE = types.SimpleNamespace(**FUNCTIONS, **expressions.CONSTANTS)
NAMES: dict[str, Any] = FUNCTIONS | expressions.CONSTANTS | dict.fromkeys(("np", "numpy", "math"), _MODULE)


def with_full_decimals(tag: str) -> str:
    """Write `.5` as `0.5` and `5.` as `5.0`, since Jinja2 needs a digit on each side of the point."""

    def complete(found: re.Match[str]) -> str:
        return found[0] if found[1] or found[0] == "." else f"{found[2] or 0}.{found[3] or 0}"

    return _STRING_OR_NUMBER.sub(complete, tag)


def _truth(value: Any) -> Any:
    return bool(value) if isinstance(value, int | float) else value


class _Parser(Parser):
    def parse_pow(self) -> nodes.Expr:
        line, signs = self.stream.current.lineno, []
        while self.stream.current.type in ("add", "sub"):
            signs.append(next(self.stream).type)
        node = self.parse_postfix(self.parse_primary())
        has_filter = self.stream.current.type == "pipe" or self.stream.current.test("name:is")
        if not has_filter and self.stream.skip_if("pow"):
            node = nodes.Pow(node, self._exponent(), lineno=line)
        for sign in reversed(signs):
            node = (nodes.Neg if sign == "sub" else nodes.Pos)(node, lineno=line)
        if self._in_exponent:  # a filter after a power is meant for all of it
            return node
        node = self.parse_filter_expr(node)
        return nodes.Pow(node, self._exponent(), lineno=line) if self.stream.skip_if("pow") else node

    _in_exponent = False

    def _exponent(self) -> nodes.Expr:
        outer, self._in_exponent = self._in_exponent, True
        exponent = self.parse_pow()
        self._in_exponent = outer
        return exponent

    def parse_expression(self, with_condexpr: bool = True) -> nodes.Expr:
        outer, self._in_exponent = self._in_exponent, False
        node = super().parse_expression(with_condexpr)
        self._in_exponent = outer
        return node

    def parse_or(self) -> nodes.Expr:
        """Between numbers, `and` and `or` give a truth value and not one of the numbers."""
        node = super().parse_or()
        if isinstance(node, nodes.And | nodes.Or):
            return nodes.Filter(node, "_truth", [], [], None, None, lineno=node.lineno)
        return node


class Arithmetic(SandboxedEnvironment):
    intercepted_binops = frozenset(("+", "-", "*", *_BY_NUMPY))

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.filters["_truth"] = _truth

    def _parse(self, source: str, name: str | None, filename: str | None) -> nodes.Template:
        return _Parser(self, source, name, filename).parse()

    def call_binop(self, context: Context, operator: str, left: Any, right: Any) -> Any:
        if not isinstance(left, int | float) or not isinstance(right, int | float):
            return self.binop_table[operator](left, right)
        try:
            is_huge = operator == "**" and abs(left) > 1 and right * math.log2(abs(left)) > 53
            result = self.binop_table[operator](float(left) if is_huge else left, right)
        except (ZeroDivisionError, OverflowError):
            result = None
        if not isinstance(result, int | float):  # an expression gives inf or NaN here, and goes on
            with np.errstate(all="ignore"):
                return float(_BY_NUMPY[operator](left + 0.0, right + 0.0))
        return result if abs(result) <= _EXACT_INTEGERS else float(result)
