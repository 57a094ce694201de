"""Pf and sensitivity with copulas, over many seeds. Each seed also gives another order of the inputs.

python -m benchmarks.dependence [--seeds N] [--first-seed N] [--only REGEX] [--each]
"""

import functools
import math

import numpy as np
import pyvinecopulib as pv

from benchmarks import problems
from benchmarks.harness import solve
from benchmarks.trials import table
from uqdist import Correlation

LOADS = [f"P{number}" for number in range(1, 7)]
# The truss of Torre, Marelli, Embrechts and Sudret (2019): each load is tied to the first by one pair copula.
# Pf is by convolution, given the first load.
PAIR_COPULAS = {
    "independent": ({}, 1.579e-5),
    "gaussian": ({"tau": 1 - 1 / 1.1}, 3.486e-5),
    "gumbel": ({"theta": 1.1}, 5.096e-4),
}


def truss_pf(correlation, seed):
    entries = {name: x if name in LOADS else x["mean"] for name, x in problems.TRUSS.items()}
    inputs = {name: entries[name] for name in np.random.default_rng(seed).permutation(list(entries)).tolist()}
    return solve(problems.truss, inputs, seed=seed, correlation=correlation, failure="y >= 0.11")


def stated(family, seed):
    keys, pf = PAIR_COPULAS[family]
    copulas = [{"pair": ["P1", name], "family": family, **keys} for name in LOADS[1:]]
    result, evaluator = truss_pf(Correlation(copulas=copulas), seed)
    misses = not result.pf_ci[0] <= pf <= result.pf_ci[1]
    return result, evaluator.spent, {"Pf": result.pf / pf - 1, "intervals that miss": misses}


def fitted(seed):
    """The table is drawn with pyvinecopulib, anew for each seed."""
    pair = pv.Bicop(family=pv.BicopFamily.gumbel, parameters=np.array([[1.1]]))
    first, *others = np.random.default_rng(seed).random((len(LOADS), 2000))
    columns = [first, *(pair.hinv1(np.column_stack([first, each])) for each in others)]
    result, evaluator = truss_pf(Correlation(data=dict(zip(LOADS, columns, strict=True))), seed)
    factor = math.exp(abs(math.log(result.pf / PAIR_COPULAS["gumbel"][1])))
    return result, evaluator.spent, {"factor on Pf": factor, "beyond a factor of 2": factor > 2}


TRIALS = {
    **{f"truss, {family} pairs": functools.partial(stated, family) for family in PAIR_COPULAS},
    "truss, vine fitted to 2,000 rows": fitted,
}

if __name__ == "__main__":
    table(TRIALS, __doc__)
