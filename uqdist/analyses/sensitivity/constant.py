"""Outputs that vary only by rounding, whose indices would describe that rounding."""

import ast

import numpy as np

from uqdist.arrays import Floats
from uqdist.errors import counted
from uqdist.expressions import parse

_DOUBLE = 1e-12  # relative; what some thousand operations lose in double precision
_PRINTED, _FEW_VALUES = 1e-5, 8  # a last printed digit that flickers
# What is left of terms that cancel is tiny, and has few significant bits. Single precision has 24.
_TINY, _FEW_BITS = 1e-8, 20


def why_no_indices(output: str, y: Floats) -> str:
    """Empty if the finite values y, (n,), do vary."""
    spread, size = float(np.ptp(y)), float(np.abs(y).max())
    if not spread and isinstance(parse(output), ast.Compare | ast.BoolOp):
        return (
            f'The condition "{output}" holds in {"all" if size else "none"} of the {counted(len(y), "run")}, '
            'so they cannot show what decides it. For a rare event, type = "reliability" with method = '
            '"form" gives each input\'s importance. For a cheap model, use method = "monte-carlo" with a '
            "larger size."
        )
    distinct = np.unique(y)
    steps = np.diff(distinct)
    is_coarse = (
        spread < _TINY and len(steps) > 0 and np.median(np.frexp(steps)[0] * 2**_FEW_BITS % 1 == 0) == 1
    )
    flickers = spread <= _PRINTED * size and len(distinct) <= min(_FEW_VALUES, len(y) / 4)
    if spread <= _DOUBLE * size or flickers or is_coarse:
        how = f" beyond rounding (by {spread:.1g} at most)" * bool(spread)
        return (
            f"The output does not vary{how}, so it has no shares of variance. Is the right output being read?"
        )
    return ""
