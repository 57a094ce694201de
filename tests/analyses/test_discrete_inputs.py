import numpy as np
import pytest
from scipy import optimize, special

import uqdist as uq
from benchmarks import discrete
from benchmarks.discrete import NORMAL
from benchmarks.harness import solve
from uqdist.active_learning.budget import Budget
from uqdist.context import Context
from uqdist.inputs.joint import Inputs
from uqdist.memory_evaluator import MemoryEvaluator

SHIFTS, CHANCES = np.array([0, 1, 3]), np.array([0.9, 0.098, 0.002])
INPUTS = {"x": NORMAL, "D": {"values": SHIFTS, "probabilities": CHANCES}}


def exceeding(level):
    return CHANCES @ special.ndtr(SHIFTS - level)


def total(x, D):
    return x + D


@pytest.mark.parametrize("problem", ["damaged-truss", "5-categories", "network-subset"])
def test_the_reference_problems(problem):
    model, inputs, analysis, pf = discrete.PROBLEMS[problem](0)
    result, evaluator = solve(model, inputs, **analysis)
    assert result.status == "converged"
    assert result.pf_ci[0] <= pf <= result.pf_ci[1]
    assert "method" in analysis or evaluator.spent <= 150


def test_bounds_with_a_p_box():
    result, _ = solve(total, INPUTS | {"x": {**NORMAL, "mean": [-0.2, 0.2]}}, failure="y >= 3.5")
    assert result.pf_bounds == pytest.approx([exceeding(3.7), exceeding(3.3)], rel=0.05)


def test_a_quantile():
    result, _ = solve(total, INPUTS, type="quantile", levels=0.999)
    expected = optimize.brentq(lambda level: exceeding(level) - 0.001, 0, 9)
    assert result.quantiles[0]["value"] == pytest.approx(expected, abs=0.03)


def test_moments_and_indices_by_sampling():
    variance = CHANCES @ SHIFTS**2 - (CHANCES @ SHIFTS) ** 2
    result, _ = solve(total, INPUTS, type="propagate", method="monte-carlo")
    assert (result.mean, result.std) == pytest.approx((CHANCES @ SHIFTS, (1 + variance) ** 0.5), abs=0.03)
    result, _ = solve(total, INPUTS, type="sensitivity", method="monte-carlo")
    assert result.total["D"] == pytest.approx(variance / (1 + variance), abs=0.01)


def test_a_state_that_never_gives_a_result_stays_in_the_interval():
    inputs = {"x": NORMAL, "D": {"values": [0, 1, 2], "probabilities": [0.49, 0.02, 0.49]}}
    result, _ = solve(lambda x, D: np.where(D == 1, np.nan, x), inputs, failure="y >= 2.5", max_runs=30)
    assert result.status != "converged"
    assert result.pf_ci[1] >= 0.02 + 0.98 * special.ndtr(-2.5)


def test_a_point_in_the_bin_of_an_earlier_run_does_not_end_the_loop():
    inputs = Inputs(INPUTS)
    budget = Budget(Context(inputs, evaluator := MemoryEvaluator(total, inputs.names), 0), 1, 10)
    assert budget.go_on(np.array([[1.0, 0.0]]), 0)
    assert budget.go_on(budget.made_new(np.array([[1.0, 0.5]]), np.random.default_rng(0)), 0)
    assert evaluator.points[:, 1].tolist() == [0, 0]


FAILS = {"type": "reliability", "failure": "y > 3"}


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        *(
            (FAILS | {"method": each}, 'D is discrete. Use "auto"')
            for each in ("form", "importance", "line-sampling")
        ),
        *(({"type": each}, 'D is discrete. Use "monte-carlo"') for each in ("propagate", "sensitivity")),
        ({"type": "sensitivity", "method": "morris"}, "D is discrete"),
        ({"type": "optimize", "minimize": "y"}, "D is discrete. Run one study for each state"),
        (FAILS | {"surrogate": "pce"}, "analysis.surrogate: .* needs continuous inputs"),
        (FAILS | {"failure": "y > kind"}, "analysis.failure: kind is text"),
        (FAILS | {"failure": "kind == 'a'"}, "analysis.failure: text is not allowed"),
        ({"type": "quantile", "levels": 0.9, "output": "y * kind"}, "analysis.output: kind is text"),
    ],
)
def test_what_cannot_take_them_says_so(analysis, message):
    with pytest.raises(uq.StudyError, match=message):
        uq.Study(inputs=INPUTS | {"kind": {"values": ["a", "b"]}}, model=total, analysis=analysis)


def test_a_surrogate_needs_a_continuous_input():
    with pytest.raises(uq.StudyError, match=r'all of these are discrete\. Use method = "monte-carlo"'):
        uq.Study(inputs=INPUTS | {"x": 1}, model=total, analysis=FAILS)
